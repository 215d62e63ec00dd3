---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: chainquotas.chainsched.io
spec:
  group: chainsched.io
  scope: Cluster
  names:
    kind: ChainQuota
    listKind: ChainQuotaList
    plural: chainquotas
    singular: chainquota
    categories:
    - chainsched
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Weight
      type: integer
      jsonPath: .spec.weight
    - name: Chains
      type: integer
      jsonPath: .status.chains
    - name: Waiting
      type: integer
      jsonPath: .status.waiting
    - name: Share
      type: string
      jsonPath: .status.share
    - name: Guarantee met
      type: string
      jsonPath: .status.conditions[?(@.type=="GuaranteeMet")].status
    - name: Valid
      type: string
      jsonPath: .status.conditions[?(@.type=="Valid")].status
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Valid")].message
      priority: 1
    - name: Unmet
      type: string
      jsonPath: .status.conditions[?(@.type=="GuaranteeMet")].message
      priority: 1
    - name: Used
      type: string
      jsonPath: .status.used
      priority: 1
    - name: Borrowed
      type: string
      jsonPath: .status.borrowed
      priority: 1
    schema:
      openAPIV3Schema:
        type: object
        description: 'A tenant: some namespaces, what their chains are guaranteed, and the most that they may take.'
        required:
        - spec
        properties:
          apiVersion:
            type: string
            description: Always chainsched.io/v1alpha1.
          kind:
            type: string
            description: Always ChainQuota.
          metadata:
            type: object
          spec:
            description: What is asked for.
            required:
            - namespaces
            type: object
            properties:
              namespaces:
                description: The tenant's namespaces. One that several quotas name belongs to the oldest.
                items:
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  type: string
                maxItems: 1024
                minItems: 1
                type: array
              guaranteed:
                description: 'What the tenant can always take back from borrowers, such as `nvidia.com/gpu: 4`. It is
                  lent while idle.'
                additionalProperties:
                  anyOf:
                  - type: integer
                  - type: string
                  maxLength: 32
                  pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                  x-kubernetes-validations:
                  - message: must be between 0 and 1000000000000000000
                    rule: 'type(self) == int ? self >= 0 && self <= 1000000000000000000 : isQuantity(self) && quantity(self).compareTo(quantity(''0''))
                      >= 0 && quantity(self).compareTo(quantity(''1000000000000000000'')) <= 0'
                maxProperties: 32
                type: object
                x-kubernetes-validations:
                - message: must name cpu, memory, pods, ephemeral-storage, hugepages-SIZE, packetRate or an extended resource
                  rule: self.all(name, name.matches('^(cpu|memory|pods|ephemeral-storage|packetRate|hugepages-[0-9]+[KMG]i|[^/
                    ]+/[^/ ]+)$') && !name.startsWith('requests.') && !name.startsWith('limits.') && !name.startsWith('count/'))
              limit:
                description: The most that its chains may take together, of any pod resource and of packetRate.
                additionalProperties:
                  anyOf:
                  - type: integer
                  - type: string
                  maxLength: 32
                  pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                  x-kubernetes-validations:
                  - message: must be between 0 and 1000000000000000000
                    rule: 'type(self) == int ? self >= 0 && self <= 1000000000000000000 : isQuantity(self) && quantity(self).compareTo(quantity(''0''))
                      >= 0 && quantity(self).compareTo(quantity(''1000000000000000000'')) <= 0'
                maxProperties: 32
                type: object
                x-kubernetes-validations:
                - message: must name cpu, memory, pods, ephemeral-storage, hugepages-SIZE, packetRate or an extended resource
                  rule: self.all(name, name.matches('^(cpu|memory|pods|ephemeral-storage|packetRate|hugepages-[0-9]+[KMG]i|[^/
                    ]+/[^/ ]+)$') && !name.startsWith('requests.') && !name.startsWith('limits.') && !name.startsWith('count/'))
              weight:
                description: Its part of what is borrowed, against the other tenants' weights.
                default: 1
                maximum: 1000000
                minimum: 1
                type: integer
              priorityClasses:
                description: The PriorityClasses that its chains may name. Any if absent.
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  type: string
                maxItems: 64
                type: array
          status:
            description: What chainsched made of it. Written by chainsched alone.
            type: object
            properties:
              observedGeneration:
                description: The metadata.generation that it speaks of.
                format: int64
                type: integer
              chains:
                description: How many of the tenant's chains are admitted.
                format: int64
                type: integer
              waiting:
                description: How many are Pending.
                format: int64
                type: integer
              share:
                description: The dominant share of the cluster that it borrows, over its weight. The lowest gets free
                  room first.
                type: string
              used:
                description: What its chains take, and the room that is held for them.
                additionalProperties:
                  anyOf:
                  - type: integer
                  - type: string
                  maxLength: 32
                  pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                type: object
              borrowed:
                description: The part of that which is beyond the guarantee.
                additionalProperties:
                  anyOf:
                  - type: integer
                  - type: string
                  maxLength: 32
                  pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                type: object
              conditions:
                description: Valid is False if the spec cannot be read or an older quota has one of the namespaces. GuaranteeMet
                  is False if the cluster has too little for the guarantee, or a chain within it finds no room.
                items:
                  required:
                  - type
                  - status
                  type: object
                  x-kubernetes-map-type: atomic
                  properties:
                    type:
                      description: What the condition is about.
                      maxLength: 316
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: Why, in one word for programs.
                      maxLength: 256
                      type: string
                    message:
                      description: Why, for people.
                      maxLength: 2048
                      type: string
                    observedGeneration:
                      description: The metadata.generation that it speaks of.
                      format: int64
                      type: integer
                    lastTransitionTime:
                      description: When its status last changed.
                      format: date-time
                      type: string
                maxItems: 16
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
            default:
              observedGeneration: 0
