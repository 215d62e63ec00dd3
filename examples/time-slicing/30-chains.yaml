---
# Two chains share the one GPU.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: camera-1
spec:
  functions: [{name: nids-sliced}]
  packetRate: 100k
  affinity: {mode: Hard}
---
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: camera-2
spec:
  functions: [{name: nids-sliced}]
  packetRate: 100k
  affinity: {mode: Hard}
---
# Waits: there is no third replica.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: camera-3
spec:
  functions: [{name: nids-sliced}]
  packetRate: 100k
  affinity: {mode: Hard}
