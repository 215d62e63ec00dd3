# The annotation asks Multus for a second interface, on the node's link to its switch. The network is defined in
# multus/network.yaml. The pause image forwards nothing: put your own function in its place.
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: firewall
spec:
  cpuPerKpps: 2m
  delay: 1ms
  template:
    metadata:
      annotations:
        k8s.v1.cni.cncf.io/networks: default/underlay
    spec:
      containers:
        - name: vnf
          image: registry.k8s.io/pause:3.10
          securityContext:
            capabilities: {add: [NET_RAW]}
