name: kind
on:
  push: {branches: [main]}
  pull_request:
  workflow_dispatch:
permissions: {contents: read}
jobs:
  kind:
    # The runner's image has Docker, kind, kubectl and Helm.
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: make kind
      - name: Show what went wrong
        if: failure()
        env: {KUBECONFIG: build/kind.kubeconfig}
        run: |
          kubectl get nodes,pods,servicechainrequests,events --all-namespaces -o wide || true
          kubectl -n chainsched-system logs -l app.kubernetes.io/name=chainsched --all-containers --prefix --tail=200
