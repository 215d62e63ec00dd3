---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: edgetopologies.chainsched.io
spec:
  group: chainsched.io
  scope: Cluster
  names:
    kind: EdgeTopology
    listKind: EdgeTopologyList
    plural: edgetopologies
    singular: edgetopology
    categories:
    - chainsched
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Accounting
      type: string
      jsonPath: .spec.ruleAccounting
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
    schema:
      openAPIV3Schema:
        type: object
        description: The switches and links between the cloudlets. A cluster has at most one, named default.
        required:
        - spec
        properties:
          apiVersion:
            type: string
            description: Always chainsched.io/v1alpha1.
          kind:
            type: string
            description: Always EdgeTopology.
          metadata:
            type: object
          spec:
            description: What is asked for.
            required:
            - switches
            type: object
            properties:
              ruleAccounting:
                description: PerLeg charges a chain one rule for each appearance of a switch in route.ingress and in route.egress,
                  so two at the cloudlet's own switch. PerChain charges one rule for each distinct switch.
                default: PerLeg
                enum:
                - PerLeg
                - PerChain
                type: string
              switches:
                description: The switches of the network. Names are unique.
                items:
                  required:
                  - name
                  type: object
                  properties:
                    name:
                      description: The name that links, requests and the node label chainsched.io/switch refer to.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    rules:
                      description: How many forwarding rules chains may take on this switch. Unlimited if absent.
                      maximum: 1000000000
                      minimum: 0
                      type: integer
                    accessPort:
                      description: The OpenFlow port where traffic enters and leaves the network. Needed by `chainsched
                        flows` alone.
                      format: int64
                      maximum: 65279
                      minimum: 1
                      type: integer
                maxItems: 5000
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              links:
                description: The links between switches. Each carries traffic both ways; of parallel links the quickest
                  is used.
                items:
                  required:
                  - from
                  - to
                  - delay
                  type: object
                  properties:
                    from:
                      description: The switch at one end.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    to:
                      description: The switch at the other end.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    delay:
                      description: The delay in either direction, such as 750us or 4ms.
                      maxLength: 40
                      pattern: "^(0|\\+?(([0-9]+(\\.[0-9]*)?|\\.[0-9]+)(ns|us|\xB5s|\u03BCs|ms|s|m|h)){1,8})$"
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration between 0s and 1m, such as 750us, 1.5ms or 2s
                        rule: duration(self) >= duration('0s') && duration(self) <= duration('1m')
                    fromPort:
                      description: The link's OpenFlow port on the `from` switch. Needed by `chainsched flows` alone.
                      format: int64
                      maximum: 4294967040
                      minimum: 1
                      type: integer
                    toPort:
                      description: The link's OpenFlow port on the `to` switch. Needed by `chainsched flows` alone.
                      format: int64
                      maximum: 4294967040
                      minimum: 1
                      type: integer
                maxItems: 12000
                type: array
                x-kubernetes-validations:
                - message: ports must be at most 65279
                  messageExpression: '''ports must be at most 65279: see the link from %s to %s''.format([self.filter(l,
                    has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) && l.toPort > 65279)[0].from, self.filter(l,
                    has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) && l.toPort > 65279)[0].to])'
                  optionalOldSelf: true
                  rule: oldSelf.hasValue() || self.filter(l, has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) &&
                    l.toPort > 65279).size() == 0
                - message: an edit may keep a higher one that is stored, but add none
                  messageExpression: '''ports must be at most 65279: see the link from %s to %s''.format([self.filter(l,
                    has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) && l.toPort > 65279)[0].from, self.filter(l,
                    has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) && l.toPort > 65279)[0].to])'
                  rule: self.filter(l, has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) && l.toPort > 65279).size()
                    <= oldSelf.filter(l, has(l.fromPort) && l.fromPort > 65279 || has(l.toPort) && l.toPort > 65279).size()
          status:
            description: What chainsched made of it. Written by chainsched alone.
            type: object
            properties:
              observedGeneration:
                description: The metadata.generation that the status speaks of.
                format: int64
                type: integer
              conditions:
                description: Valid says whether chainsched can use the object, and if not, which field is wrong.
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
        x-kubernetes-validations:
        - rule: self.metadata.name == 'default'
          message: the EdgeTopology must be named default
