"""What the leader knows of one chain. All but the record and the pods may be lost in a restart without harm."""

from dataclasses import dataclass, field, replace

from chainsched.manifests.building import book
from chainsched.manifests.fields import Json
from chainsched.manifests.requests import Request
from chainsched.model.bookings import BookedPod, Booking, Move, Pod, Record
from chainsched.model.chains import Accelerator, Chain, Placement
from chainsched.model.reasons import Refusal
from chainsched.model.resources import Resources, total
from chainsched.model.site import Site
from chainsched.model.units import SECOND

BUDGET = "DisruptionBudget"
_LONGEST_REST_NS = 30 * SECOND


@dataclass(frozen=True, slots=True)
class Event:
    reason: str
    message: str
    warning: bool = False


@dataclass(frozen=True, slots=True)
class Decision:
    """What a chain is to hold next."""

    booking: Booking | None = None
    move: Move | None = None
    # With no booking, why it waits; with one, why it runs on other terms than it asks for.
    reason: str = ""
    message: str = ""
    events: tuple[Event, ...] = ()

    def because(self, refusal: Refusal) -> "Decision":
        return replace(self, reason=refusal.reason, message=refusal.message)


@dataclass(slots=True)
class Setbacks:
    """What went wrong with the chain's pods, so that the next attempt is a different one."""

    shunned: set[str] = field(default_factory=set)  # cloudlets and accelerators
    # What the cluster's admission added to the pod at a position.
    additions: dict[tuple[Accelerator, int], Resources] = field(default_factory=dict)
    last: Refusal | None = None
    sample: Booking | None = None  # whose pods the cluster's admission refused or enlarged
    count: int = 0
    until_ns: int = 0  # when to forget all this and try afresh

    def note(self, refusal: Refusal, now_ns: int, shun: str | None = None, sample: Booking | None = None) -> None:
        self.sample = sample
        self.shunned.update(filter(None, [shun]))
        self.last, self.until_ns = refusal, now_ns + min(SECOND << min(self.count, 10), _LONGEST_REST_NS)
        self.count += 1

    def allows(self, placement: Placement) -> bool:
        return placement.cloudlet not in self.shunned and placement.accelerator not in self.shunned

    def forget(self) -> None:
        self.shunned, self.additions, self.last, self.sample = set(), {}, None, None


@dataclass(slots=True, eq=False)
class Entry:
    key: str
    request: Request | None = None  # None once it is gone, while its pods are not
    pods: dict[str, Pod] = field(default_factory=dict)  # by name
    # The ledger charges both until the one is stored, and nothing more is decided meanwhile. So room is never given
    # away before its release is durable, nor forgotten because the answer to a write was lost.
    record: Record = field(default_factory=Record)
    stored: Record = field(default_factory=Record)
    status: Json = field(default_factory=dict)  # `record`, as written
    unsure: bool = False  # a write of `record` may have landed
    events: tuple[Event, ...] = ()  # to send once `record` is stored

    arrived_ns: int = 0
    observed: bool = False  # the arrival policy has learnt of it
    busy: bool = False
    failures: int = 0  # of API requests, in a row
    denials: int = 0  # those of them that were no outage
    not_before_ns: int = 0
    alarm_ns: int | None = None

    # The catalogue that a pod can be built from, by its chain's functions and its name: versions may share a pod.
    recipes: dict[tuple[tuple[str, ...], str], Site] = field(default_factory=dict)
    done: set[tuple[str, str]] = field(default_factory=set)  # verb and pod UID of what the watch has yet to show
    refused: dict[str, tuple[Refusal, str]] = field(default_factory=dict)  # by pod name, with what to shun
    setbacks: Setbacks = field(default_factory=Setbacks)
    first_seen_ns: dict[str, int] = field(default_factory=dict)  # of troubles that get a grace period
    stopped_ns: int = 0  # when one of its pods last stopped running
    restarts: int = 0
    restarted_ns: int = 0
    settled: tuple[object, ...] = ()  # the site, spec and booking that were last found to agree
    rebuilt: object = None  # the admitted spec for which a rebuild has been tried

    evictable: bool = False  # dry runs let the present move go on
    foreseen: dict[str, Resources] = field(default_factory=dict)  # by pod name, its size in such a dry run
    budget: str | None = None  # what a budget said when it last held a move up
    undone: int = 0  # moves in a row
    undo_cause: tuple[str, str] = ("", "")
    rest_until_ns: int = 0

    def share_status(self) -> None:
        """Keep one copy where the request's status is ours: statuses are most of what a chain costs in memory."""
        if self.request and self.request.status == self.status:
            self.status = self.request.status

    def since(self, trouble: str, now_ns: int) -> int:
        return self.first_seen_ns.setdefault(trouble, now_ns)

    def wake_at(self, when_ns: int) -> None:
        self.alarm_ns = when_ns if self.alarm_ns is None else min(self.alarm_ns, when_ns)

    def live_pods(self, booking: Booking) -> list[Pod]:
        found = (self.pods.get(pod.name) for pod in booking.pods)
        return [pod for pod in found if pod and not pod.finished and not pod.terminating]

    def is_bound(self, booking: Booking) -> bool:
        """Whether every pod of the booking is on its node."""
        bound = [pod for pod in self.live_pods(booking) if pod.node or ("bind", pod.uid) in self.done]
        return len(bound) == len(booking.chain.functions)

    def is_ready(self, booking: Booking) -> bool:
        return sum(pod.ready for pod in self.live_pods(booking)) == len(booking.chain.functions)

    def recipe(self, booking: Booking, pod: str) -> Site | None:
        return self.recipes.get((booking.chain.functions, pod))

    def can_complete(self, booking: Booking) -> bool:
        """Whether each of its pods exists or can be built. After a restart, only today's catalogue is known."""
        return bool(booking.pods) and all(name in self.pods or self.recipe(booking, name) for name in booking.pod_names)

    def surcharged(self, chain: Chain) -> Chain:
        if not (additions := self.setbacks.additions):
            return chain
        by_accelerator = {
            kind: total(more for (each, _), more in additions.items() if each is kind) for kind in Accelerator
        }
        return replace(chain, surcharge=by_accelerator)

    def book(self, site: Site, chain: Chain, spec: Json, placement: Placement) -> Booking:
        """Pods that are booked already keep their size, and new ones are expected to grow as their like did."""
        fresh = book(site, chain, spec, placement)
        held = {pod.name: pod for booking in self.record.bookings for pod in booking.pods}
        if not held and not self.setbacks.additions:
            return fresh
        pods = tuple(
            held.get(pod.name)
            or BookedPod(pod.name, total((pod.requests, self.setbacks.additions.get((placement.accelerator, at), {}))))
            for at, pod in enumerate(fresh.pods)
        )
        return replace(fresh, pods=pods)
