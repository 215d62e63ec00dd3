---
# Gets the GPU.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: factory
spec:
  functions: [{name: nids-rocm}]
  packetRate: 100k
  affinity: {mode: Hard}
---
# Falls back to the CPUs of the same node.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: warehouse
spec:
  functions: [{name: nids-rocm}]
  packetRate: 100k
