"""One real node, and the faults that it can be given."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from localcluster.api import Object
from localcluster.errors import ClusterError
from localcluster.kubelets import settings
from localcluster.kubelets.enclosure import FIRST_ID, Enclosure, Forked
from localcluster.kubelets.images import Image
from localcluster.processes import run

_BOOT = Path(__file__).with_name("boot.sh")
_REFUSAL = re.compile(
    r'"Pod admission denied".* pod="(?P<namespace>.+?)/(?P<pod>.+?)" reason="(?P<reason>.+?)".*="add"'
)
_CTR = ("ctr", "--namespace=k8s.io")
#: What containerd logs once it serves.
BOOTED = "successfully booted"


class Service:
    """A program on a node, which can be stopped and started again. Each start waits until it logs `ready`."""

    process: Forked

    def __init__(self, node: "Node", name: str, command: Sequence[str], ready: str) -> None:
        self._node, self._name, self._command, self._ready = node, name, command, ready

    def start(self) -> None:
        log = self._node.disk / f"{self._name}.log"
        earlier = log.stat().st_size if log.exists() else 0
        self.process = Forked(f"{self._name} on {self._node.name}", [*self._node.within, *self._command], log=log)
        if self._ready:
            self.process.wait_until(lambda: self._ready.encode() in log.read_bytes()[earlier:])

    def stop(self) -> None:
        self.process.stop()

    def restart(self) -> None:
        self.stop()
        self.start()


class Node:
    """It takes its name, labels, taints, whole CPUs, pod slots and devices from a manifest. Memory is the machine's."""

    def __init__(self, enclosure: Enclosure, manifest: Object, *, number: int, certificate: Path, token: str) -> None:
        self.name: str = manifest["metadata"]["name"]
        self.address = f"10.200.0.{10 + number}"
        #: Survives a loss of power. It holds the logs, and `lib` and `log`, which are the node's /var/lib and /var/log.
        self.disk = enclosure.folder / f"{self.name}-{number}"
        capacity = manifest["status"]["capacity"]
        self.devices = {resource: int(count) for resource, count in capacity.items() if "/" in resource}
        self._cpus = int(capacity["cpu"])
        self._enclosure = enclosure
        self._number = number
        self._link = f"node{number}"
        self._pods = f"10.244.{number}.0/24"
        self._services: list[Service] = []
        self._init: Forked | None = None

        disk = enclosure.inside(self.disk)
        kubeconfig = settings.kubelet_kubeconfig(self.name, certificate=f"{disk}/ca.crt", token=token)
        self._write_disk(
            {
                "boot.sh": _BOOT.read_text(),
                "ca.crt": certificate.read_text(),
                "containerd.toml": settings.containerd_config(disk),
                "pods.conflist": json.dumps(settings.cni_config(self._pods)),
                "kubelet.yaml": json.dumps(settings.kubelet_config(manifest)),
                "kubeconfig": json.dumps(kubeconfig),
            }
        )
        labels = ",".join(f"{key}={value}" for key, value in manifest["metadata"].get("labels", {}).items())
        flags = f"--config={disk}/kubelet.yaml", f"--kubeconfig={disk}/kubeconfig", f"--node-ip={self.address}"
        self.containerd = self._service("containerd", "containerd", f"--config={disk}/containerd.toml", ready=BOOTED)
        self.kubelet = self._service("kubelet", "kubelet", *flags, f"--node-labels={labels}", "--v=2")
        self.device_plugins = {
            resource: self._service("device-plugin", "fakegpu", f"-resource={resource}", f"-count={count}")
            for resource, count in self.devices.items()
        }

    @property
    def powered(self) -> bool:
        return self._init is not None

    @property
    def pid(self) -> int:
        """Of the node's PID 1, as the host numbers it."""
        assert self._init, f"{self.name} has no power"
        return self._init.inner_pid

    @property
    def within(self) -> tuple[str, ...]:
        """Runs what follows it as the node's root."""
        return *self._enclosure.afresh, "nsenter", f"--target={self.pid}", "-U", "-m", "-n", "-p", "-u", "-i"

    def run(self, *command: str, stdin: str = "") -> str:
        return run(*self.within, *command, stdin=stdin)

    def spawn(self, name: str, *command: str, ready: str = "") -> Service:
        """Start a program that runs until it is stopped or the node loses power."""
        service = self._service(name, *command, ready=ready)
        service.start()
        return service

    def path(self, path: str) -> Path:
        """A path on the node, as the host reaches it."""
        return Path(f"/proc/{self.pid}/root{path}")

    def load(self, *images: Image) -> None:
        for image in images:
            # The archive is where only the host's root can read it.
            run("sh", "-c", 'exec "$@" <"$0"', image.archive, *self.within, *_CTR, "images", "import", "-")

    def containers(self) -> set[tuple[str, int]]:
        """The ID and PID of each running container and sandbox, from the runtime and not from the kubelet."""
        rows = map(str.split, self.run(*_CTR, "tasks", "list").splitlines())
        return {(name, int(pid)) for name, pid, state in rows if state == "RUNNING"}

    def refusals(self) -> list[Object]:
        """Every pod that the kubelet has rejected, with its namespace, pod, node and reason."""
        return [each.groupdict() | {"node": self.name} for each in _REFUSAL.finditer(self.kubelet.process.log())]

    def power_on(self, *images: Image) -> None:
        """Boot with what is on the disk, and these images too. It does not wait for the node to be Ready."""
        disk = self._enclosure.inside(self.disk)
        apart = "unshare", "--mount", "--net", "--pid", "--uts", "--ipc", "--fork", "--kill-child", "--mount-proc"
        command = [*self._enclosure.within, *apart, "sh", f"{disk}/boot.sh", self.name, disk, str(self._cpus)]
        self._init = Forked(self.name, command, log=self.disk / "boot.log")
        self._init.wait_until(lambda: self.path("/run/booted").exists())
        self._join_network()
        self.containerd.start()
        self.load(*images)
        for service in (self.kubelet, *self.device_plugins.values()):
            service.start()

    def power_off(self) -> None:
        """Every process ends at once, and the node tells nobody."""
        if self._init:
            # The link goes first, or the kernel would close the node's connections politely.
            with suppress(ClusterError):  # a node that failed to boot has none
                self._enclosure.run("ip", "link", "delete", self._link)
            self._init.kill()
            self._init = None
        for service in self._services:
            if hasattr(service, "process"):
                service.process.wait()

    def disconnect(self) -> None:
        """Cut the node off from the control plane and the other nodes. Its containers run on."""
        self._enclosure.run("ip", "link", "set", self._link, "nomaster")

    def connect(self) -> None:
        self._enclosure.run("ip", "link", "set", self._link, "master", "lan")

    def set_device_health(self, device: str, *, healthy: bool) -> None:
        """Devices are gpu0, gpu1 and so on. A container finds its own in NVIDIA_VISIBLE_DEVICES."""
        self.run(*(("rm", "-f") if healthy else ("touch",)), f"/run/fakegpu/{device}")

    def _service(self, name: str, *command: str, ready: str = "") -> Service:
        self._services.append(Service(self, name, command, ready))
        return self._services[-1]

    def _write_disk(self, files: dict[str, str]) -> None:
        self.disk.mkdir()
        for name, text in files.items():
            (self.disk / name).write_text(text)
        for path in (self.disk, *self.disk.iterdir()):
            os.chown(path, FIRST_ID, FIRST_ID)

    def _join_network(self) -> None:
        # The same MAC after each boot, since the others remember it.
        mac = f"02:00:00:00:01:{self._number:02x}"
        outside = [
            f"link add {self._link} master lan up type veth peer name eth0 address {mac} netns {self.pid}",
            f"route replace {self._pods} via {self.address}",
        ]
        # There is no default route: nothing on a node has a way to any other address.
        inside = [
            "link set lo up",
            f"address add {self.address}/24 dev eth0",
            "link set eth0 up",
            *(f"route add {each} via {settings.GATEWAY}" for each in (settings.API_ADDRESS, settings.POD_NETWORK)),
        ]
        self._enclosure.run("ip", "-batch", "-", stdin="\n".join(outside))
        self.run("ip", "-batch", "-", stdin="\n".join(inside))
