# Simulated cloudlets, for `chainsched plan` and the local cluster. On a real cluster, leave this file out and put the
# chainsched.io labels on your own nodes.
---
apiVersion: v1
kind: Node
metadata:
  name: london-gpu
  labels:
    chainsched.io/cloudlet: "true"
    chainsched.io/switch: london
    chainsched.io/switch-port: "10"
    nvidia.com/gpu.product: NVIDIA-L4
spec:
  taints:
    - {key: nvidia.com/gpu, value: present, effect: NoSchedule}
status:
  capacity: {cpu: "8", memory: 32Gi, pods: "110", nvidia.com/gpu: "1"}
  allocatable: {cpu: "8", memory: 32Gi, pods: "110", nvidia.com/gpu: "1"}
  conditions:
    - {type: Ready, status: "True"}
---
apiVersion: v1
kind: Node
metadata:
  name: frankfurt-gpu
  labels:
    chainsched.io/cloudlet: "true"
    chainsched.io/switch: frankfurt
    chainsched.io/switch-port: "10"
    nvidia.com/gpu.product: NVIDIA-A2
spec:
  taints:
    - {key: nvidia.com/gpu, value: present, effect: NoSchedule}
status:
  capacity: {cpu: "8", memory: 32Gi, pods: "110", nvidia.com/gpu: "1"}
  allocatable: {cpu: "8", memory: 32Gi, pods: "110", nvidia.com/gpu: "1"}
  conditions:
    - {type: Ready, status: "True"}
---
apiVersion: v1
kind: Node
metadata:
  name: paris-cpu
  labels:
    chainsched.io/cloudlet: "true"
    chainsched.io/switch: paris
    chainsched.io/switch-port: "10"
status:
  capacity: {cpu: "4", memory: 16Gi, pods: "110"}
  allocatable: {cpu: "4", memory: 16Gi, pods: "110"}
  conditions:
    - {type: Ready, status: "True"}
---
apiVersion: v1
kind: Node
metadata:
  name: amsterdam-cpu
  labels:
    chainsched.io/cloudlet: "true"
    chainsched.io/switch: amsterdam
    chainsched.io/switch-port: "10"
status:
  capacity: {cpu: "4", memory: 16Gi, pods: "110"}
  allocatable: {cpu: "4", memory: 16Gi, pods: "110"}
  conditions:
    - {type: Ready, status: "True"}
