"""Stock kube-schedulers for the local cluster."""

from contextlib import closing
from pathlib import Path

import yaml

from localcluster.api import Api, Object
from localcluster.binaries import binary
from localcluster.controlplane import ControlPlane
from localcluster.processes import LOOPBACK, Process, free_port


def scheduler_config(*, extender: str | None = None) -> Object:
    """Profile `chainsched` with the extender at HOST:PORT, as in the chart, or else a plain `default-scheduler`."""
    config: Object = {
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "leaderElection": {"leaderElect": False},
        "clientConnection": {"qps": -1},  # unthrottled
        "podInitialBackoffSeconds": 1,  # the least it takes
        "podMaxBackoffSeconds": 1,
        "profiles": [{"schedulerName": "chainsched" if extender else "default-scheduler"}],
    }
    if extender:
        asking = {"urlPrefix": f"http://{extender}", "bindVerb": "bind", "httpTimeout": "30s", "ignorable": False}
        config |= {"extenders": [asking], "enableContentionProfiling": False}
    return config


def start_scheduler(
    cluster: ControlPlane, *, extender: str | None = None, config: Path | None = None, kubeconfig: Path | None = None
) -> Process:
    """Start a kube-scheduler and wait until it is ready. Of a given `config` file only the kubeconfig is replaced."""
    settings = yaml.safe_load(config.read_bytes()) if config else scheduler_config(extender=extender)
    settings.setdefault("clientConnection", {})["kubeconfig"] = str(kubeconfig or cluster.kubeconfig)
    port = free_port()
    path = cluster.folder / f"scheduler-{port}.yaml"
    path.write_text(yaml.safe_dump(settings))
    flags = [
        f"--config={path}",
        f"--bind-address={LOOPBACK}",
        f"--secure-port={port}",
        f"--tls-cert-file={cluster.certificate}",
        f"--tls-private-key-file={cluster.key}",
    ]
    scheduler = cluster.spawn("kube-scheduler", [binary("kube-scheduler"), *flags])
    try:
        with closing(Api(f"{LOOPBACK}:{port}", certificate=cluster.certificate, token="")) as health:
            scheduler.wait_until(lambda: health.request("GET", "/readyz"))
    except BaseException:
        scheduler.kill()
        raise
    return scheduler
