# A simulated cloudlet, for `chainsched plan`. On a real cluster, leave this file out.
# With the mixed strategy, each size of slice is a resource of its own.
apiVersion: v1
kind: Node
metadata:
  name: mig-gpu
  labels:
    chainsched.io/cloudlet: "true"
    nvidia.com/mig.strategy: mixed
spec:
  taints:
    - {key: nvidia.com/gpu, value: present, effect: NoSchedule}
status:
  capacity: {cpu: "16", memory: 64Gi, pods: "110", nvidia.com/mig-1g.5gb: "2", nvidia.com/mig-3g.20gb: "1"}
  allocatable: {cpu: "16", memory: 64Gi, pods: "110", nvidia.com/mig-1g.5gb: "2", nvidia.com/mig-3g.20gb: "1"}
  conditions:
    - {type: Ready, status: "True"}
