"""Finding a chain a booking: its first, or the next one for an edit, a repair or an order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from chainsched.lifecycle.health import Severity, Trouble
from chainsched.lifecycle.observations import HELD_ROOM, Observation, without_held_room
from chainsched.lifecycle.states import Decision, Event, Placed, Replacing, Stage, Starting, State, holdings
from chainsched.lifecycle.versions import Version, version_id
from chainsched.model.bookings import Booking, Cause, Record, charge_of, ports_clash
from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import Router, fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.network import UNREACHABLE, Route
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import Resources, excess, total
from chainsched.model.units import format_amount
from chainsched.model.verdicts import why_refused
from chainsched.policies.sharing.decisions import any_room, why_waiting
from chainsched.policies.sharing.shares import Holder


def shortfall(state: State, seen: Observation, stage: Stage) -> Refusal | None:
    """Why the ledger, or the tenant's quota, has no room for the chain to go from what is stored to that stage."""
    booking, move = holdings(stage)
    record = Record(booking=booking, move=move)
    if (shares := seen.world.shares) and (new := Holder.of_record(seen.site, record)):
        # A class that was forbidden or deleted later stops nothing that has it.
        has_class = any(each.chain.priority_class == new.chain.priority_class for each in state.record.bookings)
        if refusal := (not has_class and shares.tenancy.fault(new.chain)) or shares.over_limit(new.chain, new.usage):
            return refusal
    charge = charge_of(seen.site, (state.record, record), seen.pods.values())
    if refusal := next(seen.world.ledger.shortfalls(seen.key, charge), None):
        return refusal
    # The ledger lets a holder keep its charge. But what is overdrawn is no room for another pod.
    held = [pod for each in state.record.bookings for pod in each.pods]
    for each in record.bookings:
        node = each.placement.cloudlet
        if short := seen.overdrawn(node, [pod.requests for pod in each.pods if pod not in held]):
            return Refusal(Reason.CAPACITY, f"{node} has too little free {short}")
    return None


def why_no_room(seen: Observation, ledger: Ledger, chain: Chain, *, detours: bool) -> Refusal:
    shares = seen.world.shares
    refusal = (
        why_waiting(ledger, shares, chain, detours=detours) if shares else why_refused(ledger, chain, detours=detours)
    )
    could_be_held = refusal.reason in (Reason.CAPACITY, Reason.RULES) and HELD_ROOM in ledger.charges
    if could_be_held and any_room(without_held_room(ledger), chain):
        return replace(refusal, message=f"{refusal.message}; the free room that would fit is held for other chains")
    return refusal


def grown(state: State, seen: Observation, booking: Booking) -> tuple[State, Booking, dict[str, int]]:
    """The booking at the size that the cluster's admission gives its pods, and by how much that is more."""
    passed = seen.passed(booking)
    sizes = dict(passed.sizes if passed else {}) | {p.name: p.requests for p in seen.live_pods(booking) if not p.node}
    pods, additions, growth = list(booking.pods), dict(state.additions), list[Resources]()
    for position, pod in enumerate(booking.pods if sizes else ()):
        if more := excess(sizes.get(pod.name, {}), pod.requests):
            pods[position] = replace(pod, requests=total((pod.requests, more)))
            key = booking.placement.assignment, position
            additions[key] = total((additions.get(key, {}), more))
            growth.append(more)
    if not growth:
        return state, booking, {}
    return replace(state, additions=additions), replace(booking, pods=tuple(pods)), total(growth)


def describe_growth(growth: Resources) -> str:
    added = ", ".join(f"{format_amount(name, amount)} {name}" for name, amount in growth.items())
    return f"the cluster's admission adds {added} to the pods"


def note_growth(state: State, larger: Booking, growth: Resources, cause: Cause, now_ns: int) -> State:
    version = version_id(larger)
    backoff = state.backoff(version, cause).after((Reason.CAPACITY, describe_growth(growth)), now_ns, sample=larger)
    return state.with_backoff(version, cause, backoff)


def reroute(state: State, seen: Observation, old: Booking, trouble: Trouble) -> Decision | None:
    """The same pods by another route, whatever has become of their functions."""
    site, chain = seen.site, old.chain
    if trouble.reason not in (Reason.UNREACHABLE, Reason.DELAY_BOUND, Reason.RULES) or not (site.network and old.pods):
        return None
    budget_ns = (UNREACHABLE - 1 if chain.max_delay_ns is None else chain.max_delay_ns) - old.processing_ns
    route = Router(seen.world.ledger, chain, _held(seen, old)).route(site.index[old.placement.cloudlet], budget_ns)
    if route is None or _crosses_overdrawn_switch(seen, route):
        return None
    delay_ns = (site.network.route_delay_ns(route) or 0) + old.processing_ns
    stage = Placed(replace(old, placement=replace(old.placement, route=route, delay_ns=delay_ns)))
    event = Event("Rerouted", f"Took a new route: {trouble.message}")
    return None if shortfall(state, seen, stage) else Decision(replace(state, stage=stage), event=event)


@dataclass(frozen=True, slots=True)
class Relocation:
    """One attempt to take a chain from its booking to some version of itself. Every move begins here."""

    state: State
    seen: Observation
    old: Booking
    version: Version
    cause: Cause
    why: str
    now_ns: int
    trouble: Trouble | None = None

    def find(self) -> Decision | None:
        """The least disturbance first: the same pods, then new pods beside the old, then new pods in their stead."""
        backoff = self.state.backoff(self.version.id, self.cause)
        for placement, in_place in self._options():
            if backoff.allows(placement, in_place=in_place) and (decision := self.to(placement, in_place=in_place)):
                return decision
        return None

    def to(self, placement: Placement, *, in_place: bool = False) -> Decision | None:
        """None unless the placement keeps every promise and the ledger has room for the way there."""
        seen, old, version, trouble, why = self.seen, self.old, self.version, self.trouble, self.why
        new = version.book(self.state, placement)
        same_pods = new.pod_names == old.pod_names
        if version.site.violation(version.chain, placement, running=same_pods and seen.is_bound(old)):
            return None
        if trouble and ((same_pods and trouble.severity is not Severity.ASKED) or self._is_as_crowded(placement)):
            return None
        if not same_pods and seen.world.limits.direct and version.needs_extender(placement):
            return None
        where = f"{placement.cloudlet} ({placement.hardware})"
        stage: Stage
        event: Event | None
        if same_pods:
            rerouted = placement.route != old.placement.route
            stage, event = Placed(new), Event("Rerouted", f"Took a new route: {why}") if rerouted else None
        elif trouble and not seen.may_serve(old):  # there is nothing to make before, and nothing to go back to
            stage, event = Placed(new), Event("PlacedAnew", f"Placed anew on {where}: {why}", warning=True)
        elif in_place:
            stage = Replacing(old, new, self.cause, self.now_ns)
            event = Event("Replacing", f"Replacing pods on {where}, where old and new cannot run together: {why}")
        elif self._ports_clash(new):
            return None
        else:
            stage = Starting(old, new, self.cause, self.now_ns)
            event = Event("Moving", f"Starting new pods on {where}: {why}")
        return None if shortfall(self.state, seen, stage) else Decision(replace(self.state, stage=stage), event=event)

    def _options(self) -> Iterator[tuple[Placement, bool]]:
        seen, old, version = self.seen, self.old, self.version
        here = list(self._here())
        alike = [each for each in here if each.assignment == here[0].assignment]
        serving = seen.may_serve(old)
        # A gap is for what a person asked for, and not twice for one version.
        asked = self.trouble is None or self.trouble.severity is Severity.ASKED
        may_stop = not serving or (asked and version.id != self.state.record.failed_version)
        if not serving:
            yield from ((each, True) for each in alike)
        yield from ((each, False) for each in alike)
        elsewhere = fitting_placements(version.ledger, self.state.surcharged(version.chain), held=_held(seen, old))
        yield from ((each, False) for each in elsewhere)
        yield from ((each, stop) for stop in (False, True)[: 1 + may_stop] for each in here)

    def _here(self) -> Iterator[Placement]:
        """On its own cloudlet, which may look full only because the chain is on it."""
        ledger, chain, old = self.version.ledger, self.version.chain, self.old.placement
        if (cloudlet := ledger.site.index.get(old.cloudlet)) is None:
            return
        router = Router(ledger, chain, _held(self.seen, self.old))
        for assignment in ledger.assignments(chain, like=old):
            if old.route:
                yield ledger.site.placement(chain, cloudlet, assignment, old.route)
            if placement := router.place(cloudlet, assignment):
                yield placement

    def _is_as_crowded(self, placement: Placement) -> bool:
        return self.seen.key in self.seen.world.crowded_out and _crosses_overdrawn_switch(self.seen, placement.route)

    def _ports_clash(self, new: Booking) -> bool:
        going = (pod for pod in self.seen.outgoing(self.old, new) if pod.charged_to == new.placement.cloudlet)
        held = [port for pod in going for port in pod.ports]
        return bool(held) and any(ports_clash(each.ports, held) for each in self.version.needs(new.placement))


def _crosses_overdrawn_switch(seen: Observation, route: Route) -> bool:
    return any(_is_overdrawn(seen, switch) for switch in route.ingress + route.egress)


def _is_overdrawn(seen: Observation, switch: str) -> bool:
    network = seen.site.network
    return not network or switch not in network.index or seen.world.ledger.free_rules[network.index[switch]] < 0


def _held(seen: Observation, booking: Booking) -> Route:
    """The rules that it may count on keeping."""
    legs = booking.placement.route.ingress, booking.placement.route.egress
    ingress, egress = (tuple(switch for switch in leg if not _is_overdrawn(seen, switch)) for leg in legs)
    return booking.chain.way(Route(ingress, egress))
