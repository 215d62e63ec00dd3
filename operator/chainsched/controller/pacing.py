"""When a rebalancing round starts, and what is left for it to decide."""

import asyncio
import contextlib
import math
from collections import deque

from chainsched.cluster.clock import Clock
from chainsched.controller.cache import Entry
from chainsched.controller.loop import Controller
from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Ledger
from chainsched.model.units import SECOND

_LULL_SECONDS, _LONGEST_WAIT_SECONDS = 2, 30  # for requests to stop coming, so that a round sees them all
_SHARE, _SAVED_SECONDS = 0.1, 30  # of the time that planning may take, and how much of it a quiet spell saves up
_LONG_SECONDS = 300  # time alone ends a backoff, or makes a waiting chain worth idle room
_MOVES, _MOVES_SECONDS = 2, 3600  # how often rounds may move one chain's pods
# A burst under pressure: this many newcomers within that time, of which some could run here and were turned away.
_BURST, _BURST_SECONDS, _TURNED_AWAY = 32, 10, 2
_MOST_CHAINS = 2000  # with more, a round takes too long to keep a burst waiting for it


class Pacing:
    """A fixed pause, which is all that bounds the rounds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    async def until_due(self) -> None:
        await asyncio.sleep(self._seconds)

    def may_move(self, entry: Entry) -> bool:
        return True

    def may_hold_for(self, entry: Entry) -> bool:
        return True

    def note_planning(self, seconds: float) -> None:
        pass

    def note_move(self, entry: Entry) -> None:
        pass


class OnDemand(Pacing):
    """A round follows each change, within a tenth of the time and a few moves of each chain."""

    def __init__(self, controller: Controller, clock: Clock, *, batches: bool) -> None:
        """With `batches`, the rest of a burst that does not fit is left to the round, which can choose among it."""
        self._controller, self._cache, self._clock = controller, controller.cache, clock
        self._version, self._rested = -1, -math.inf
        self._moves: dict[str, list[float]] = {}  # when each chain was moved
        self._newcomers: deque[tuple[float, bool]] = deque(maxlen=_BURST)  # when, and whether it was turned away
        self._gathering = False
        self._left_ns = 0  # when a chain last gave up its room
        self._cache.handlers.append(self._on_entry)
        if batches:
            self._cache.world.propose = self._propose

    async def until_due(self) -> None:
        cache, controller, now = self._cache, self._controller, self._clock.monotonic
        if self._gathering:  # whatever the round has left goes back to the arrival policy
            self._gathering, cache.room_freed = False, True
            self._newcomers.clear()
            controller.queue.woken.set()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONG_SECONDS):
                while cache.version == self._version or not controller.may_decide:
                    controller.passed.clear()
                    await controller.passed.wait()
        deadline, calm = now() + _LONGEST_WAIT_SECONDS, False
        while now() < self._rested or not (calm or now() >= deadline):
            edits = cache.edits
            await asyncio.sleep(_LULL_SECONDS)
            calm = edits == cache.edits and controller.is_idle
        self._version = cache.version if controller.may_decide else -1
        since = now() - _MOVES_SECONDS
        recent = ((key, [each for each in times if each > since]) for key, times in self._moves.items())
        self._moves = {key: times for key, times in recent if times}

    def may_move(self, entry: Entry) -> bool:
        return len(self._moves.get(entry.key, ())) < _MOVES

    def may_hold_for(self, entry: Entry) -> bool:
        """While chains only arrive, no room frees, and what is held would merely stand idle."""
        return entry.state.arrived_ns <= max(self._left_ns, self._clock.now_ns() - _LONG_SECONDS * SECOND)

    def note_planning(self, seconds: float) -> None:
        started = self._clock.monotonic() - seconds
        self._rested = max(self._rested, started - _SAVED_SECONDS / _SHARE) + seconds / _SHARE

    def note_move(self, entry: Entry) -> None:
        self._moves.setdefault(entry.key, []).append(self._clock.monotonic())

    def _on_entry(self, entry: Entry) -> None:
        if entry.pods and not entry.state.record.booking:
            self._left_ns = self._clock.now_ns()

    def _propose(self, ledger: Ledger, chain: Chain) -> Placement | None:
        """Tenants have an order of their own, and a chain that fails on rejection cannot wait."""
        cache, place, now = self._cache, self._controller.policy.place, self._clock.monotonic()
        if cache.world.shares or chain.fail_on_rejection or len(cache.entries) > _MOST_CHAINS:
            return place(ledger, chain)
        if self._gathering:
            return None
        placement = place(ledger, chain)
        if not cache.entries[chain.key].stored.conditions:
            self._newcomers.append((now, placement is None and bool(ledger.candidates(chain))))
            burst = len(self._newcomers) == _BURST and now - self._newcomers[0][0] < _BURST_SECONDS
            soon = self._rested < now + _LONGEST_WAIT_SECONDS
            self._gathering = burst and soon and sum(refused for _, refused in self._newcomers) >= _TURNED_AWAY
        return placement
