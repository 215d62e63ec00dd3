"""Taking a move from one stage to the next, or undoing it."""

from dataclasses import replace

from chainsched.control.books import Books
from chainsched.control.diagnosis import Diagnosis, with_real_sizes
from chainsched.control.entries import BUDGET, Decision, Entry, Event
from chainsched.manifests.building import is_current
from chainsched.manifests.requests import Request
from chainsched.model.bookings import Booking, Cause, Move, Pod, Stage
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.units import SECOND, format_duration

MOVING = "Moving"
NOT_READY = "NewPodsNotReady"
# A budget counts the new pods a moment after they are Ready. If it still says no after this long, it means it.
_BUDGET_PATIENCE_NS = 5 * SECOND
_LONGEST_REST_NS = 3600 * SECOND


def pods_to_retire(entry: Entry) -> list[Pod]:
    """The old booking's pods that the new one does not share."""
    booking, move = entry.record.booking, entry.record.move
    if not booking or not move:
        return []
    old, new = (move.other, booking) if move.stage is Stage.RETIRING else (booking, move.other)
    return [entry.pods[name] for name in old.pod_names if name in entry.pods and name not in new.pod_names]


class Moves:
    def __init__(self, books: Books, diagnosis: Diagnosis, timeout_ns: int) -> None:
        self._books, self._diagnosis, self._timeout_ns = books, diagnosis, timeout_ns

    def advance(self, entry: Entry, request: Request, booking: Booking, move: Move, now_ns: int) -> Decision:
        """For a move whose new pods are not in charge yet."""
        site, new = self._books.site, move.other
        if trouble := self._diagnosis.trouble(entry, new, now_ns):
            return self._undo(entry, booking, move, trouble.reason, trouble.message, now_ns)
        chain = request.chain
        overtaken = move.cause is Cause.UPDATE and chain and not site.fault(chain) and not is_current(site, new, chain)
        if overtaken or not entry.can_complete(new):
            return self._end(entry, Decision(booking))  # the next look starts towards the newest version
        grown, growth = with_real_sizes(entry, new)
        if growth:
            larger = Decision(booking, replace(move, other=grown))
            if not (shortfall := self._books.overdraft(grown) or self._books.shortfall(entry, larger)):
                return larger
            entry.setbacks.note(Refusal(Reason.CAPACITY, growth), now_ns, sample=grown)
            return self._undo(entry, booking, move, shortfall.reason, f"{shortfall.message}; {growth}", now_ns)

        failing = move.stage is Stage.STARTING and not self._diagnosis.is_serving(entry, booking)
        if failing and self._diagnosis.trouble(entry, booking, now_ns):  # there is nothing left to go back to
            return self._end(entry, Decision(new, events=(_moved(new),)))
        retiring = pods_to_retire(entry)
        # A replacement has room for one set of pods only, so it takes over once the old ones are gone.
        may_retire = move.stage is Stage.STARTING and (entry.evictable or move.cause is Cause.REPAIR)
        if entry.is_ready(new) and (may_retire or not retiring):
            entry.undone = 0
            retire = Move(Stage.RETIRING, move.cause, booking, now_ns) if retiring else None
            return self._end(entry, Decision(new, retire, events=(_moved(new),)))
        return self._wait(entry, booking, move, now_ns)

    def _wait(self, entry: Entry, booking: Booking, move: Move, now_ns: int) -> Decision:
        deadline = move.started_ns + self._timeout_ns
        if entry.budget and not entry.evictable and "budget" in entry.first_seen_ns:
            deadline = min(deadline, entry.first_seen_ns["budget"] + _BUDGET_PATIENCE_NS)
            if now_ns >= deadline:
                return self._undo(entry, booking, move, BUDGET, entry.budget, now_ns)
        if now_ns < deadline:
            entry.wake_at(deadline)
            if move.cause is Cause.REBALANCE:
                return Decision(booking, move)
            return Decision(booking, move, MOVING, f"new pods are starting on {move.other.placement.cloudlet}")
        if not entry.can_complete(booking):
            return self._end(entry, Decision(move.other))  # the old pods are gone and cannot be built again
        message = (
            f"the new pods on {move.other.placement.cloudlet} were not Ready in {format_duration(self._timeout_ns)}"
        )
        if move.cause is Cause.REPAIR:
            entry.setbacks.note(Refusal(Reason.PODS_REFUSED, message), now_ns, move.other.placement.cloudlet)
        return self._undo(entry, booking, move, NOT_READY, message, now_ns)

    def retire(self, entry: Entry, booking: Booking, move: Move, now_ns: int) -> Decision:
        """The move lasts until the old pods are gone. One that is stuck terminating stays charged, but ends it."""
        pods, deadline = pods_to_retire(entry), move.started_ns + self._timeout_ns
        leaving = all(pod.terminating or pod.finished for pod in pods)
        if not pods or move.other.placement.cloudlet not in self._books.nodes or (leaving and now_ns >= deadline):
            return self._end(entry, Decision(booking))
        if now_ns < deadline:
            entry.wake_at(deadline)
        if entry.budget and not leaving and now_ns >= entry.since("budget", now_ns) + _BUDGET_PATIENCE_NS:
            return Decision(booking, move, BUDGET, f"the new pods have taken over, but {entry.budget}")
        return Decision(booking, move)

    def _undo(self, entry: Entry, booking: Booking, move: Move, reason: str, message: str, now_ns: int) -> Decision:
        """The chain then rests, for longer each time, so that a move that cannot work is not tried over and over."""
        optional = move.cause is Cause.REBALANCE
        # Meanwhile the plans offer the room that its pods were refused to another chain.
        long = reason == NOT_READY or (optional and reason == Reason.PODS_REFUSED)
        rest, longest = (self._timeout_ns, _LONGEST_REST_NS) if long else (2 * SECOND, 60 * SECOND)
        entry.rest_until_ns = now_ns + min(rest << min(entry.undone, 10), longest)
        entry.undone += 1
        entry.undo_cause = reason, message
        event = Event("MoveUndone", f"Stays on {booking.placement.cloudlet}: {message}", warning=True)
        if not optional:  # as long as the status gives a reason, the setbacks are remembered
            return self._end(entry, Decision(booking, None, reason, message, (event,)))
        decision = self._end(entry, Decision(booking, events=(event,)))
        entry.budget = message if reason == BUDGET else None
        return decision

    @staticmethod
    def _end(entry: Entry, decision: Decision) -> Decision:
        entry.evictable, entry.budget, entry.foreseen = False, None, {}
        entry.first_seen_ns.pop("budget", None)
        return decision


def _moved(new: Booking) -> Event:
    return Event("Moved", f"Now on {new.placement.cloudlet} ({new.placement.accelerator})")
