# Runs on London's GPU: hard affinity takes a GPU of the named cloudlets or nothing.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: broadcast
spec:
  source: london
  destination: paris
  functions: [{name: firewall}, {name: nids}]
  packetRate: 400k
  maxDelay: 8ms
  affinity:
    mode: Hard
    cloudlets: [london-gpu]
  match: {destinationCIDR: 192.0.2.0/24, protocol: UDP, destinationPort: 5004}
---
# Runs on Frankfurt's GPU, which it chooses by label. Soft affinity is the default.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: payments
spec:
  source: frankfurt
  destination: amsterdam
  functions: [{name: firewall}, {name: ipsec}]
  packetRate: 200k
  maxDelay: 8ms
  affinity:
    selector:
      matchLabels: {nvidia.com/gpu.product: NVIDIA-A2}
  match: {destinationCIDR: 198.51.100.0/24, protocol: TCP, destinationPort: 443}
---
# Falls back to the CPUs in Paris: it would like London's GPU too, but broadcast has it.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: telemetry
spec:
  source: london
  destination: paris
  functions: [{name: firewall}, {name: nids}]
  packetRate: 120k
  maxDelay: 15ms
  affinity:
    mode: Soft
    cloudlets: [london-gpu]
  match: {destinationCIDR: 203.0.113.0/25, protocol: UDP, destinationPort: 4739}
---
# Waits: no cloudlet is near enough to Madrid. Raise maxDelay to 25ms and it runs.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: vr-arcade
spec:
  source: madrid
  destination: paris
  functions: [{name: firewall}, {name: nids}]
  packetRate: 80k
  maxDelay: 10ms
  match: {destinationCIDR: 203.0.113.128/25, protocol: UDP}
