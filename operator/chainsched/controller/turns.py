"""Which waiting chains are offered room, and in what order."""

import asyncio
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from chainsched.cluster.clock import Clock
from chainsched.controller.cache import Cache, Entry, Freed
from chainsched.manifests.status import ADMITTED
from chainsched.model.ledger import Ledger
from chainsched.model.reasons import Reason
from chainsched.policies.sharing.order import in_turn, tier
from chainsched.policies.sharing.shares import Shares

# For a chain with one of these, no cloudlet would do even if it were empty.
_BEYOND_ROOM = (Reason.AFFINITY, Reason.NODE_SELECTOR, Reason.TAINT, Reason.UNREACHABLE, Reason.DELAY_BOUND)
_REST = 3  # after a sweep, rest this many times as long as it took


class Turns:
    """When room appears, a sweep offers it to the chains that wait. Newcomers get theirs after that."""

    def __init__(self, cache: Cache, clock: Clock, look_at: Callable[[str], object], wake: Callable[[], None]) -> None:
        self._cache, self._now, self._look_at, self._wake = cache, clock.monotonic, look_at, wake
        self._newcomers: dict[str, Entry] = {}
        self._returning: dict[str, None] = {}  # those of them that were admitted once
        self._sweep: Iterator[None] | None = None  # one chain at a time
        self._sweep_seconds = self._rested = 0.0

    @property
    def are_due(self) -> bool:
        return self._sweep is not None or self._may_sweep

    def enlist(self, key: str) -> bool:
        """Whether the chain wants nothing but room, and so has to wait for its turn."""
        if (entry := self._cache.entries.get(key)) and _wants_room(entry):
            self._newcomers[key] = entry
            if entry.stored.admitted_ns is not None:
                self._returning[key] = None
            return True
        return False

    def take(self, deadline: float) -> None:
        """Look at chains in their turn until the deadline, and at one at least."""
        if not self._sweep and self._may_sweep:
            self._sweep, self._sweep_seconds = self._start_sweep(), 0
        for key in self._newcomers_due():
            del self._newcomers[key]
            self._returning.pop(key, None)
            self._look_at(key)
            if self._now() >= deadline:
                self._wake()
                break
        if self._sweep:
            started = self._now()
            unfinished = any(self._now() >= deadline for _ in self._sweep)
            self._sweep_seconds += self._now() - started
            if not unfinished:
                self._sweep, self._rested = None, self._now() + (rest := self._sweep_seconds * _REST)
                asyncio.get_running_loop().call_later(rest + 0.002, self._wake)

    @property
    def _may_sweep(self) -> bool:
        return bool(self._cache.room_freed or self._cache.freed) and self._now() >= self._rested

    def _newcomers_due(self) -> Iterator[str]:
        """Only the urgent go ahead of a sweep. With no tenants to rank, a long line is not sorted for each few."""
        shares, owed = self._cache.world.shares, self._sweep or self._cache.room_freed
        if shares:
            due = [each for each in self._newcomers.values() if not owed or _is_urgent(each, shares)]
            yield from _in_order(due, shares)
        while self._newcomers and not (shares or owed):
            yield next(iter(self._returning or self._newcomers))

    def _start_sweep(self) -> Iterator[None]:
        cache, newcomers = self._cache, self._newcomers
        freed = None if cache.room_freed or cache.world.shares else cache.freed
        cache.room_freed, cache.freed, self._newcomers, self._returning = False, Freed(), {}, {}
        waiting = [cache.entries[key] for key in cache.in_order(cache.census.waiting | newcomers.keys())]

        def offer(key: str) -> None:
            entry = cache.entries.get(key)
            if entry and (freed is None or key in newcomers or _may_gain(entry, cache.world.ledger, freed)):
                self._look_at(key)

        return map(offer, _in_order(waiting, cache.world.shares))


def _in_order(entries: Iterable[Entry], shares: Shares | None) -> Iterator[str]:
    """Among equals, those that were admitted once come first, and the rest stay in order of arrival."""
    ranked = []
    for entry in sorted(entries, key=lambda each: each.stored.admitted_ns is None):
        chain = entry.request and entry.request.chain
        if shares and chain and not entry.stored.booking:
            ranked.append(chain)
        else:
            yield entry.key
    if shares:
        yield from (chain.key for chain in in_turn(shares, ranked))


def _wants_room(entry: Entry) -> bool:
    """Whether all that its next step can do is to admit it or say why not."""
    record, request = entry.state.record, entry.request
    idle = record is entry.stored and not (record.booking or record.hold or record.final or entry.pods)
    return bool(idle and request and request.chain and not request.deleting)


def _may_gain(entry: Entry, ledger: Ledger, freed: Freed) -> bool:
    """Whether that room could change the answer that a waiting chain was given."""
    chain, said = entry.request and entry.request.chain, entry.stored.condition(ADMITTED)
    if not (chain and said and _wants_room(entry)) or entry.state.backoffs or entry.state.additions:
        return True
    if said.reason in _BEYOND_ROOM:
        return False
    if said.reason != Reason.CAPACITY and (said.reason != Reason.RULES or freed.rules):
        return True
    places = [ledger.site.index[name] for name in freed.nodes if name in ledger.site.index]
    return any(np.isin(each.cloudlets[ledger.room(each)], places).any() for each in ledger.candidates(chain))


def _is_urgent(entry: Entry, shares: Shares) -> bool:
    """Whether it is within a guarantee or above the usual priority."""
    chain = entry.request.chain if entry.request else None
    return chain is not None and tier(shares, chain) < (True, -shares.tenancy.default.value)
