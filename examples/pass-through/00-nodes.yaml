# A simulated cloudlet, for `chainsched plan`. On a real cluster, leave this file out.
apiVersion: v1
kind: Node
metadata:
  name: dpdk-node
  labels:
    chainsched.io/cloudlet: "true"
status:
  capacity: {cpu: "16", memory: 64Gi, pods: "110", hugepages-1Gi: 4Gi, intel.com/sriov_vfio: "2"}
  allocatable: {cpu: "16", memory: 64Gi, pods: "110", hugepages-1Gi: 4Gi, intel.com/sriov_vfio: "2"}
  conditions:
    - {type: Ready, status: "True"}
