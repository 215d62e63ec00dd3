---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: networkfunctions.chainsched.io
spec:
  group: chainsched.io
  scope: Cluster
  names:
    kind: NetworkFunction
    listKind: NetworkFunctionList
    plural: networkfunctions
    singular: networkfunction
    categories:
    - chainsched
    shortNames:
    - nf
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: CPU/kpps
      type: string
      jsonPath: .spec.cpuPerKpps
    - name: Delay
      type: string
      jsonPath: .spec.delay
    - name: GPU delay
      type: string
      jsonPath: .spec.gpu.delay
    - name: Chains
      type: integer
      jsonPath: .status.chains
    - name: Updated
      type: integer
      jsonPath: .status.updatedChains
    - name: Rollout
      type: string
      jsonPath: .status.conditions[?(@.type=="RolledOut")].reason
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
    - name: Image
      type: string
      jsonPath: .spec.template.spec.containers[0].image
      priority: 1
    - name: Progress
      type: string
      jsonPath: .status.conditions[?(@.type=="RolledOut")].message
      priority: 1
    schema:
      openAPIV3Schema:
        type: object
        description: 'A function that chains may name: its pod, its cost in CPU, and its delay on a CPU and on a GPU.'
        required:
        - spec
        properties:
          apiVersion:
            type: string
            description: Always chainsched.io/v1alpha1.
          kind:
            type: string
            description: Always NetworkFunction.
          metadata:
            type: object
          spec:
            description: What is asked for.
            required:
            - template
            type: object
            x-kubernetes-validations:
            - message: 'give either gpu or accelerators: gpu is short for one accelerator named gpu'
              rule: '!has(self.gpu) || !has(self.accelerators) || size(self.accelerators) == 0'
            properties:
              cpuPerKpps:
                description: CPU for each 1000 packets/s, such as 4m. The product is rounded up to a millicore and added
                  to the first container's CPU request (and limit, if it has one), in GPU placements too.
                anyOf:
                - type: integer
                - type: string
                default: 0
                maxLength: 32
                pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be between 0 and 1000000
                  rule: 'type(self) == int ? self >= 0 && self <= 1000000 : isQuantity(self) && quantity(self).compareTo(quantity(''0''))
                    >= 0 && quantity(self).compareTo(quantity(''1000000'')) <= 0'
              cpuStep:
                description: 'The first container''s CPU is rounded up to a multiple of this: 1 keeps whole cores, 2 whole
                  SMT pairs.'
                anyOf:
                - type: integer
                - type: string
                maxLength: 32
                pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be between 0 and 1000000
                  rule: 'type(self) == int ? self >= 0 && self <= 1000000 : isQuantity(self) && quantity(self).compareTo(quantity(''0''))
                    >= 0 && quantity(self).compareTo(quantity(''1000000'')) <= 0'
              delay:
                description: The processing delay on a CPU, such as 7ms.
                default: 0s
                maxLength: 40
                pattern: "^(0|\\+?(([0-9]+(\\.[0-9]*)?|\\.[0-9]+)(ns|us|\xB5s|\u03BCs|ms|s|m|h)){1,8})$"
                type: string
                x-kubernetes-validations:
                - message: must be a duration between 0s and 1m, such as 750us, 1.5ms or 2s
                  rule: duration(self) >= duration('0s') && duration(self) <= duration('1m')
              template:
                description: The pod that runs the function.
                required:
                - spec
                type: object
                properties:
                  metadata:
                    description: Metadata for the pods. Only labels and annotations are used.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    properties:
                      labels:
                        description: Labels to put on the pods.
                        additionalProperties:
                          type: string
                        maxProperties: 128
                        type: object
                      annotations:
                        description: Annotations to put on the pods.
                        additionalProperties:
                          type: string
                        maxProperties: 128
                        type: object
                  spec:
                    description: A pod spec; see `kubectl explain pod.spec`. Every field passes through, but for schedulerName,
                      and for nodeName, which narrows the choice of cloudlets.
                    required:
                    - containers
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    properties:
                      containers:
                        description: The first container gets the CPU for the traffic, and the GPU.
                        items:
                          required:
                          - name
                          - image
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          properties:
                            name:
                              description: The container's name.
                              type: string
                            image:
                              description: The container's image.
                              type: string
                        maxItems: 32
                        minItems: 1
                        type: array
              interfaces:
                description: The pod gets these two from `chainsched agent`, joined to its neighbours', and is not Ready
                  without them.
                required:
                - in
                - out
                type: object
                x-kubernetes-validations:
                - message: in and out must differ, and be none of eth0, lo, all, default
                  rule: self.__in__ != self.out && ![self.__in__, self.out].exists(name, name in ['eth0', 'lo', 'all',
                    'default'])
                properties:
                  in:
                    description: The interface towards the source, such as in0.
                    maxLength: 15
                    pattern: ^[a-zA-Z][a-zA-Z0-9_-]{0,14}$
                    type: string
                  out:
                    description: The interface towards the destination, such as out0.
                    maxLength: 15
                    pattern: ^[a-zA-Z][a-zA-Z0-9_-]{0,14}$
                    type: string
                  waitImage:
                    description: An image with sh and sleep, for the init container that waits for the two. The first
                      container's if absent.
                    maxLength: 512
                    minLength: 1
                    type: string
              gpu:
                description: How the function runs on a GPU. Without it, the function stays on the CPU in a GPU placement.
                required:
                - delay
                - resources
                type: object
                properties:
                  delay:
                    description: The processing delay on a GPU.
                    maxLength: 40
                    pattern: "^(0|\\+?(([0-9]+(\\.[0-9]*)?|\\.[0-9]+)(ns|us|\xB5s|\u03BCs|ms|s|m|h)){1,8})$"
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration between 0s and 1m, such as 750us, 1.5ms or 2s
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('1m')
                  resources:
                    description: 'The extended resources that one pod takes, such as `nvidia.com/gpu: 1`: whole GPUs,
                      time-slicing or MPS replicas, MIG slices, or another vendor''s device.'
                    additionalProperties:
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
                    maxProperties: 8
                    minProperties: 1
                    type: object
                    x-kubernetes-validations:
                    - message: must name extended resources such as nvidia.com/gpu
                      rule: self.all(name, name.contains('/'))
                  template:
                    description: Replaces spec.template in a GPU placement, for a CUDA image or a runtimeClassName.
                    required:
                    - spec
                    type: object
                    properties:
                      metadata:
                        description: Metadata for the pods. Only labels and annotations are used.
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                        properties:
                          labels:
                            description: Labels to put on the pods.
                            additionalProperties:
                              type: string
                            maxProperties: 128
                            type: object
                          annotations:
                            description: Annotations to put on the pods.
                            additionalProperties:
                              type: string
                            maxProperties: 128
                            type: object
                      spec:
                        description: A pod spec; see `kubectl explain pod.spec`. Every field passes through, but for schedulerName,
                          and for nodeName, which narrows the choice of cloudlets.
                        required:
                        - containers
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                        properties:
                          containers:
                            description: The first container gets the CPU for the traffic, and the GPU.
                            items:
                              required:
                              - name
                              - image
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              properties:
                                name:
                                  description: The container's name.
                                  type: string
                                image:
                                  description: The container's image.
                                  type: string
                            maxItems: 32
                            minItems: 1
                            type: array
              accelerators:
                description: 'In place of gpu: the variants that the function can run as. The policy chooses one by price
                  and delay.'
                items:
                  required:
                  - name
                  - delay
                  type: object
                  x-kubernetes-validations:
                  - message: the name cpu stands for spec.template; choose another
                    rule: self.name != 'cpu'
                  - message: an accelerator needs resources, a nodeSelector or a template
                    rule: has(self.template) || has(self.resources) && size(self.resources) > 0 || has(self.nodeSelector)
                      && size(self.nodeSelector) > 0
                  properties:
                    name:
                      description: What status.variants calls it. Unique in the function, and not cpu.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    delay:
                      description: The processing delay on this accelerator.
                      maxLength: 40
                      pattern: "^(0|\\+?(([0-9]+(\\.[0-9]*)?|\\.[0-9]+)(ns|us|\xB5s|\u03BCs|ms|s|m|h)){1,8})$"
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration between 0s and 1m, such as 750us, 1.5ms or 2s
                        rule: duration(self) >= duration('0s') && duration(self) <= duration('1m')
                    resources:
                      description: The extended resources that one pod takes.
                      additionalProperties:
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
                      maxProperties: 8
                      type: object
                      x-kubernetes-validations:
                      - message: must name extended resources such as nvidia.com/gpu
                        rule: self.all(name, name.contains('/'))
                    nodeSelector:
                      description: Labels that the node must have. They are added to the template's, and replace those
                        with the same key.
                      additionalProperties:
                        maxLength: 63
                        type: string
                      maxProperties: 32
                      type: object
                    cpuPerKpps:
                      description: Replaces spec.cpuPerKpps.
                      anyOf:
                      - type: integer
                      - type: string
                      maxLength: 32
                      pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: must be between 0 and 1000000
                        rule: 'type(self) == int ? self >= 0 && self <= 1000000 : isQuantity(self) && quantity(self).compareTo(quantity(''0''))
                          >= 0 && quantity(self).compareTo(quantity(''1000000'')) <= 0'
                    template:
                      description: Replaces spec.template.
                      required:
                      - spec
                      type: object
                      properties:
                        metadata:
                          description: Metadata for the pods. Only labels and annotations are used.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          properties:
                            labels:
                              description: Labels to put on the pods.
                              additionalProperties:
                                type: string
                              maxProperties: 128
                              type: object
                            annotations:
                              description: Annotations to put on the pods.
                              additionalProperties:
                                type: string
                              maxProperties: 128
                              type: object
                        spec:
                          description: A pod spec; see `kubectl explain pod.spec`. Every field passes through, but for
                            schedulerName, and for nodeName, which narrows the choice of cloudlets.
                          required:
                          - containers
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          properties:
                            containers:
                              description: The first container gets the CPU for the traffic, and the GPU.
                              items:
                                required:
                                - name
                                - image
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                properties:
                                  name:
                                    description: The container's name.
                                    type: string
                                  image:
                                    description: The container's image.
                                    type: string
                              maxItems: 32
                              minItems: 1
                              type: array
                maxItems: 8
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              parameters:
                description: All that a request may set.
                items:
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: names that begin with CHAINSCHED_ are chainsched's own
                    rule: '!self.name.startsWith(''CHAINSCHED_'')'
                  - message: a required parameter has no default
                    rule: '!self.required || !has(self.default)'
                  - message: only a ConfigMap or a Secret has a mountPath
                    rule: '!has(self.mountPath) || self.type in [''ConfigMap'', ''Secret'']'
                  properties:
                    name:
                      description: The environment variable that every container gets the value in.
                      maxLength: 63
                      pattern: ^[A-Za-z_][A-Za-z0-9_]*$
                      type: string
                    description:
                      description: What it does, for whoever writes a request.
                      maxLength: 1024
                      type: string
                    type:
                      description: 'Other than Text, the value names an object in the request''s namespace: a ConfigMap
                        or Secret to mount, or a Multus network to attach.'
                      default: Text
                      enum:
                      - Text
                      - ConfigMap
                      - Secret
                      - Network
                      type: string
                    default:
                      description: The value if the request gives none. With neither, the variable is not set.
                      maxLength: 4096
                      type: string
                    required:
                      description: Whether a request must give a value.
                      default: false
                      type: boolean
                    pattern:
                      description: A regular expression (RE2) that the whole value must match.
                      maxLength: 1024
                      type: string
                    mountPath:
                      description: Where a ConfigMap or Secret is mounted, read-only. /etc/chainsched/NAME if absent.
                      maxLength: 1024
                      pattern: ^/
                      type: string
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
          status:
            description: What chainsched made of it. Written by chainsched alone.
            type: object
            properties:
              observedGeneration:
                description: The metadata.generation that the status speaks of.
                format: int64
                type: integer
              conditions:
                description: Valid says whether chainsched can use the function, and if not, which field is wrong. RolledOut
                  has the reason Complete, Progressing or Halted.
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
              revision:
                description: Names this version of the spec, in chains' statuses and as a ControllerRevision.
                type: string
              chains:
                description: How many admitted chains use the function.
                type: integer
              updatedChains:
                description: How many of them run this version.
                type: integer
              warnings:
                description: What is valid in the spec, but unlikely to be meant.
                items:
                  type: string
                maxItems: 8
                type: array
            default:
              observedGeneration: 0
