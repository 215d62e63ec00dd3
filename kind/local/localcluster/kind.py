"""`make kind`: the steps that need Docker. The rest are in `trial`, and are tested on the local cluster."""

import json
import shlex
import shutil
import subprocess
from pathlib import Path

from localcluster.api import Object
from localcluster.binaries import binary
from localcluster.demo import CHECKOUT
from localcluster.errors import ClusterError
from localcluster.trial import NAMESPACE, Trial, example_nodes

_CLUSTER = "chainsched"
_IMAGE = "chainsched:kind"
# A file of its own, so that the caller's kubeconfig and current context stay as they are.
_KUBECONFIG = CHECKOUT / "build" / "kind.kubeconfig"


def kind_config() -> Object:
    """A worker for each example node, registered under its name, since the example chains name their cloudlets."""
    joins = (
        {"kind": "JoinConfiguration", "nodeRegistration": {"name": each["metadata"]["name"]}}
        for each in example_nodes()
    )
    workers = [{"role": "worker", "kubeadmConfigPatches": [json.dumps(join)]} for join in joins]
    return {"apiVersion": "kind.x-k8s.io/v1alpha4", "kind": "Cluster", "nodes": [{"role": "control-plane"}, *workers]}


def bring_up() -> None:
    if missing := [name for name in ("docker", "kind") if not shutil.which(name)]:
        raise ClusterError(f"Not on the PATH: {', '.join(missing)}. `make demo` needs neither Docker nor kind.")
    trial = Trial(kubeconfig=_KUBECONFIG, kubectl_program=_program("kubectl"), helm_program=_program("helm"))
    _KUBECONFIG.parent.mkdir(exist_ok=True)
    target = ("--name", _CLUSTER, "--kubeconfig", str(_KUBECONFIG))

    _run("make", "image", "ENGINE=docker", f"IMAGE={_IMAGE}")
    if existed := _CLUSTER in _run("kind", "get", "clusters", capture=True).split():
        _run("kind", "export", "kubeconfig", *target)
    else:
        _run("kind", "create", "cluster", *target, "--config", "-", stdin=json.dumps(kind_config()))
    _run("kind", "load", "docker-image", _IMAGE, "--name", _CLUSTER)
    trial.kubectl("wait", "--for=condition=Ready", "nodes", "--all", "--timeout=5m")

    trial.make_cloudlets()
    print(trial.install_chart("--set", f"image.tag={_IMAGE.partition(':')[2]}"))
    if existed:  # the tag is the same, and the image may not be
        trial.kubectl("--namespace", NAMESPACE, "rollout", "restart", "deployment/chainsched")
    trial.kubectl("--namespace", NAMESPACE, "rollout", "status", "deployment/chainsched", "--timeout=5m")
    trial.apply_examples()
    trial.await_chains()
    print(trial.kubectl("get", "servicechainrequests", "--all-namespaces"))
    print(f"export KUBECONFIG={shlex.quote(str(_KUBECONFIG))}  # `make kind-down` deletes the cluster")


def _program(name: str) -> Path:
    return Path(shutil.which(name) or binary(name))


def _run(*command: str, stdin: str = "", capture: bool = False) -> str:
    output = subprocess.PIPE if capture else None
    result = subprocess.run(command, cwd=CHECKOUT, input=stdin, stdout=output, text=True, check=False)
    if result.returncode != 0:
        raise ClusterError(f"{shlex.join(command)} failed with status {result.returncode}.")
    return result.stdout or ""


if __name__ == "__main__":
    try:
        bring_up()
    except ClusterError as error:
        raise SystemExit(f"Error: {error}") from None
