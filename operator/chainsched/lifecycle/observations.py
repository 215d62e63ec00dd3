"""All that a step may look at. It changes none of it."""

from collections.abc import Callable, Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field

from chainsched.lifecycle.effects import Answer, Passed, Refused
from chainsched.manifests.requests import Request
from chainsched.model import budgets
from chainsched.model.bookings import Booking, Cause, Pod
from chainsched.model.budgets import Budget
from chainsched.model.chains import Chain, Function, Placement
from chainsched.model.ledger import Ledger
from chainsched.model.resources import Resources
from chainsched.model.site import Site
from chainsched.policies.sharing.shares import Shares

HELD_ROOM = "(held room)"  # a ledger key that no chain can have


def without_held_room(ledger: Ledger) -> Ledger:
    """A copy with only what is taken. How much held room the ledger charges depends on whose step came last."""
    taken = ledger.copy()
    taken.release(HELD_ROOM)
    return taken


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    node_grace_ns: int
    move_timeout_ns: int
    max_moves: int
    direct: bool  # the operator binds, with none of kube-scheduler's checks
    detours: bool  # the arrival policy goes round full switches


@dataclass(slots=True, kw_only=True)
class World:
    """What all chains share."""

    limits: Limits
    ledger: Ledger
    propose: Callable[[Ledger, Chain], Placement | None]  # the arrival policy
    # Where a chain could displace others, among the placements that are allowed.
    make_room: Callable[[Chain, Callable[[Placement], bool]], Placement | None] = lambda _chain, _allows: None
    shares: Shares | None = None  # None while there is no quota, and no chain names a class
    victims: dict[str, str] = field(default_factory=dict)  # the chains that must give up their room, and why
    began_ns: int = 0  # when this leader's term did
    nodes: set[str] = field(default_factory=set)  # cloudlets or not
    changed_ns: Mapping[str, int] = field(default_factory=dict)  # of each cloudlet's readiness or NoExecute taints
    budgets: dict[str, Sequence[Budget]] = field(default_factory=dict)  # by namespace
    revisions: dict[str, Function] = field(default_factory=dict)
    halted: Set[str] = frozenset()  # revisions whose rollout is halted
    proven: set[str] = field(default_factory=set)  # revisions that have been seen to serve
    moving: set[str] = field(default_factory=set)  # the chains that count towards `max_moves`
    crowded_out: Mapping[str, str] = field(default_factory=dict)  # by chain, a switch that now has too few rules


@dataclass(frozen=True, slots=True)
class Order:
    """A placement that a plan over many chains has for this one."""

    placement: Placement
    cause: Cause = Cause.REBALANCE
    why: str = "rebalancing"
    as_admitted: bool = False  # it is for the version that runs, even if a newer one waits
    hold_until_ns: int | None = None  # the room is not free yet, and is to be held until then


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    world: World
    key: str
    request: Request | None  # None once it is gone, while its pods are not
    pods: Mapping[str, Pod]  # its own, by name
    strays: Collection[Pod] = ()  # pods that look like its own, and are nobody's
    released_ns: int = 0  # when one of either last gave up its quota
    durable: bool = True  # the state's record has been stored, so the next decision may build on it
    shown: bool = True  # the request's status says what that record does
    answers: Sequence[Answer] = ()  # to the effects of the last step
    order: Order | None = None

    @property
    def site(self) -> Site:
        return self.world.ledger.site

    def live_pods(self, booking: Booking) -> list[Pod]:
        return [pod for each in booking.pods if (pod := self.pods.get(each.name)) and pod.live]

    def is_bound(self, booking: Booking) -> bool:
        return sum(pod.node is not None for pod in self.live_pods(booking)) == len(booking.chain.functions)

    def is_ready(self, booking: Booking) -> bool:
        return sum(pod.ready for pod in self.live_pods(booking)) == len(booking.chain.functions)

    def may_serve(self, booking: Booking) -> bool:
        """Whether stopping its pods could stop traffic. On a node that is not heard from, nobody can know."""
        index = self.site.index.get(booking.placement.cloudlet)
        unheard = index is None or not self.site.cloudlets[index].ready
        serving = (pod.running or (unheard and pod.started) for pod in self.live_pods(booking))
        return sum(serving) == len(booking.chain.functions)

    def outgoing(self, old: Booking, new: Booking) -> list[Pod]:
        """The old booking's pods that the new one does not share."""
        return [self.pods[name] for name in old.pod_names if name in self.pods and name not in new.pod_names]

    def has_turned(self, old: Booking, new: Booking) -> bool:
        """Whether traffic has left the old pods, by the word of `flows` between nodes, and of the agent on one."""
        if not self.may_serve(old):
            return True
        if old.placement.cloudlet != new.placement.cloudlet:
            return not (self.request and self.request.may_be_steered_past(new.placement.cloudlet))
        return not any(pod.in_path for pod in self.outgoing(old, new))

    def budgets(self, pods: Collection[Pod]) -> Sequence[Budget]:
        return self.world.budgets.get(next((pod.namespace for pod in pods), ""), ())

    def budget_objection(self, pods: Collection[Pod], *, replaced: bool = False) -> str | None:
        """Pods that have been `replaced` leave nothing unavailable, which satisfies a budget that Kubernetes cannot
        work out. One that allows no disruption at all yields only to a drain.
        """
        cordoned = (
            self.site.cloudlets[at].cordoned for pod in pods if (at := self.site.index.get(pod.node or "", -1)) >= 0
        )
        draining = replaced and any(cordoned)
        binding = (
            each
            for each in self.budgets(pods)
            if not (replaced and each.relative and (draining or not each.absolute_ban))
        )
        return budgets.objection(binding, pods)

    def overdrawn(self, node: str, needs: Collection[Resources]) -> str | None:
        return self.world.ledger.overdrawn_for(node, needs)

    def refusal(self, booking: Booking) -> Refused | None:
        return next((each for each in self.answers if isinstance(each, Refused) and each.booking == booking), None)

    def passed(self, booking: Booking) -> Passed | None:
        return next((each for each in self.answers if isinstance(each, Passed) and each.booking == booking), None)
