---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: servicechainrequests.chainsched.io
spec:
  group: chainsched.io
  scope: Namespaced
  names:
    kind: ServiceChainRequest
    listKind: ServiceChainRequestList
    plural: servicechainrequests
    singular: servicechainrequest
    categories:
    - chainsched
    shortNames:
    - scr
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Phase
      type: string
      jsonPath: .status.phase
    - name: Rate
      type: string
      jsonPath: .spec.packetRate
    - name: Cloudlet
      type: string
      jsonPath: .status.cloudlet
    - name: Accelerator
      type: string
      jsonPath: .status.accelerator
    - name: Delay
      type: string
      jsonPath: .status.delay
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Admitted")].reason
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Source
      type: string
      jsonPath: .spec.source
      priority: 1
    - name: Destination
      type: string
      jsonPath: .spec.destination
      priority: 1
    - name: Max delay
      type: string
      jsonPath: .spec.maxDelay
      priority: 1
    - name: Affinity
      type: string
      jsonPath: .spec.affinity.mode
      priority: 1
    - name: Priority
      type: string
      jsonPath: .spec.priorityClassName
      priority: 1
    - name: Degraded
      type: string
      jsonPath: .status.conditions[?(@.type=="Degraded")].reason
      priority: 1
    - name: Outdated
      type: string
      jsonPath: .status.conditions[?(@.type=="UpToDate")].reason
      priority: 1
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        type: object
        description: Asks for traffic to pass through a chain of network functions within a delay bound.
        required:
        - spec
        properties:
          apiVersion:
            type: string
            description: Always chainsched.io/v1alpha1.
          kind:
            type: string
            description: Always ServiceChainRequest.
          metadata:
            type: object
          spec:
            description: What is asked for.
            required:
            - functions
            - packetRate
            type: object
            x-kubernetes-validations:
            - message: give both source and destination, or neither
              rule: has(self.source) == has(self.destination)
            properties:
              source:
                description: The switch where the traffic enters. With no source and destination, or no EdgeTopology,
                  the network costs nothing.
                maxLength: 63
                pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                type: string
              destination:
                description: The switch where the traffic leaves.
                maxLength: 63
                pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                type: string
              functions:
                description: The functions that the traffic passes, in order. Each gets one pod, and all run on one cloudlet.
                items:
                  required:
                  - name
                  type: object
                  properties:
                    name:
                      description: The name of a NetworkFunction.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    parameters:
                      description: Values for the parameters that the function declares. Those of one request may have
                        64 KiB together.
                      additionalProperties:
                        maxLength: 4096
                        type: string
                      maxProperties: 32
                      type: object
                maxItems: 16
                minItems: 1
                type: array
              packetRate:
                description: Packets a second, as a number or a quantity such as 120k. Rounded up to a whole packet.
                anyOf:
                - type: integer
                - type: string
                maxLength: 32
                pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be between 1 and 1000000000000
                  rule: 'type(self) == int ? self >= 1 && self <= 1000000000000 : isQuantity(self) && quantity(self).compareTo(quantity(''1''))
                    >= 0 && quantity(self).compareTo(quantity(''1000000000000'')) <= 0'
              maxDelay:
                description: The bound on link delays and processing delays together, such as 40ms. No bound if absent.
                maxLength: 40
                pattern: "^(0|\\+?(([0-9]+(\\.[0-9]*)?|\\.[0-9]+)(ns|us|\xB5s|\u03BCs|ms|s|m|h)){1,8})$"
                type: string
                x-kubernetes-validations:
                - message: must be a duration between 0s and 24h, such as 750us, 1.5ms or 2s
                  rule: duration(self) >= duration('0s') && duration(self) <= duration('24h')
              affinity:
                description: Which cloudlets' GPUs the chain may use, and whether it can do without.
                default: {}
                type: object
                properties:
                  mode:
                    description: Hard runs on GPUs of a cloudlet in the set or not at all. Soft prefers those, and otherwise
                      takes CPUs of any cloudlet that meets the delay bound.
                    default: Soft
                    enum:
                    - Soft
                    - Hard
                    type: string
                  cloudlets:
                    description: The node names of the set. With a selector too, a node must match both; with neither,
                      every cloudlet is in.
                    items:
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    maxItems: 1024
                    type: array
                  selector:
                    description: Selects the nodes of the set by label.
                    type: object
                    properties:
                      matchLabels:
                        description: Labels that the node must have, with these values.
                        additionalProperties:
                          maxLength: 63
                          type: string
                        maxProperties: 32
                        type: object
                      matchExpressions:
                        description: Requirements that the node's labels must all meet.
                        items:
                          required:
                          - key
                          - operator
                          type: object
                          x-kubernetes-validations:
                          - message: In and NotIn need values; Exists and DoesNotExist take none
                            rule: (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)
                          properties:
                            key:
                              description: The node label to look at.
                              maxLength: 317
                              minLength: 1
                              type: string
                            operator:
                              description: How the label relates to the values.
                              enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                              type: string
                            values:
                              description: The values for In and NotIn.
                              items:
                                maxLength: 63
                                type: string
                              maxItems: 256
                              type: array
                        maxItems: 32
                        type: array
              lifetime:
                description: The chain is released, and becomes Expired, this long after its first admission. Unlimited
                  if absent.
                maxLength: 40
                pattern: "^(0|\\+?(([0-9]+(\\.[0-9]*)?|\\.[0-9]+)(ns|us|\xB5s|\u03BCs|ms|s|m|h)){1,8})$"
                type: string
                x-kubernetes-validations:
                - message: must be a duration between 1ns and 876000h, such as 750us, 1.5ms or 2s
                  rule: duration(self) >= duration('1ns') && duration(self) <= duration('876000h')
              onRejection:
                description: Wait leaves a chain that cannot be admitted Pending, and tries again when something changes.
                  Fail makes it Rejected, which is final.
                default: Wait
                enum:
                - Wait
                - Fail
                type: string
              rebalancing:
                description: Never keeps rebalancing from moving or rerouting the chain. It is still placed anew if its
                  placement breaks.
                default: Allowed
                enum:
                - Allowed
                - Never
                type: string
              priorityClassName:
                description: A PriorityClass, which the pods carry too. The chain may displace chains of lower priority.
                  If absent, the cluster's global default, or else 0.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
                x-kubernetes-validations:
                - message: 'must not start with system-: those classes are for the cluster''s own pods'
                  rule: '!self.startsWith(''system-'')'
              match:
                description: Which packets belong to the chain. Needed by `chainsched flows`, and by functions with interfaces.
                type: object
                x-kubernetes-validations:
                - message: destinationPort needs a protocol
                  rule: '!has(self.destinationPort) || has(self.protocol)'
                - message: sourceCIDR and destinationCIDR must both be IPv4 or both be IPv6
                  rule: '!has(self.sourceCIDR) || !has(self.destinationCIDR) || self.sourceCIDR.contains('':'') == self.destinationCIDR.contains('':'')'
                properties:
                  sourceCIDR:
                    description: The packets' source addresses. Any if absent.
                    maxLength: 49
                    type: string
                    x-kubernetes-validations:
                    - message: must be a CIDR such as 192.0.2.0/24
                      rule: isCIDR(self)
                  destinationCIDR:
                    description: The packets' destination addresses. Any if absent.
                    maxLength: 49
                    type: string
                    x-kubernetes-validations:
                    - message: must be a CIDR such as 192.0.2.0/24
                      rule: isCIDR(self)
                  protocol:
                    description: The transport protocol. Any if absent.
                    enum:
                    - TCP
                    - UDP
                    type: string
                  destinationPort:
                    description: The TCP or UDP destination port. Any if absent.
                    maximum: 65535
                    minimum: 1
                    type: integer
              bidirectional:
                description: Replies pass the same pods in reverse order, by the same route. Under PerLeg the chain takes
                  twice the rules.
                type: boolean
          status:
            description: What chainsched made of it. Written by chainsched alone.
            type: object
            properties:
              cloudlet:
                description: The node that runs the pods.
                type: string
              accelerator:
                description: GPU if the functions that can use an accelerator, of whatever sort, do so.
                enum:
                - GPU
                - CPU
                type: string
              variants:
                description: For each function, the name of the accelerator variant that it runs as, or cpu.
                items:
                  maxLength: 63
                  type: string
                maxItems: 16
                type: array
              route:
                description: The way through the network. Both legs are empty where the network costs nothing.
                type: object
                x-kubernetes-map-type: atomic
                properties:
                  ingress:
                    description: The switches from the source to the cloudlet's.
                    items:
                      type: string
                    maxItems: 5000
                    type: array
                  egress:
                    description: The switches from the cloudlet's to the destination.
                    items:
                      type: string
                    maxItems: 5000
                    type: array
              delay:
                description: The link delays of both legs and the delay of each function.
                type: string
              packetRate:
                description: The admitted packets a second.
                format: int64
                type: integer
              booking:
                description: What the ledger holds for this placement.
                required:
                - spec
                - pods
                - processingDelay
                type: object
                x-kubernetes-map-type: atomic
                properties:
                  spec:
                    description: The spec as it was admitted. It differs from the request's while an edit waits for room.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  pods:
                    description: One pod for each function, in order.
                    items:
                      required:
                      - name
                      - requests
                      type: object
                      properties:
                        name:
                          description: The pod's name.
                          type: string
                        requests:
                          description: What is reserved for it.
                          additionalProperties:
                            anyOf:
                            - type: integer
                            - type: string
                            maxLength: 32
                            pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                            x-kubernetes-int-or-string: true
                          type: object
                    maxItems: 16
                    type: array
                  processingDelay:
                    description: The part of the delay that the functions take.
                    type: string
                  revisions:
                    description: The version of each function that its pod is built from.
                    items:
                      type: string
                    maxItems: 16
                    type: array
              observedGeneration:
                description: The metadata.generation that the status speaks of.
                format: int64
                type: integer
              phase:
                description: 'Pending: not admitted; see the Admitted condition. Placed: room is reserved, and some pod
                  is not Ready. Running: every pod is Ready. Rejected and Expired are final.'
                enum:
                - Pending
                - Placed
                - Running
                - Rejected
                - Expired
                type: string
              admittedAt:
                description: When the chain was first admitted. Its lifetime counts from here.
                format: date-time
                type: string
              move:
                description: The second placement that the chain holds while it moves.
                required:
                - stage
                - cause
                - startedAt
                type: object
                properties:
                  cloudlet:
                    description: The node that runs the pods.
                    type: string
                  accelerator:
                    description: GPU if the functions that can use an accelerator, of whatever sort, do so.
                    enum:
                    - GPU
                    - CPU
                    type: string
                  variants:
                    description: For each function, the name of the accelerator variant that it runs as, or cpu.
                    items:
                      maxLength: 63
                      type: string
                    maxItems: 16
                    type: array
                  route:
                    description: The way through the network. Both legs are empty where the network costs nothing.
                    type: object
                    x-kubernetes-map-type: atomic
                    properties:
                      ingress:
                        description: The switches from the source to the cloudlet's.
                        items:
                          type: string
                        maxItems: 5000
                        type: array
                      egress:
                        description: The switches from the cloudlet's to the destination.
                        items:
                          type: string
                        maxItems: 5000
                        type: array
                  delay:
                    description: The link delays of both legs and the delay of each function.
                    type: string
                  packetRate:
                    description: The admitted packets a second.
                    format: int64
                    type: integer
                  booking:
                    description: What the ledger holds for this placement.
                    required:
                    - spec
                    - pods
                    - processingDelay
                    type: object
                    x-kubernetes-map-type: atomic
                    properties:
                      spec:
                        description: The spec as it was admitted. It differs from the request's while an edit waits for
                          room.
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                      pods:
                        description: One pod for each function, in order.
                        items:
                          required:
                          - name
                          - requests
                          type: object
                          properties:
                            name:
                              description: The pod's name.
                              type: string
                            requests:
                              description: What is reserved for it.
                              additionalProperties:
                                anyOf:
                                - type: integer
                                - type: string
                                maxLength: 32
                                pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                                x-kubernetes-int-or-string: true
                              type: object
                        maxItems: 16
                        type: array
                      processingDelay:
                        description: The part of the delay that the functions take.
                        type: string
                      revisions:
                        description: The version of each function that its pod is built from.
                        items:
                          type: string
                        maxItems: 16
                        type: array
                  stage:
                    description: 'Starting: this is the new placement, and its pods start beside the old. Replacing: the
                      same, but there is no room for both, so the old pods go first. Retiring: this is the old placement,
                      and its pods are being evicted.'
                    enum:
                    - Starting
                    - Replacing
                    - Retiring
                    type: string
                  cause:
                    description: Why the chain moves.
                    enum:
                    - Rebalance
                    - Update
                    - Repair
                    type: string
                  startedAt:
                    description: When this stage began.
                    format: date-time
                    type: string
              hold:
                description: The placement whose room is kept for a Pending chain as it frees.
                required:
                - cause
                - until
                type: object
                properties:
                  cloudlet:
                    description: The node that runs the pods.
                    type: string
                  accelerator:
                    description: GPU if the functions that can use an accelerator, of whatever sort, do so.
                    enum:
                    - GPU
                    - CPU
                    type: string
                  variants:
                    description: For each function, the name of the accelerator variant that it runs as, or cpu.
                    items:
                      maxLength: 63
                      type: string
                    maxItems: 16
                    type: array
                  route:
                    description: The way through the network. Both legs are empty where the network costs nothing.
                    type: object
                    x-kubernetes-map-type: atomic
                    properties:
                      ingress:
                        description: The switches from the source to the cloudlet's.
                        items:
                          type: string
                        maxItems: 5000
                        type: array
                      egress:
                        description: The switches from the cloudlet's to the destination.
                        items:
                          type: string
                        maxItems: 5000
                        type: array
                  delay:
                    description: The link delays of both legs and the delay of each function.
                    type: string
                  packetRate:
                    description: The admitted packets a second.
                    format: int64
                    type: integer
                  booking:
                    description: What the ledger holds for this placement.
                    required:
                    - spec
                    - pods
                    - processingDelay
                    type: object
                    x-kubernetes-map-type: atomic
                    properties:
                      spec:
                        description: The spec as it was admitted. It differs from the request's while an edit waits for
                          room.
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                      pods:
                        description: One pod for each function, in order.
                        items:
                          required:
                          - name
                          - requests
                          type: object
                          properties:
                            name:
                              description: The pod's name.
                              type: string
                            requests:
                              description: What is reserved for it.
                              additionalProperties:
                                anyOf:
                                - type: integer
                                - type: string
                                maxLength: 32
                                pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                                x-kubernetes-int-or-string: true
                              type: object
                        maxItems: 16
                        type: array
                      processingDelay:
                        description: The part of the delay that the functions take.
                        type: string
                      revisions:
                        description: The version of each function that its pod is built from.
                        items:
                          type: string
                        maxItems: 16
                        type: array
                  cause:
                    description: 'Displacement: other chains are making way. Overtaken: later, smaller chains kept taking
                      the room.'
                    enum:
                    - Displacement
                    - Overtaken
                    type: string
                  until:
                    description: When an overtaken chain gives the room up, or chains that have not moved out of it are
                      stopped.
                    format: date-time
                    type: string
              podUIDs:
                description: The pods that last served. One of these that loses its ownerReference gets it back.
                items:
                  type: string
                maxItems: 16
                type: array
              failedVersion:
                description: A digest of a version whose pods did not start. No pod is stopped to try it again.
                type: string
              conditions:
                description: Admitted and Ready. UpToDate, as False, while the chain runs on other terms than it asks
                  for; Degraded while it stays in a place that is in trouble; Reconciling or Stalled until it runs as
                  asked; Programmed where `chainsched flows` keeps the switches.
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
    selectableFields:
    - jsonPath: .status.cloudlet
    - jsonPath: .status.move.cloudlet
