---
# Stands for a class that your cluster has, such as kata or a low-latency one. `plan` passes over it.
apiVersion: node.k8s.io/v1
kind: RuntimeClass
metadata:
  name: dataplane
handler: runc
---
# The annotation, the runtime class and the volume reach the pod as they are. Hugepages and SR-IOV virtual functions
# also count as capacity. Multus looks for the two NetworkAttachmentDefinitions in the chain's namespace.
apiVersion: chainsched.io/v1alpha1
kind: NetworkFunction
metadata:
  name: dpdk-router
spec:
  delay: 50us
  template:
    metadata:
      annotations:
        k8s.v1.cni.cncf.io/networks: sriov-in, sriov-out
    spec:
      runtimeClassName: dataplane
      containers:
        - name: vnf
          image: registry.k8s.io/pause:3.10
          env:
            - {name: FILE_PREFIX, value: $(CHAINSCHED_CHAIN)-$(CHAINSCHED_POSITION)}
          resources:
            # Whole CPUs and no cpuPerKpps, so that the static CPU manager can pin them.
            limits: {cpu: "2", memory: 1Gi, hugepages-1Gi: 2Gi, intel.com/sriov_vfio: "2"}
          volumeMounts:
            - {name: hugepages, mountPath: /dev/hugepages}
      volumes:
        - name: hugepages
          emptyDir: {medium: HugePages}
