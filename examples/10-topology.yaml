# A ring of four cities, with Madrid on a spur. The ports matter only for forwarding rules.
apiVersion: chainsched.io/v1alpha1
kind: EdgeTopology
metadata:
  name: default
spec:
  switches:
    - {name: london, rules: 200, accessPort: 1}
    - {name: paris, rules: 200, accessPort: 1}
    - {name: frankfurt, rules: 200, accessPort: 1}
    - {name: amsterdam, rules: 200, accessPort: 1}
    - {name: madrid, rules: 50, accessPort: 1}
  links:
    - {from: london, to: paris, delay: 4ms, fromPort: 2, toPort: 3}
    - {from: paris, to: frankfurt, delay: 5ms, fromPort: 2, toPort: 3}
    - {from: frankfurt, to: amsterdam, delay: 3.5ms, fromPort: 2, toPort: 3}
    - {from: amsterdam, to: london, delay: 4ms, fromPort: 2, toPort: 3}
    - {from: paris, to: madrid, delay: 9ms, fromPort: 4, toPort: 2}
