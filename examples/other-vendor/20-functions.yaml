---
# Any extended resource will do. The GPU variant may have a template of its own, such as one with a ROCm image.
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: nids-rocm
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
    delay: 900us
    resources: {amd.com/gpu: 1}
    template:
      spec:
        containers:
          - name: vnf
            image: registry.k8s.io/pause:3.10
            resources:
              requests: {memory: 1Gi}
