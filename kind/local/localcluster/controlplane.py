"""etcd, the API server and the controller manager, started and stopped together. Subclasses add the nodes."""

import os
import secrets
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import yaml

from localcluster.api import Api
from localcluster.binaries import binary
from localcluster.errors import ClusterError
from localcluster.processes import LOOPBACK, Process, free_address, scratch_folder


class ControlPlane:
    """A context manager. The files in `crds` are installed before the controllers start."""

    api: Api

    def __init__(self, *, crds: Iterable[Path] = ()) -> None:
        self.folder = scratch_folder()
        self.address = free_address()
        self.token = secrets.token_hex(16)
        # The API server makes this pair itself. The certificate file holds its own authority too.
        self.certificate = self.folder / "apiserver.crt"
        self.key = self.folder / "apiserver.key"
        self.kubeconfig = self.write_kubeconfig()
        self._crds = list(crds)
        self.processes: list[Process] = []

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "api"):
            self.api.close()
        # Nothing here holds state worth a graceful end, and the API server takes long over one.
        for process in reversed(self.processes):
            process.kill()

    def spawn(self, name: str, command: Sequence[str | Path], *, env: dict[str, str] | None = None) -> Process:
        """Start a process that ends with the cluster at the latest."""
        process = Process(name, command, log=self.folder / f"{name}-{len(self.processes)}.log", env=env)
        self.processes.append(process)
        return process

    def write_kubeconfig(self, *, address: str | None = None, token: str | None = None) -> Path:
        """A kubeconfig for this cluster, by default straight to the API server and as its administrator."""
        server = {"server": f"https://{address or self.address}", "certificate-authority": str(self.certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "local", "cluster": server}],
            "users": [{"name": "local", "user": {"token": token or self.token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "local", "namespace": "default"}}],
            "current-context": "local",
        }
        path = self.folder / f"kubeconfig-{secrets.token_hex(4)}"
        path.write_text(yaml.safe_dump(config))
        return path

    def kubectl(
        self, *arguments: str | Path, stdin: str = "", check: bool = True, timeout: float = 120
    ) -> subprocess.CompletedProcess[str]:
        result = subprocess.run(
            [binary("kubectl"), *arguments],
            env={
                **os.environ,
                "KUBECONFIG": str(self.kubeconfig),
                "KUBECACHEDIR": str(self.folder / "kubectl-cache"),
                "KUBERC": "off",
            },
            input=stdin,
            capture_output=True,
            text=True,
            timeout=timeout,
            check=False,
        )
        if check and result.returncode != 0:
            raise ClusterError(f"kubectl {' '.join(map(str, arguments))} failed:\n{result.stderr}")
        return result

    def start_controller_manager(self, *own_flags: str) -> Process:
        flags = [
            f"--kubeconfig={self.kubeconfig}",
            "--secure-port=0",
            "--leader-elect=false",
            "--kube-api-qps=1000",
            "--kube-api-burst=2000",
        ]
        return self.spawn("kube-controller-manager", [binary("kube-controller-manager"), *flags, *own_flags])

    def _start(self) -> None:
        raise NotImplementedError

    def _start_api_server(self, *own_flags: str, within: Sequence[str] = ()) -> None:
        """`within` is a command that runs it and etcd. It must come to answer at `self.address`."""
        client_url, peer_url = f"http://{free_address()}", f"http://{free_address()}"
        etcd = [
            f"--data-dir={self.folder / 'etcd'}",
            f"--listen-client-urls={client_url}",
            f"--advertise-client-urls={client_url}",
            f"--listen-peer-urls={peer_url}",
            f"--initial-advertise-peer-urls={peer_url}",
            f"--initial-cluster=default={peer_url}",
            "--unsafe-no-fsync",
            "--log-level=warn",
        ]
        store = self.spawn("etcd", [*within, binary("etcd"), *etcd])
        tokens = self.folder / "tokens.csv"
        tokens.write_text(f"{self.token},admin,admin,system:masters\n")
        flags = [
            f"--etcd-servers={client_url}",
            f"--cert-dir={self.folder}",
            f"--advertise-address={LOOPBACK}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.96.0.0/16",
            "--delete-collection-workers=16",  # for emptying the cluster between tests
            f"--token-auth-file={tokens}",
            "--service-account-issuer=https://kubernetes.default.svc",
            # Signing tokens with the serving key saves needing a tool that makes keys.
            f"--service-account-key-file={self.key}",
            f"--service-account-signing-key-file={self.key}",
            "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
        ]
        server = self.spawn("kube-apiserver", [*within, binary("kube-apiserver"), *flags, *own_flags])
        # The key is written after the certificate.
        server.wait_until(self.key.exists)
        self.api = Api(self.address, certificate=self.certificate, token=self.token)
        server.wait_until(lambda: not store.running or self.api.request("GET", "/readyz"))
        store.check_running()
        # The garbage collector looks for new kinds only every 30 seconds, so they come before the controllers.
        self._install_crds(server)

    def _install_crds(self, server: Process) -> None:
        crds = [crd for path in self._crds for crd in yaml.safe_load_all(path.read_bytes()) if crd]
        self.api.apply(crds)
        kinds = [crd["spec"]["names"]["kind"] for crd in crds]
        # A new kind answers 404 and then 429 before it can be listed.
        server.wait_until(lambda: all(self.api.list(kind) == [] for kind in kinds))

    def _start_controllers(self, *flags: str) -> None:
        manager = self.start_controller_manager(*flags)
        # Pods are refused until their namespace has its service account.
        manager.wait_until(lambda: self.api.find("ServiceAccount", "default"))
