---
# Takes both virtual functions.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: uplink
spec:
  functions: [{name: dpdk-router}]
  packetRate: 100k
---
# Waits: CPUs and hugepages are free, but no virtual function is.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: downlink
spec:
  functions: [{name: dpdk-router}]
  packetRate: 100k
