"""Keeping the tenants' shares and the held room equal to the chains' records."""

from collections.abc import Callable
from typing import Any

from chainsched.controller.cache import Cache, Entry
from chainsched.controller.informers import Informers
from chainsched.lifecycle.observations import HELD_ROOM
from chainsched.manifests.requests import Request
from chainsched.model.bookings import Hold
from chainsched.model.tenants import Reclaim, Tenancy
from chainsched.policies.sharing.holding import held_room
from chainsched.policies.sharing.shares import Holder, Shares


class Sharing:
    """`World.shares` is None, and costs nothing, while there is no quota and no chain names a class."""

    def __init__(self, informers: Informers, cache: Cache, reclaim: Reclaim, wake: Callable[[], None]) -> None:
        self.holds: dict[str, Hold] = {}
        self.leaving: dict[str, None] = {}  # chains that have pods beside those of their newest booking
        self._informers, self._cache, self._world, self._reclaim = informers, cache, cache.world, reclaim
        self._wake, self._stale = wake, True
        self._ranked: set[str] = set()  # chains that name a class, or that displace others
        self._charged: object = None
        self._subscriptions: list[tuple[list[Any], Callable[..., None]]] = [
            (cache.handlers, self._on_entry),
            (informers.requests.handlers, self._on_request),
            (informers.quotas.handlers, self._on_terms),
            (informers.classes.handlers, self._on_terms),
        ]
        for handlers, handler in self._subscriptions:
            handlers.append(handler)
        for entry in cache.entries.values():
            self._note_rank(entry)
            self._on_entry(entry)
        wake()

    def close(self) -> None:
        for handlers, handler in self._subscriptions:
            handlers.remove(handler)

    def refresh(self) -> None:
        """Call it after the cache's."""
        world, informers = self._world, self._informers
        if not (self._ranked or informers.quotas.objects):
            self._cache.room_freed |= world.shares is not None
            world.shares = None
        elif self._stale or not world.shares:
            world.shares, self._stale = Shares(self.tenancy(), world.ledger.site), False
            for entry in self._cache.entries.values():
                self._on_entry(entry)
            self._cache.version += 1
            self._cache.room_freed = True
        elif world.shares.site is not world.ledger.site:
            world.shares.move_to(world.ledger.site)

    @property
    def may_hold(self) -> bool:
        """CRDs from before ChainQuota have no `status.hold` either."""
        return self._informers.quotas.available

    def tenancy(self) -> Tenancy:
        classes, quotas = self._informers.classes, self._informers.quotas.objects.values()
        fault = None if classes.available else f"chainsched may not list and watch {classes.resource}"
        usable = (each.value for each in quotas if each.value)
        return Tenancy(classes.objects.values(), usable, self._reclaim, classes_fault=fault)

    def holder(self, entry: Entry) -> Holder | None:
        """As in the ledger, nothing is given back before that is stored."""
        return Holder.of_record(self._world.ledger.site, entry.state.record, entry.stored)

    def holds_in_order(self, *, overtaken: bool) -> list[tuple[str, Hold]]:
        """The oldest first, after a restart too."""
        found = (each for each in self.holds.items() if each[1].overtaken == overtaken)
        return sorted(found, key=lambda each: (each[1].until_ns, str(each[1].booking.chain)))

    def keep_held_room(self, *, but_for: str, overtaken: bool) -> None:
        """Charge what is free of the held room, for one step. The cache's next refresh lifts it."""
        if not self.holds and self._charged is None:
            return
        ledger = self._world.ledger
        terms = self._cache.version, but_for in self.holds and but_for, overtaken
        if terms == self._charged and HELD_ROOM in ledger.charges:
            return
        ledger.release(HELD_ROOM)
        holds = self.holds_in_order(overtaken=False) + (self.holds_in_order(overtaken=True) if overtaken else [])
        if holds:
            ledger.record(HELD_ROOM, held_room(ledger, dict(holds), but_for))
        self._charged = terms if holds else None

    def _on_entry(self, entry: Entry) -> None:
        key, record, shares = entry.key, entry.state.record, self._world.shares
        hold = record.hold or entry.stored.hold  # until it is taken up, or its end is stored
        if hold and record.booking and record.booking.placement.cloudlet == hold.booking.placement.cloudlet:
            hold = None
        if not (shares or hold or self.holds):
            return
        if hold != self.holds.get(key):
            self._cache.room_freed |= self.holds.pop(key, None) is not None
            self._cache.version += 1
            self._wake()
            if hold:
                self.holds[key] = hold
            self._cache.has_holds = bool(self.holds)
        self._note_rank(entry)
        if shares is None:
            return
        if entry.stored.booking and not record.booking and key not in self._world.victims:  # a fault took its place
            shares.reclaimed.pop(key, None)
        names = record.booking.pod_names if record.booking else ()
        if record.move or record is not entry.stored or any(name not in names for name in entry.pods):
            self.leaving[key] = None
        else:
            self.leaving.pop(key, None)
        if (holder := self.holder(entry)) != (before := shares.holders.get(key)):
            shares.add(holder) if holder else shares.remove(key)
            self._cache.version += 1
            # One tenant's gain may turn its chains into borrowers, which others may displace.
            self._cache.room_freed |= bool(shares.tenancy.quotas) or before is not None

    def _note_rank(self, entry: Entry) -> None:
        chains = [each.chain for each in entry.state.record.bookings] + [entry.request and entry.request.chain]
        hold = self.holds.get(entry.key)
        if any(each and each.priority_class for each in chains) or (hold and not hold.overtaken):
            self._ranked.add(entry.key)
        else:
            self._ranked.discard(entry.key)

    def _on_request(self, old: Request | None, new: Request | None) -> None:
        if not (old and new and old.generation == new.generation) and (request := new or old):
            self._note_rank(self._cache.entries[request.key])
            if self._world.shares:
                self._world.shares.reclaimed.pop(request.key, None)

    def _on_terms(self, old: object, new: object) -> None:
        if getattr(old, "generation", old) != getattr(new, "generation", new):  # else it is a quota's status
            self._stale = True
            self._wake()
