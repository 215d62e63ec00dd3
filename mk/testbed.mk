.PHONY: testbed

testbed: $(INSTALLED) ## Compare the policies on real Open vSwitch, as root (ARGS='compare TOPOLOGY.yaml', or ARGS=move)
	@PYTHONPATH=kind/local $(BIN)/python -u -m benchmarks.testbed $(or $(ARGS),compare)
