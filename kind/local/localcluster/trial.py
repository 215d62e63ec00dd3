"""Trying the chart and the examples on a cluster that has its nodes. kind and the local cluster share these steps."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import yaml

from localcluster.api import Object
from localcluster.demo import CHECKOUT
from localcluster.errors import ClusterError
from localcluster.waiting import wait_for

CHART = CHECKOUT / "charts" / "chainsched"
NAMESPACE = "chainsched-system"
_EXAMPLES = CHECKOUT / "examples"
_NODES = _EXAMPLES / "00-nodes.yaml"


def example_nodes() -> list[Object]:
    return [node for node in yaml.safe_load_all(_NODES.read_bytes()) if node]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """Each step may be repeated."""

    kubeconfig: Path
    kubectl_program: Path
    helm_program: Path

    def kubectl(self, *arguments: str | Path, stdin: str = "") -> str:
        return self._run(self.kubectl_program, f"--cache-dir={self.kubeconfig}.cache", *arguments, stdin=stdin)

    def helm(self, *arguments: str | Path) -> str:
        return self._run(self.helm_program, *arguments)

    def make_cloudlets(self) -> None:
        """Give the nodes the labels, taints and GPUs of their namesakes in the examples."""
        for node in example_nodes():
            name, labels = node["metadata"]["name"], node["metadata"]["labels"]
            self.kubectl("label", "--overwrite", "node", name, *(f"{key}={value}" for key, value in labels.items()))
            for taint in node.get("spec", {}).get("taints", ()):
                self.kubectl("taint", "--overwrite", "node", name, "{key}={value}:{effect}".format_map(taint))
            # A kubelet counts an extended resource that no device plugin backs, and hands the pod nothing.
            if extended := {key: amount for key, amount in node["status"]["capacity"].items() if "/" in key}:
                patch = json.dumps({"status": {"capacity": extended, "allocatable": extended}})
                self.kubectl("patch", "node", name, "--subresource=status", "--type=merge", "--patch", patch)

    def install_chart(self, *options: str | Path) -> str:
        """Into a namespace that enforces the restricted Pod Security profile. Returns what Helm prints."""
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": NAMESPACE, "labels": labels}}
        self.kubectl("apply", "-f", "-", stdin=json.dumps(namespace))
        return self.helm("upgrade", "--install", "chainsched", CHART, "--namespace", NAMESPACE, *options)

    def apply_examples(self) -> None:
        files = [path for path in sorted(_EXAMPLES.glob("*.yaml")) if path != _NODES]
        self.kubectl("apply", *(f"--filename={path}" for path in files))

    def await_chains(self, timeout: float = 300) -> None:
        """Until every chain runs or says why not, and at least one runs on a GPU."""
        wait_for(self._unfinished, timeout, equals=[], what="the example chains to settle")

    def _unfinished(self) -> list[str]:
        found, on_gpu = [], False
        for chain in json.loads(self.kubectl("get", "servicechainrequests", "--all-namespaces", "-o", "json"))["items"]:
            status = chain.get("status", {})
            refused = any(
                (each["type"], each["status"]) == ("Admitted", "False") for each in status.get("conditions", ())
            )
            if status.get("phase") != "Running" and not refused:
                found.append(f"{chain['metadata']['name']} is {status.get('phase', 'not decided')}")
            on_gpu |= status.get("accelerator") == "GPU"
        return found if on_gpu else [*found, "no chain is on a GPU"]

    def _run(self, program: Path, *arguments: str | Path, stdin: str = "") -> str:
        # HELM_KUBEAPISERVER and its like would take precedence over the kubeconfig.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HELM_KUBE")}
        environment |= {"KUBECONFIG": str(self.kubeconfig), "KUBERC": "off"}
        result = subprocess.run(
            [program, *arguments], env=environment, input=stdin, capture_output=True, text=True, check=False
        )
        if result.returncode != 0:
            raise ClusterError(f"{program.name} {' '.join(map(str, arguments))} failed:\n{result.stderr}")
        return result.stdout
