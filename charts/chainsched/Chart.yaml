apiVersion: v2
name: chainsched
description: Places service function chains on the GPU and CPU nodes of a Kubernetes edge cluster
type: application
version: 0.1.0
appVersion: 0.1.0
# kube-scheduler has had /readyz since 1.31. The "-0" lets vendors' versions such as v1.33.1-eks-1 match.
kubeVersion: ">=1.31.0-0"
keywords: [scheduler, gpu, edge, nfv]
