BENCH := PYTHONPATH=kind/local $(BIN)/python -u -m benchmarks
.PHONY: bench soak

bench: $(INSTALLED) ## Run the benchmarks, which takes about half an hour (or one of them: ARGS='plan FILE')
ifdef ARGS
	@$(BENCH) $(ARGS)
else
	@for name in plan burst latency rebalance hold; do $(BENCH) $$name || exit; done
endif

soak: $(INSTALLED) ## Run 10,000 random operations and faults under the auditor
	@$(BENCH) soak $(ARGS)
