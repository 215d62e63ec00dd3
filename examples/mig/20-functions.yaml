---
# One function for each size of slice, with the delay measured on it.
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: nids-small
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
    delay: 2ms
    resources: {nvidia.com/mig-1g.5gb: 1}
---
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: nids-large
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
    delay: 800us
    resources: {nvidia.com/mig-3g.20gb: 1}
