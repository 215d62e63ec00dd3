# Objects as release 0.1.0 stored them. Never edit this file; a later format gets its own.
apiVersion: chainsched.io/v1alpha1
kind: EdgeTopology
metadata: {creationTimestamp: '2026-12-20T07:55:51Z', generation: 1, name: default, uid: 34357774-9338-451e-a766-584f7afbd69e}
spec:
  links:
  - {delay: 1ms, from: a, to: b}
  ruleAccounting: PerLeg
  switches:
  - {name: a, rules: 8}
  - {name: b}
status:
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: '', observedGeneration: 1, reason: Valid, status: 'True', type: Valid}
---
apiVersion: v1
kind: Node
metadata:
  name: edge-1
  uid: 75bb915d-3d64-4d17-bf5c-30fc43c6b0a0
  creationTimestamp: '2026-12-20T07:55:51Z'
  labels: {chainsched.io/cloudlet: 'true', chainsched.io/switch: a, kubernetes.io/hostname: edge-1}
spec: {}
status:
  allocatable: {cpu: '4', memory: 16Gi, nvidia.com/gpu: '2', pods: '110'}
  conditions:
  - {type: Ready, status: 'True', lastHeartbeatTime: null, lastTransitionTime: null}
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata: {creationTimestamp: '2026-12-20T07:55:51Z', generation: 1, name: f, uid: 39832679-ae3d-4a75-bc5e-4b772f01a055}
spec:
  cpuPerKpps: 10m
  delay: 1ms
  template:
    spec:
      containers:
      - image: example.org/f:1
        name: vnf
        resources:
          requests: {memory: 64Mi}
status:
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: '', observedGeneration: 1, reason: Valid, status: 'True', type: Valid}
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata: {creationTimestamp: '2026-12-20T07:55:51Z', generation: 1, name: g, uid: b3005687-5679-46a4-a830-0da2c3991a0b}
spec:
  cpuPerKpps: 10m
  delay: 1ms
  gpu:
    delay: 100us
    resources: {nvidia.com/gpu: 1}
  template:
    spec:
      containers:
      - image: example.org/g:1
        name: vnf
        resources:
          requests: {}
status:
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: '', observedGeneration: 1, reason: Valid, status: 'True', type: Valid}
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata: {creationTimestamp: '2026-12-20T07:55:53Z', generation: 1, name: slow, uid: da7834f1-3d2f-4840-9d15-3bdc4e8b88f5}
spec:
  cpuPerKpps: 10m
  delay: 1ms
  template:
    spec:
      containers:
      - image: never-ready
        name: vnf
        resources:
          requests: {}
status:
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:53Z', message: '', observedGeneration: 1, reason: Valid, status: 'True', type: Valid}
---
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata: {creationTimestamp: '2026-12-20T07:55:52Z', generation: 1, name: expired, namespace: default, uid: 2f9047af-9dea-4b42-bf38-d30debb38b68}
spec:
  affinity: {mode: Soft}
  functions:
  - {name: f}
  lifetime: 1ms
  maxDelay: 100ms
  onRejection: Wait
  packetRate: 1
  rebalancing: Allowed
status:
  admittedAt: '2026-12-20T07:55:52.816679Z'
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: Its lifetime of 1ms is over, observedGeneration: 1, reason: Expired,
    status: 'False', type: Admitted}
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: Its lifetime of 1ms is over, observedGeneration: 1, reason: Expired,
    status: 'False', type: Ready}
  phase: Expired
---
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata: {creationTimestamp: '2026-12-20T07:55:52Z', generation: 2, name: moving, namespace: default, uid: 32c6124a-d5db-4835-9ba4-54f44af647ef}
spec:
  affinity: {mode: Soft}
  destination: b
  functions:
  - {name: slow}
  maxDelay: 100ms
  onRejection: Wait
  packetRate: 100000
  rebalancing: Allowed
  source: a
status:
  accelerator: CPU
  admittedAt: '2026-12-20T07:55:52.805944Z'
  booking:
    pods:
    - name: moving-0-f-a3239de9
      requests: {cpu: '1', memory: 64Mi, pods: '1'}
    processingDelay: 1ms
    spec:
      affinity: {mode: Soft}
      destination: b
      functions:
      - {name: f}
      maxDelay: 100ms
      onRejection: Wait
      packetRate: 100000
      rebalancing: Allowed
      source: a
  cloudlet: edge-1
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: The spec as last admitted is on edge-1 (CPU) with a delay of 2ms,
    observedGeneration: 2, reason: EarlierVersion, status: 'True', type: Admitted}
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: Every pod is Ready, observedGeneration: 2, reason: PodsReady, status: 'True',
    type: Ready}
  - {lastTransitionTime: '2026-12-20T07:55:53Z', message: new pods are starting on edge-1, observedGeneration: 2, reason: Moving,
    status: 'False', type: UpToDate}
  delay: 2ms
  move:
    accelerator: CPU
    booking:
      pods:
      - name: moving-0-slow-f98c0243
        requests: {cpu: '1', pods: '1'}
      processingDelay: 1ms
      spec:
        affinity: {mode: Soft}
        destination: b
        functions:
        - {name: slow}
        maxDelay: 100ms
        onRejection: Wait
        packetRate: 100000
        rebalancing: Allowed
        source: a
    cause: Update
    cloudlet: edge-1
    delay: 2ms
    packetRate: 100000
    route:
      egress: [a, b]
      ingress: [a]
    stage: Replacing
    startedAt: '2026-12-20T07:55:53.032388Z'
  packetRate: 100000
  phase: Running
  route:
    egress: [a, b]
    ingress: [a]
---
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata: {creationTimestamp: '2026-12-20T07:55:52Z', generation: 1, name: running, namespace: default, uid: 18b652b4-8013-4206-ad3c-045502552f84}
spec:
  affinity: {mode: Soft}
  destination: b
  functions:
  - {name: f}
  - {name: g}
  lifetime: 2h
  maxDelay: 100ms
  onRejection: Wait
  packetRate: 120k
  rebalancing: Allowed
  source: a
status:
  accelerator: GPU
  admittedAt: '2026-12-20T07:55:52.800995Z'
  booking:
    pods:
    - name: running-0-f-1fac24de
      requests: {cpu: 1200m, memory: 64Mi, pods: '1'}
    - name: running-1-g-bc07be53
      requests: {cpu: 1200m, nvidia.com/gpu: '1', pods: '1'}
    processingDelay: 1.1ms
    spec:
      affinity: {mode: Soft}
      destination: b
      functions:
      - {name: f}
      - {name: g}
      lifetime: 2h
      maxDelay: 100ms
      onRejection: Wait
      packetRate: 120k
      rebalancing: Allowed
      source: a
  cloudlet: edge-1
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: On edge-1 (GPU) with a delay of 2.1ms, observedGeneration: 1, reason: Admitted,
    status: 'True', type: Admitted}
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: Every pod is Ready, observedGeneration: 1, reason: PodsReady, status: 'True',
    type: Ready}
  delay: 2.1ms
  packetRate: 120000
  phase: Running
  route:
    egress: [a, b]
    ingress: [a]
---
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata: {creationTimestamp: '2026-12-20T07:55:52Z', generation: 1, name: waiting, namespace: default, uid: db78a494-d012-4c88-9b96-e13315627e6a}
spec:
  affinity: {mode: Soft}
  destination: b
  functions:
  - {name: f}
  maxDelay: 1ms
  onRejection: Wait
  packetRate: 100000
  rebalancing: Allowed
  source: a
status:
  conditions:
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: '0/1 cloudlets fit: 1 exceeds maxDelay 1ms (best 2ms)', observedGeneration: 1,
    reason: DelayBound, status: 'False', type: Admitted}
  - {lastTransitionTime: '2026-12-20T07:55:52Z', message: '0/1 cloudlets fit: 1 exceeds maxDelay 1ms (best 2ms)', observedGeneration: 1,
    reason: DelayBound, status: 'False', type: Ready}
  phase: Pending
