"""A real Kubernetes control plane on loopback, with simulated nodes, for the demo, the tests and the benchmarks."""
