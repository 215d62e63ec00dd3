# A simulated cloudlet, for `chainsched plan`. On a real cluster, leave this file out.
# Its one GPU is advertised as two replicas, under the name that the device plugin's renameByDefault gives them.
apiVersion: v1
kind: Node
metadata:
  name: sliced-gpu
  labels:
    chainsched.io/cloudlet: "true"
    nvidia.com/gpu.replicas: "2"
    nvidia.com/gpu.sharing-strategy: time-slicing
spec:
  taints:
    - {key: nvidia.com/gpu, value: present, effect: NoSchedule}
status:
  capacity: {cpu: "16", memory: 64Gi, pods: "110", nvidia.com/gpu.shared: "2"}
  allocatable: {cpu: "16", memory: 64Gi, pods: "110", nvidia.com/gpu.shared: "2"}
  conditions:
    - {type: Ready, status: "True"}
