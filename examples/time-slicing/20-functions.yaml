---
# Replicas take turns on the GPU, so state the delay that you measure with all of them busy. Without renameByDefault
# the resource is nvidia.com/gpu. MPS replicas work the same way.
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: nids-sliced
spec:
  cpuPerKpps: 4m
  delay: 7ms
  template:
    spec:
      containers:
        - name: vnf
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {memory: 64Mi}
  gpu:
    delay: 1.5ms
    resources: {nvidia.com/gpu.shared: 1}
