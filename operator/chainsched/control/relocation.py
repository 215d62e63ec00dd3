"""Finding an admitted chain another booking, for an edit, a repair or a rebalance."""

from collections.abc import Iterator
from dataclasses import replace

from chainsched.control.books import Books
from chainsched.control.entries import Decision, Entry, Event
from chainsched.manifests.fields import Json
from chainsched.model.bookings import Booking, Cause, Move, Stage
from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import Router, fitting_placements
from chainsched.model.network import UNREACHABLE, Route
from chainsched.model.reasons import Reason, Refusal


class Relocation:
    """One attempt to get a chain from its present booking to a given version of itself."""

    def __init__(self, books: Books, entry: Entry, chain: Chain, spec: Json, *, serving: bool, now_ns: int) -> None:
        assert entry.record.booking
        self._books, self._entry, self._old = books, entry, entry.record.booking
        self._chain, self._spec, self._serving, self._now_ns = chain, spec, serving, now_ns

    def find(self, cause: Cause, why: str, trouble: Refusal | None = None) -> Decision | None:
        """The least disturbance first: the same pods, then new pods beside the old, then new pods in their stead."""
        here = [placement for placement in self._here(trouble) if self._entry.setbacks.allows(placement)]
        same_kind = [placement for placement in here if placement.accelerator is self._old.placement.accelerator]
        for placement in same_kind:
            if decision := self.to(placement, cause, why, trouble):
                return decision
        for placement in fitting_placements(self._books.ledger, self._entry.surcharged(self._chain), held=self._held()):
            if self._entry.setbacks.allows(placement) and (decision := self.to(placement, cause, why, trouble)):
                return decision
        for placement in here:
            if decision := self.to(placement, cause, why, trouble, in_place=True):
                return decision
        return None

    def reroute(self, trouble: Refusal) -> Decision | None:
        """The pods as they were admitted, by another route, whatever has become of their functions since."""
        books, old, chain = self._books, self._old, self._old.chain
        if trouble.reason not in (Reason.UNREACHABLE, Reason.DELAY_BOUND, Reason.RULES):
            return None
        if not (books.site.network and old.pods) or books.site.topology_fault(chain):
            return None
        budget = (UNREACHABLE - 1 if chain.max_delay_ns is None else chain.max_delay_ns) - old.processing_ns
        route = Router(books.ledger, chain, self._held()).route(books.site.index[old.placement.cloudlet], budget)
        if route is None:
            return None
        delay = (books.site.network.route_delay_ns(route) or 0) + old.processing_ns
        new = replace(old, placement=replace(old.placement, route=route, delay_ns=delay))
        event = Event("Rerouted", f"Took a new route: {trouble.message}")
        decision = Decision(new, self._entry.record.move, events=(event,))
        return None if self._repeats(trouble, new, True) or books.shortfall(self._entry, decision) else decision

    def to(
        self, placement: Placement, cause: Cause, why: str, trouble: Refusal | None = None, *, in_place: bool = False
    ) -> Decision | None:
        """None unless the placement keeps every promise and the ledger has room for the way there."""
        books, entry, old = self._books, self._entry, self._old
        new = entry.book(books.site, self._chain, self._spec, placement)
        same_pods = new.pod_names == old.pod_names
        if books.site.violation(self._chain, placement, running=same_pods and entry.is_bound(old)):
            return None
        if trouble and self._repeats(trouble, new, same_pods):
            return None
        where = f"{placement.cloudlet} ({placement.accelerator})"
        if same_pods:
            rerouted = placement.route != old.placement.route
            decision = Decision(new, events=(Event("Rerouted", f"Took a new route: {why}"),) if rerouted else ())
        elif in_place:
            event = Event("Replacing", f"Replacing pods on {where}, which has no room for old and new together: {why}")
            decision = Decision(old, Move(Stage.REPLACING, cause, new, self._now_ns), events=(event,))
        elif self._serving:
            event = Event("Moving", f"Starting new pods on {where}: {why}")
            decision = Decision(old, Move(Stage.STARTING, cause, new, self._now_ns), events=(event,))
        else:
            decision = Decision(new, events=(Event("PlacedAnew", f"Placed anew on {where}: {why}", bool(trouble)),))
        return None if books.shortfall(entry, decision) else decision

    def _repeats(self, trouble: Refusal, new: Booking, same_pods: bool) -> bool:
        """The ledger lets a chain keep what it holds, even where that is the trouble."""
        ledger, network = self._books.ledger, self._books.site.network
        if network and any(ledger.free_rules[network.index[each]] < 0 for each in network.rules(new.placement.route)):
            return True
        if trouble.reason is Reason.CAPACITY:
            return same_pods or self._books.overdraft(new) is not None
        return same_pods and trouble.reason in (Reason.PODS_REFUSED, Reason.UNAVAILABLE)

    def _here(self, trouble: Refusal | None) -> Iterator[Placement]:
        """On its own cloudlet, which may look full only because the chain is on it."""
        site, old = self._books.site, self._old.placement
        cloudlet = site.index.get(old.cloudlet)
        if cloudlet is None or (trouble and trouble.reason is Reason.UNAVAILABLE):
            return
        router = Router(self._books.ledger, self._chain, self._held())
        for accelerator in sorted(site.accelerators(self._chain), key=lambda each: each is not old.accelerator):
            if old.route:
                yield site.placement(self._chain, cloudlet, accelerator, old.route)
            if placement := router.place(cloudlet, accelerator):
                yield placement

    def _held(self) -> Route:
        """The rules that it may count on keeping: none on a switch that is overdrawn."""
        ledger, network, route = self._books.ledger, self._books.site.network, self._old.placement.route
        if network is None:
            return Route()
        sound = {
            each
            for each in network.rules(route)
            if each in network.index and ledger.free_rules[network.index[each]] >= 0
        }
        return Route(*(tuple(filter(sound.__contains__, leg)) for leg in (route.ingress, route.egress)))
