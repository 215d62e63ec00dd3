# The catalogue. Each function runs the pause image, which holds its resources and forwards nothing.
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: firewall
spec:
  cpuPerKpps: 2m
  delay: 1ms
  template:
    spec:
      containers:
        - name: vnf
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {memory: 32Mi}
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: nids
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
    delay: 700us
    resources: {nvidia.com/gpu: 1}
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: ipsec
spec:
  cpuPerKpps: 3m
  delay: 5ms
  template:
    spec:
      containers:
        - name: vnf
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {memory: 64Mi}
  gpu:
    delay: 500us
    resources: {nvidia.com/gpu: 1}
