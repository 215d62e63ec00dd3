ENGINE ?= docker
IMAGE ?= chainsched:$(shell sed -n 's/^appVersion: //p' charts/chainsched/Chart.yaml)
BASE_IMAGE ?=
FLOWS ?=

.PHONY: image chart-crds kind kind-down

image: ## Build the container image (ENGINE=docker|podman|buildah, IMAGE=NAME:TAG, BASE_IMAGE=NAME, FLOWS=1)
	$(ENGINE) build $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE)) $(if $(FLOWS),--build-arg FLOWS=1) --tag $(IMAGE) .

chart-crds: $(INSTALLED) ## Write the CRDs into crds/ and the chart, after a change to the API types
	$(BIN)/chainsched crds --out crds
	$(BIN)/chainsched crds --out charts/chainsched/files/crds

kind: $(INSTALLED) ## Run the chart and the examples on a kind cluster (needs Docker and kind)
	@PYTHONPATH=kind/local $(BIN)/python -u -m localcluster.kind

kind-down: ## Delete that cluster
	kind delete cluster --name chainsched --kubeconfig build/kind.kubeconfig
