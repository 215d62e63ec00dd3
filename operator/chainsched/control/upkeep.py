"""Deciding on a chain that holds a booking: leave it, update it, repair it, or let it go."""

from dataclasses import replace

from chainsched.control.books import Books
from chainsched.control.diagnosis import Diagnosis, with_real_sizes
from chainsched.control.entries import Decision, Entry, Event
from chainsched.control.moves import Moves
from chainsched.control.relocation import Relocation
from chainsched.control.settings import Settings
from chainsched.manifests.building import is_current
from chainsched.manifests.requests import Request
from chainsched.model.bookings import Booking, Cause, Stage
from chainsched.model.chains import Chain
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.units import SECOND
from chainsched.model.verdicts import why_refused

# A chain that serves and has nowhere else to go gets this long for the trouble to pass: a device plugin that restarts
# reports no GPUs for a moment.
_PATIENCE_NS = 5 * SECOND
WAITING_FOR_TURN = "WaitingForTurn"


class Upkeep:
    def __init__(self, books: Books, settings: Settings) -> None:
        self.diagnosis = Diagnosis(books, settings.node_grace_ns)
        self._books, self._settings = books, settings
        self._moves = Moves(books, self.diagnosis, settings.move_timeout_ns)

    def decide(self, entry: Entry, request: Request, now_ns: int) -> Decision:
        booking, move = entry.record.booking, entry.record.move
        assert booking
        if move and move.stage is not Stage.RETIRING:
            return self._moves.advance(entry, request, booking, move, now_ns)

        trouble = self.diagnosis.trouble(entry, booking, now_ns)
        if not trouble:
            grown, growth = with_real_sizes(entry, booking)
            if growth:
                if not (trouble := self._books.overdraft(grown)):
                    return Decision(grown, move)
                entry.setbacks.note(Refusal(Reason.CAPACITY, growth), now_ns, sample=grown)
                return self._release(entry, Refusal(trouble.reason, f"{trouble.message}; {growth}"))
        if trouble:
            return self._repair(entry, request, booking, trouble, now_ns)
        entry.first_seen_ns.pop("trouble", None)
        if move:  # a budget may keep the old pods until a lost new one is back
            if (rebuilt := self._rebuild(entry, booking, now_ns)) and not rebuilt.move:
                return replace(rebuilt, move=move)
            return self._moves.retire(entry, booking, move, now_ns)
        return self._update(entry, request, booking, now_ns)

    def relocation(self, entry: Entry, chain: Chain, spec: object, now_ns: int) -> Relocation:
        assert entry.record.booking
        assert isinstance(spec, dict)
        serving = self.diagnosis.is_serving(entry, entry.record.booking)
        return Relocation(self._books, entry, chain, spec, serving=serving, now_ns=now_ns)

    def _repair(self, entry: Entry, request: Request, booking: Booking, trouble: Refusal, now_ns: int) -> Decision:
        """As it is asked for now or, if that does not fit, as it was admitted."""
        if rerouted := self.relocation(entry, booking.chain, booking.spec, now_ns).reroute(trouble):
            entry.first_seen_ns.pop("trouble", None)
            return rerouted
        versions = [
            (request.chain, request.spec),
            *([(booking.chain, booking.spec)] if booking.spec != request.spec else []),
        ]
        for chain, spec in versions:
            if chain and spec and not self._books.site.fault(chain):
                relocation = self.relocation(entry, chain, spec, now_ns)
                if decision := relocation.find(Cause.REPAIR, trouble.message, trouble):
                    entry.first_seen_ns.pop("trouble", None)
                    return decision
        deadline = entry.since("trouble", now_ns) + min(_PATIENCE_NS, self._settings.node_grace_ns)
        if now_ns < deadline and self.diagnosis.is_serving(entry, booking):
            entry.wake_at(deadline)
            return Decision(booking, entry.record.move).because(trouble)
        return self._release(entry, trouble)

    def _release(self, entry: Entry, trouble: Refusal) -> Decision:
        entry.first_seen_ns.clear()
        return Decision(events=(Event("Displaced", f"Lost its place: {trouble.message}", warning=True),)).because(
            trouble
        )

    def _update(self, entry: Entry, request: Request, booking: Booking, now_ns: int) -> Decision:
        site, chain = self._books.site, request.chain
        if entry.settled and all(old is new for old, new in zip(entry.settled, (site, chain, booking), strict=True)):
            return Decision(booking)
        keep = Decision(self._with_true_delay(booking))
        if fault := site.fault(chain) if chain else Refusal(Reason.INVALID_SPEC, request.fault or ""):
            return self._rebuild(entry, booking, now_ns) or keep.because(fault)
        assert chain
        assert keep.booking
        if is_current(site, keep.booking, chain):
            entry.settled = site, chain, keep.booking
            return keep
        return self._roll(entry, request, chain, keep, now_ns)

    def _roll(self, entry: Entry, request: Request, chain: Chain, keep: Decision, now_ns: int) -> Decision:
        books, booking = self._books, keep.booking
        assert booking
        edited = booking.chain != chain
        whole = entry.can_complete(booking)
        if now_ns < entry.rest_until_ns and whole:
            entry.wake_at(entry.rest_until_ns)
            return replace(keep, reason=entry.undo_cause[0], message=entry.undo_cause[1])
        why = "the request was edited" if edited else "a NetworkFunction was edited"
        relocation = self.relocation(entry, chain, request.spec, now_ns)
        decision, setbacks = relocation.find(Cause.UPDATE, why), entry.setbacks
        if not decision and setbacks.last and now_ns < setbacks.until_ns:
            entry.wake_at(setbacks.until_ns)
        elif not decision and setbacks.last and not setbacks.sample:  # all else has been tried, so start afresh
            setbacks.forget()
            decision = relocation.find(Cause.UPDATE, why)
        # One edit to the catalogue reaches every chain, and must not put them all at risk at once.
        if decision and decision.move and whole and not edited and len(books.moving) >= self._settings.max_moves:
            return replace(keep, reason=WAITING_FOR_TURN, message=f"{why}, and other chains are being moved first")
        if decision:
            return decision
        refusal = why_refused(books.ledger, entry.surcharged(chain), detours=True)
        if setbacks.last and (setbacks.shunned or refusal.reason is Reason.PRICED_OUT):
            refusal = setbacks.last
        if not whole:
            if fault := books.site.fault(booking.chain):  # the pod comes back when its function does
                return keep.because(fault)
            return self._rebuild(entry, booking, now_ns) or self._release(entry, refusal)
        return keep.because(Refusal(refusal.reason, f"{why}, and the new version does not fit: {refusal.message}"))

    def _rebuild(self, entry: Entry, booking: Booking, now_ns: int) -> Decision | None:
        """If a pod is gone and so is its template: the spec as admitted, with today's functions."""
        if entry.can_complete(booking) or not booking.spec or self._books.site.fault(booking.chain):
            return None
        if entry.rebuilt is not booking.spec:  # the setbacks so far are the edit's
            entry.rebuilt = booking.spec
            entry.setbacks.shunned.clear()
        relocation = self.relocation(entry, booking.chain, booking.spec, now_ns)
        return relocation.find(Cause.REPAIR, "a pod is gone, and its NetworkFunction was edited")

    def _with_true_delay(self, booking: Booking) -> Booking:
        """Links may have become quicker or slower within the bound."""
        network, placement = self._books.site.network, booking.placement
        links = network.route_delay_ns(placement.route) if network else None
        if links is None or links + booking.processing_ns == placement.delay_ns:
            return booking
        return replace(booking, placement=replace(placement, delay_ns=links + booking.processing_ns))
