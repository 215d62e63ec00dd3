---
# Each takes a slice of its size.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: branch
spec:
  functions: [{name: nids-small}]
  packetRate: 100k
  affinity: {mode: Hard}
---
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: campus
spec:
  functions: [{name: nids-large}]
  packetRate: 100k
  affinity: {mode: Hard}
---
# Waits: a small slice is free, but it needs a large one.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: stadium
spec:
  functions: [{name: nids-large}]
  packetRate: 100k
  affinity: {mode: Hard}
