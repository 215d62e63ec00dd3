"""Network functions, the chains that string them together, and where a chain is placed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from chainsched.model.network import Route
from chainsched.model.resources import Resources
from chainsched.model.selectors import NodeRules, Selector


class Accelerator(StrEnum):
    GPU = "GPU"
    CPU = "CPU"


@dataclass(frozen=True, slots=True)
class Variant:
    """One way to run a function: on a CPU, or on a GPU."""

    delay_ns: int
    requests: Resources  # of the whole pod at no traffic, devices included
    devices: Resources = field(default_factory=dict)  # `spec.gpu.resources`
    node_rules: NodeRules = field(default_factory=NodeRules)
    # What an init container reserves beyond the running containers: traffic uses this up before the pod grows.
    spare_millicores: int = 0
    template: str = "{}"  # the pod template as canonical JSON; the model never looks inside


@dataclass(frozen=True, slots=True)
class Function:
    name: str
    nanocores_per_kpps: int
    cpu: Variant
    gpu: Variant | None = None

    def variant(self, accelerator: Accelerator) -> Variant:
        return self.gpu if accelerator is Accelerator.GPU and self.gpu else self.cpu

    def traffic_millicores(self, packet_rate: int) -> int:
        """Rounded up, and charged on GPU placements too (constraint 7)."""
        return -(-self.nanocores_per_kpps * packet_rate // 10**9)


@dataclass(frozen=True, slots=True)
class Affinity:
    """The cloudlets whose GPUs a chain may use: those that match both the names, if any, and the selector."""

    hard: bool = False
    cloudlets: frozenset[str] = frozenset()
    selector: Selector = ()


@dataclass(frozen=True, slots=True)
class Match:
    """Which packets belong to a chain."""

    source_cidr: str | None = None
    destination_cidr: str | None = None
    protocol: str | None = None
    destination_port: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Chain:
    name: str
    namespace: str = "default"
    functions: tuple[str, ...]
    packet_rate: int  # packets a second
    source: str | None = None  # source and destination come together or not at all
    destination: str | None = None
    max_delay_ns: int | None = None
    affinity: Affinity = Affinity()
    lifetime_ns: int | None = None
    created_ns: int | None = None  # since the Unix epoch
    fail_on_rejection: bool = False
    movable: bool = True  # whether rebalancing may move it
    match: Match | None = None
    uid: str | None = None
    # What the cluster's admission (a LimitRange, an injected sidecar) was seen to add to the chain's pods.
    surcharge: Mapping[Accelerator, Resources] = field(default_factory=dict)

    @property
    def key(self) -> str:
        """What the ledger knows it by. A chain deleted and made again under one name is another chain."""
        return self.uid or str(self)

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"


@dataclass(frozen=True, slots=True)
class Placement:
    cloudlet: str
    accelerator: Accelerator
    route: Route
    delay_ns: int  # both legs and every function
