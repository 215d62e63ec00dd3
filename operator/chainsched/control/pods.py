"""What to do next to make a chain's pods what its stored record says."""

from collections.abc import Awaitable, Callable
from functools import partial

from chainsched.control.books import Books
from chainsched.control.entries import Entry
from chainsched.control.moves import pods_to_retire
from chainsched.control.podwrites import LOOK_AGAIN_NS, PodWrites
from chainsched.model.bookings import Booking, Pod, Stage
from chainsched.model.resources import excess, total
from chainsched.model.units import SECOND

Action = Callable[[], Awaitable[None]]


class PodWork:
    def __init__(self, books: Books, writes: PodWrites, *, direct: bool) -> None:
        self._books, self._writes, self._direct = books, writes, direct

    def actions(self, entry: Entry, now_ns: int) -> list[Action]:
        """What to do next; all of it may run at once."""
        booking, move = entry.record.booking, entry.record.move
        booked = {name for each in entry.record.bookings for name in each.pod_names}
        entry.refused = {name: refusal for name, refusal in entry.refused.items() if name in booked}
        actions: list[Action] = [
            partial(self._writes.delete, entry, pod)
            for pod in entry.pods.values()
            if self._stays(entry, pod) and (pod.name not in booked or (pod.finished and _may_restart(entry, now_ns)))
        ]
        if booking and not (move and move.stage is Stage.REPLACING):
            actions += self._start(entry, booking, now_ns)
        at_rest = not actions and not move and entry.pods.keys() <= booked
        if at_rest and entry.setbacks.sample and now_ns >= entry.setbacks.until_ns:
            return [partial(self._writes.sound_out, entry, entry.setbacks.sample)]
        if not booking or not move:
            return actions

        old = pods_to_retire(entry)
        evictions = [pod for pod in old if self._stays(entry, pod) and not pod.finished]
        if move.stage is not Stage.RETIRING:
            shared = {at for at, name in enumerate(move.other.pod_names) if name in booking.pod_names}
            skip = shared if move.stage is Stage.STARTING else self._waiting(entry, booking, move.other, old)
            actions += self._start(entry, move.other, now_ns, skip)
        if move.stage is Stage.STARTING and not entry.is_ready(move.other):
            return actions
        if move.stage is not Stage.RETIRING and not entry.evictable:
            return [*actions, partial(self._writes.ask_first, entry, move, evictions)] if old else actions
        return actions + [
            partial(self._writes.evict, entry, pod) for pod in evictions if move.stage is not Stage.STARTING
        ]

    @staticmethod
    def _stays(entry: Entry, pod: Pod) -> bool:
        return not pod.terminating and ("remove", pod.uid) not in entry.done

    def _waiting(self, entry: Entry, old: Booking, new: Booking, going: list[Pod]) -> set[int]:
        """A replacement takes the room of the pod at its own position or, if that is too little, of all old ones."""
        if not going:
            return set()
        waiting = {old.pod_names.index(pod.name) for pod in going} | set(range(len(old.pods), len(new.pods)))
        room = self._books.ledger.left_for(entry.key, new.placement.cloudlet)
        starting = (pod.requests for at, pod in enumerate(new.pods) if at not in waiting)
        together = total((*starting, *(pod.requests for pod in going if not pod.finished)))
        return set(range(len(new.pods))) if excess(together, room) else waiting

    def _start(self, entry: Entry, booking: Booking, now_ns: int, skip: set[int] | None = None) -> list[Action]:
        """Pods are made before any is bound: admission may refuse or enlarge one, and only then is that known."""
        actions: list[Action] = []
        wanted = [(at, pod.name) for at, pod in enumerate(booking.pods) if not skip or at not in skip]
        missing = [(at, how) for at, name in wanted if name not in entry.pods and (how := entry.recipe(booking, name))]
        unbound = [
            pod
            for _, name in wanted
            if self._direct and (pod := entry.pods.get(name)) and not pod.node and ("bind", pod.uid) not in entry.done
        ]
        if (missing or unbound) and self._books.overdraft(booking):
            entry.wake_at(now_ns + LOOK_AGAIN_NS)
        elif missing:
            actions += [partial(self._writes.create, entry, booking, at, how) for at, how in missing]
        else:
            actions += [partial(self._writes.bind, entry, pod, booking) for pod in unbound if self._stays(entry, pod)]
        return actions


def _may_restart(entry: Entry, now_ns: int) -> bool:
    """A pod that keeps ending is made again less and less often, as a kubelet does with a container."""
    if now_ns > entry.restarted_ns + 600 * SECOND:
        entry.restarts = 0
    due = entry.restarted_ns + min((SECOND << min(entry.restarts, 10)) - SECOND, 60 * SECOND)
    if now_ns < due:
        entry.wake_at(due)
        return False
    entry.restarts, entry.restarted_ns = entry.restarts + 1, now_ns
    return True
