# A simulated cloudlet, for `chainsched plan`. On a real cluster, leave this file out.
apiVersion: v1
kind: Node
metadata:
  name: radeon-gpu
  labels:
    chainsched.io/cloudlet: "true"
status:
  capacity: {cpu: "16", memory: 64Gi, pods: "110", amd.com/gpu: "1"}
  allocatable: {cpu: "16", memory: 64Gi, pods: "110", amd.com/gpu: "1"}
  conditions:
    - {type: Ready, status: "True"}
