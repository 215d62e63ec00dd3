apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: video
spec:
  source: london
  destination: milan
  functions: [{name: firewall}]
  packetRate: 120k
  match: {destinationCIDR: 203.0.113.0/24, protocol: UDP, destinationPort: 5004}
---
# Both legs cross the link between London and Paris.
apiVersion: chainsched.io/v1alpha1
kind: ServiceChainRequest
metadata:
  name: office
spec:
  source: london
  destination: london
  functions: [{name: firewall}]
  packetRate: 20k
  match: {sourceCIDR: "2001:db8:1::/48"}
