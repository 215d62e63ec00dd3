"""What a chain has been promised in a live cluster, what its pods really hold, and the charge for both."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum

from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Charge
from chainsched.model.resources import Resources, peak, total
from chainsched.model.site import Site


class Phase(StrEnum):
    PENDING = "Pending"
    PLACED = "Placed"
    RUNNING = "Running"
    REJECTED = "Rejected"
    EXPIRED = "Expired"


@dataclass(frozen=True, slots=True)
class BookedPod:
    name: str  # differs whenever the pod would
    requests: Resources


@dataclass(frozen=True, slots=True)
class Booking:
    """One version of a chain in one place. It can be charged without the catalogue or the present spec."""

    chain: Chain
    spec: Mapping[str, object]  # what `chain` was read from; the model never looks inside
    placement: Placement
    pods: tuple[BookedPod, ...]
    processing_ns: int = 0  # the functions' part of the placement's delay

    @property
    def pod_names(self) -> tuple[str, ...]:
        return tuple(pod.name for pod in self.pods)


class Stage(StrEnum):
    STARTING = "Starting"  # the other booking is the new one; its pods start beside the old
    REPLACING = "Replacing"  # the same with no room for both, so the old pods go first
    RETIRING = "Retiring"  # the new booking has taken over; the other is the old one, and its pods are being evicted


class Cause(StrEnum):
    REBALANCE = "Rebalance"
    UPDATE = "Update"  # the request or a function was edited
    REPAIR = "Repair"  # the placement no longer holds


@dataclass(frozen=True, slots=True)
class Move:
    stage: Stage
    cause: Cause
    other: Booking
    started_ns: int


@dataclass(frozen=True, slots=True)
class Condition:
    type: str
    holds: bool
    reason: str
    message: str
    generation: int
    since_ns: int


@dataclass(frozen=True, slots=True)
class Record:
    """A chain's status: all that a restarted operator needs to know of it."""

    phase: Phase = Phase.PENDING
    booking: Booking | None = None
    move: Move | None = None
    admitted_ns: int | None = None  # the first admission, which starts the lifetime
    conditions: tuple[Condition, ...] = ()

    @property
    def bookings(self) -> tuple[Booking, ...]:
        return tuple(filter(None, (self.booking, self.move.other if self.move else None)))

    @property
    def final(self) -> bool:
        return self.phase in (Phase.REJECTED, Phase.EXPIRED)

    def condition(self, type_: str) -> Condition | None:
        return next((condition for condition in self.conditions if condition.type == type_), None)


@dataclass(frozen=True, slots=True, kw_only=True)
class Pod:
    """The little that chainsched keeps of any pod."""

    namespace: str
    name: str
    uid: str
    node: str | None  # where it is bound
    requests: Resources  # counts one of `pods`
    finished: bool = False
    terminating: bool = False
    started: bool = False  # the kubelet has accepted it
    # Of a chain's pods alone:
    owner: str | None = None  # the key of its chain
    pinned_to: str | None = None
    ready: bool = False
    trouble: tuple[str, str] | None = None  # reason and message of what keeps it from running


def charge_of(site: Site, records: Iterable[Record], pods: Collection[Pod]) -> Charge:
    """All that one chain may be holding: every booking of the records, and every pod that still exists.

    A pod counts once, at the larger of its booked and its real size.
    """
    real: dict[str, dict[str, Resources]] = {}
    for pod in pods:
        if not pod.finished and (node := pod.node or pod.pinned_to):
            real.setdefault(node, {})[pod.name] = pod.requests
    # A replacement in place never runs beside what it replaces, so the larger of the two is enough.
    beside: list[Booking] = []
    instead: list[Booking] = []
    for record in records:
        beside += filter(None, [record.booking])
        if move := record.move:
            (instead if move.stage is Stage.REPLACING else beside).append(move.other)
    replacing = {name for booking in instead for name in booking.pod_names}
    replaced = {name for booking in beside for name in booking.pod_names}

    nodes = {}
    for node in {*real, *(booking.placement.cloudlet for booking in beside + instead)}:
        here = real.get(node, {})
        nodes[node] = _sum_on(
            site, node, beside, {k: v for k, v in here.items() if k in replaced or k not in replacing}
        )
        if instead:
            after = _sum_on(site, node, instead, {k: v for k, v in here.items() if k in replacing})
            nodes[node] = peak((nodes[node], after, total(here.values())))
    return Charge(nodes, site.rules(*(booking.placement.route for booking in beside + instead)))


def _sum_on(site: Site, node: str, bookings: Iterable[Booking], real: Mapping[str, Resources]) -> dict[str, int]:
    sizes = dict(real)
    floors = []
    for booking in bookings:
        if booking.placement.cloudlet != node:
            continue
        for pod in booking.pods:
            known = sizes.get(pod.name, pod.requests)
            sizes[pod.name] = known if known == pod.requests else peak((known, pod.requests))
        if not booking.pods and not site.catalogue_fault(booking.chain):  # a status that lists no pods
            floors.append(site.demand(booking.chain, booking.placement.accelerator).resources)
    return peak((total(sizes.values()), *floors))
