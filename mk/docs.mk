.PHONY: docs

docs: $(INSTALLED) ## Write docs/api.md from the CRDs
	$(BIN)/python -m chainsched.manifests.reference > docs/api.md.new
	mv docs/api.md.new docs/api.md
