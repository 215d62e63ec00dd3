"""A DRA driver for a real node."""

import shutil

from localcluster.binaries import binary
from localcluster.kubelets.node import BOOTED, Node, Service

_CRI = '[plugins."io.containerd.grpc.v1.cri"]\n'


def start_dra_driver(node: Node) -> Service:
    """See cmd/fakedra. Debian's containerd knows no CDI, so the node changes to a newer one first."""
    settings = (node.disk / "containerd.toml").read_text().replace(_CRI, f"{_CRI}  enable_cdi = true\n")
    shutil.copy(binary("containerd"), node.path("/var/lib/containerd-cdi"))
    node.run("tee", "/var/lib/containerd-cdi.toml", stdin=settings)
    node.run("mkdir", "-p", "/run/cdi")
    node.kubelet.stop()
    node.containerd.stop()
    command = "/var/lib/containerd-cdi", "--config=/var/lib/containerd-cdi.toml"
    node.containerd = node.spawn("containerd-cdi", *command, ready=BOOTED)
    node.kubelet.start()
    # A pod that reaches the kubelet before the driver has registered waits a minute or more for its next try.
    return node.spawn("dra-driver", "fakedra", ready="registered: true")
