"""Making way for the chains that displace others: reroutes and moves first, and stops only when those have ended."""

from collections.abc import Callable
from dataclasses import dataclass, field

from chainsched.cluster.clock import Clock
from chainsched.controller.cache import Cache, Entry
from chainsched.controller.queue import WorkQueue
from chainsched.controller.sharing import Sharing
from chainsched.lifecycle.moving import is_in_flight
from chainsched.lifecycle.observations import HELD_ROOM, Order, without_held_room
from chainsched.lifecycle.states import Pending
from chainsched.lifecycle.step import takes_orders
from chainsched.model.bookings import Hold, Record, Stage, charge_of
from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import NOTHING, Charge
from chainsched.policies.sharing.decisions import could_displace, why_moved, why_stopped
from chainsched.policies.sharing.displacement import Displacement
from chainsched.policies.sharing.holding import whole_charge
from chainsched.policies.sharing.outlook import Outlook
from chainsched.policies.sharing.victims import lack_of, relief_of

#: Gives a chain an order for the sake of another. Returns whether it took it, or None if it is busy.
Command = Callable[[str, Order, str], bool | None]


@dataclass(slots=True)
class _Progress:
    """Of one displacement. A restart loses it, and works it out again."""

    hold: Hold
    unwilling: set[str] = field(default_factory=set)  # chains that have refused to move for it
    victims: list[str] = field(default_factory=list)


class Displacer:
    def __init__(self, cache: Cache, sharing: Sharing, queue: WorkQueue, clock: Clock, command: Command) -> None:
        self._cache, self._world, self._sharing, self._queue = cache, cache.world, sharing, queue
        self._clock, self._command = clock, command
        self._progress: dict[str, _Progress] = {}
        self._foreseen: tuple[object, Outlook, dict[str, Displacement | None]] | None = None
        cache.handlers.append(self._on_entry)

    def make_room(self, chain: Chain, allows: Callable[[Placement], bool]) -> Placement | None:
        """For `World.make_room`."""
        if not (self._world.shares and could_displace(self._world.shares, chain)):
            return None
        overtaken = (hold for _, hold in self._sharing.holds_in_order(overtaken=True))
        return self._foresee()[0].place(chain, overtaken, allows)

    def advance(self) -> None:
        """Take each displacement as far as it can go now."""
        for key, hold in self._sharing.holds_in_order(overtaken=False) if self._sharing.holds else ():
            entry = self._cache.entries[key]
            if key in self._world.victims or hold != entry.stored.hold or entry.state.record is not entry.stored:
                continue
            if not (room := self._foresee()[1].get(key)):
                self._dismiss(key, "")
            elif entry.state.stage == Pending(hold, cleared=True) and entry.request and not entry.request.deleting:
                self._make_way(key, self._progress.setdefault(key, _Progress(hold)), room)

    def _make_way(self, key: str, progress: _Progress, room: Displacement) -> None:
        world, chain, shares = self._world, progress.hold.booking.chain, self._world.shares
        assert shares
        for move in room.moves:
            order = Order(move.placement, why=why_moved(move.chain, chain), as_admitted=True)
            if not (obeyed := self._command(move.chain.key, order, key)):
                if obeyed is not None and not world.moving:  # else it may be waiting for its turn, or for room
                    progress.unwilling.add(move.chain.key)
                    self._foreseen = None
                    self._queue.woken.set()
                return
        if room.moves or not room.victims or self._awaits_a_move(progress.hold, room):
            return
        for victim in room.victims:
            progress.victims.append(victim.holder.chain.key)
            self._dismiss(victim.holder.chain.key, why_stopped(shares, victim, chain).message)
        shares.note_reclaim(key, room.reclaimed)

    def _awaits_a_move(self, hold: Hold, room: Displacement) -> bool:
        """One that it counts on may yet be undone, and then the stops would have been in vain."""
        ledger, victims = self._world.ledger, {each.holder.chain.key for each in room.victims}
        if self._clock.now_ns() >= hold.until_ns:
            return False
        ledger.release(HELD_ROOM)
        lack = lack_of(ledger, whole_charge(ledger.site, hold))
        return any(relief_of(ledger, key, lack) for key in self._world.moving - victims if key in ledger.charges)

    def _dismiss(self, key: str, message: str) -> None:
        self._world.victims[key] = message
        self._cache.version += 1
        self._queue.add(key)

    def _on_entry(self, entry: Entry) -> None:
        key, victims, holds = entry.key, self._world.victims, self._sharing.holds
        if key in victims and not (entry.stored.booking or entry.state.record.booking or key in holds):
            del victims[key]
        if (progress := self._progress.get(key)) and progress.hold != holds.get(key):
            for victim in self._progress.pop(key).victims:
                victims.pop(victim, None)

    def _foresee(self) -> tuple[Outlook, dict[str, Displacement | None]]:
        world, holds, now_ns = self._world, self._sharing.holds_in_order(overtaken=False), self._clock.now_ns()
        terms = self._cache.version, [now_ns >= hold.until_ns for _, hold in holds]
        if self._foreseen and self._foreseen[0] == terms:
            return self._foreseen[1:]
        assert world.shares
        ledger, shares = without_held_room(world.ledger), world.shares.copy()
        for key in list(self._sharing.leaving):
            if not (entry := self._cache.entries.get(key)):
                del self._sharing.leaving[key]
                continue
            ledger.record(key, self._final_charge(entry))
            if not entry.state.record.booking:
                shares.remove(key)
        for key in world.victims:
            ledger.release(key)
        for key in (*world.victims, *self._sharing.holds):
            shares.remove(key)
        shares.is_budgeted = self._is_budgeted
        outlook, rooms = Outlook(ledger, shares), {}
        for key, hold in holds:
            progress = self._progress.get(key) or _Progress(hold)
            self._queue.add(key)  # the room may be there by now
            if key not in world.victims:
                shares.is_steady = self._steadiness(progress.unwilling, overdue=now_ns >= hold.until_ns)
                rooms[key] = outlook.pursue(hold)
        shares.is_steady = self._steadiness(set(), overdue=False)
        self._foreseen = terms, outlook, rooms
        return outlook, rooms

    def _final_charge(self, entry: Entry) -> Charge:
        """Once its move is over and the pods that it has no use for are gone."""
        record, ledger = entry.state.record, self._world.ledger
        if record.move and not is_in_flight(record):
            return ledger.charges.get(entry.key, NOTHING)
        booking = record.move.other if record.move and record.move.stage is not Stage.RETIRING else record.booking
        staying = [pod for name, pod in entry.pods.items() if booking and name in booking.pod_names]
        return charge_of(ledger.site, [Record(booking=booking)], staying)

    def _is_budgeted(self, key: str) -> bool:
        entry = self._cache.entries[key]
        return bool(self._world.budgets and self._cache.observe(entry).budget_objection(entry.pods.values()))

    def _steadiness(self, unwilling: set[str], *, overdue: bool) -> Callable[[str], bool]:
        def is_steady(key: str) -> bool:
            """A chain in the middle of a move will be."""
            entry = self._cache.entries[key]
            if overdue or key in unwilling:
                return False
            seen = self._cache.observe(entry)
            return key in self._world.moving or takes_orders(entry.state, seen, self._clock.now_ns(), as_admitted=True)

        return is_steady
