# A simulated cloudlet. On a real cluster, leave this file out and put the labels on your own node.
apiVersion: v1
kind: Node
metadata:
  name: paris-1
  labels:
    chainsched.io/cloudlet: "true"
    chainsched.io/switch: paris
    chainsched.io/switch-port: "10"
status:
  allocatable: {cpu: "8", memory: 16Gi}
