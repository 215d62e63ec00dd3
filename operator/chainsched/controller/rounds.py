"""Rebalancing rounds: plan on a snapshot, then offer the steps one by one to the live chains."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from chainsched.cluster.clock import Clock
from chainsched.controller.cache import Entry
from chainsched.controller.gains import hopes
from chainsched.controller.loop import Controller
from chainsched.controller.metrics import Metrics
from chainsched.controller.pacing import OnDemand, Pacing
from chainsched.controller.settings import Settings
from chainsched.controller.solving import Problem, Reservation, SolverError
from chainsched.lifecycle.observations import HELD_ROOM, Order, without_held_room
from chainsched.lifecycle.reporting import LOAD_REASONS
from chainsched.lifecycle.step import takes_orders
from chainsched.manifests.status import ADMITTED
from chainsched.model.chains import Chain
from chainsched.model.ledger import Admission
from chainsched.model.units import SECOND
from chainsched.policies.registry import DEFAULT_ARRIVAL_POLICY
from chainsched.policies.sharing.shares import Holder

log = logging.getLogger(__name__)

T = TypeVar("T")
Solve = Callable[[Problem], Awaitable[list[Admission]]]
_CHAINS_AT_A_TIME = 5  # before the extender and the watches get the event loop back


class Rounds:
    def __init__(
        self, controller: Controller, clock: Clock, settings: Settings, metrics: Metrics, solve: Solve
    ) -> None:
        self._controller, self._cache, self._world = controller, controller.cache, controller.cache.world
        self._clock, self._settings, self._metrics, self._solve = clock, settings, metrics, solve
        self._last_input: object = None
        interval_ns = settings.rebalance_interval_ns
        batches = settings.arrival_policy == DEFAULT_ARRIVAL_POLICY and not settings.rebalance_dry_run
        self._pacing = (
            OnDemand(controller, clock, batches=batches) if interval_ns is None else Pacing(interval_ns / SECOND)
        )

    async def run(self) -> None:
        while self._settings.rebalance_interval_ns != 0:
            await self._pacing.until_due()
            try:
                outcome = await self._round()
            except SolverError as error:
                log.warning("a rebalancing round failed", extra={"cause": str(error)})
                outcome, self._last_input = "failed", None
            self._metrics.rounds.labels(outcome).inc()

    async def _round(self) -> str:
        if not self._controller.may_decide:
            return "skipped"
        started = self._clock.monotonic()
        version, problem = await self._snapshot()
        self._pacing.note_planning(self._clock.monotonic() - started)
        waiting = frozenset(chain.key for chain in problem.waiting)
        seen = version, frozenset(problem.movable), waiting, len(problem.overtaken)
        if seen == self._last_input:  # the same question would get the same answer
            return "unchanged"
        self._last_input, started = seen, self._clock.monotonic()
        try:
            steps = await self._solve(problem) if await self._could_gain(problem) else []
        finally:
            self._pacing.note_planning(self._clock.monotonic() - started)
        self._metrics.solve_seconds.observe(self._clock.monotonic() - started)
        holds = [each for each in steps if isinstance(each, Reservation)]
        steps = [each for each in steps if not isinstance(each, Reservation)]

        admitted = {step.chain.key: step.chain.packet_rate for step in steps if step.chain.key not in problem.movable}
        figures = {"gain": sum(admitted.values()), "admissions": len(admitted), "moves": len(steps) - len(admitted)}
        self._metrics.planned_gain.set(figures["gain"])
        self._metrics.planned_moves.set(figures["moves"])
        if not steps:
            self._hold(holds)
            return "unchanged"
        if self._settings.rebalance_dry_run:
            log.info("rebalancing would gain this; dry run", extra=figures)
            return "dry_run"
        self._cache.holding_room = True
        try:
            skipped = await self._carry_out(steps)
            self._hold(holds)
        finally:
            self._cache.holding_room, self._cache.room_freed = False, True
            self._controller.queue.woken.set()
        log.info("rebalanced", extra=figures | {"skipped": skipped})
        return "applied"

    async def _snapshot(self) -> tuple[int, Problem]:
        """With the cache's version. A plan leaves alone any chain that has changed before its turn to be looked at."""
        self._controller.refresh()
        cache, sharing, ledger, shares = self._cache, self._controller.sharing, self._world.ledger, self._world.shares
        version, site, entries = cache.version, ledger.site, list(cache.entries.values())
        records, stored = [each.state.record for each in entries], [each.stored for each in entries]
        charges, holds, tenancy = dict(ledger.charges), dict(sharing.holds), sharing.tenancy()
        charges.pop(HELD_ROOM, None)
        holders = list(shares.holders.values()) if shares else []

        movable, waiting, overtaken = {}, [], []
        async for entry, record, durable in _in_slices(zip(entries, records, stored, strict=True)):
            cache.refresh()
            part = self._part_of(entry) if record is durable is entry.state.record else None
            chain = part.chain if isinstance(part, Admission) else part
            if not chain or (site is not self._world.ledger.site and site.fault(chain)):
                continue
            if isinstance(part, Admission):
                movable[entry.key] = part
                continue
            waiting.append(chain)
            if self._may_hold and not record.hold and self._pacing.may_hold_for(entry):
                overtaken.append(replace(chain, created_ns=max(chain.created_ns or 0, entry.state.held_until_ns)))
        async for pair in _in_slices(zip(records, stored, strict=True) if overtaken and not shares else ()):
            holders += filter(None, [Holder.of_record(site, *pair)])
        latest_ns = max((each.chain.created_ns or 0 for each in holders if each.admitted), default=-1)
        return version, Problem(
            cloudlets=site.cloudlets,
            functions=list(site.functions.values()),
            network=(site.network.switches, site.network.links, site.network.accounting) if site.network else None,
            charges=charges,
            movable=movable,
            waiting=waiting,
            policy=self._settings.rebalance_policy,
            time_limit_seconds=self._settings.rebalance_time_limit_ns / SECOND,
            tenancy=tenancy,
            holders=holders,
            holds=holds,
            overtaken=[each for each in overtaken if (each.created_ns or 0) <= latest_ns],
        )

    @property
    def _may_hold(self) -> bool:
        settings = self._settings
        return bool(settings.hold_timeout_ns and self._controller.sharing.may_hold and not settings.rebalance_dry_run)

    def _part_of(self, entry: Entry) -> Admission | Chain | None:
        """A chain that a plan may move, with its placement, or one that waits for room."""
        record, chain = entry.state.record, _chain_of(entry)
        if not (chain and takes_orders(entry.state, self._cache.observe(entry), self._clock.now_ns())):
            return None
        if record.booking:
            return (
                Admission(chain, record.booking.placement) if chain.movable and self._pacing.may_move(entry) else None
            )
        refusal = record.condition(ADMITTED)
        displacing = record.hold and not record.hold.overtaken
        return chain if refusal and refusal.reason in LOAD_REASONS and not displacing else None

    def _hold(self, reservations: list[Reservation]) -> None:
        until_ns = self._clock.now_ns() + self._settings.hold_timeout_ns
        for each in reservations:
            self._controller.order(each.chain.key, Order(each.placement, hold_until_ns=until_ns))

    async def _could_gain(self, problem: Problem) -> bool:
        if problem.overtaken:
            return True
        ledger = without_held_room(self._world.ledger)
        async for hopeful in _in_slices(hopes(ledger, problem.movable.values(), problem.waiting)):
            if hopeful:
                return True
        return False

    async def _carry_out(self, steps: list[Admission]) -> int:
        """Steps start in order, so none takes room that an earlier one counts on. Returns how many were left out."""
        under_way: list[Entry] = []
        skipped, timeout = 0, self._settings.move_timeout_ns / SECOND
        for step in steps:
            deadline = self._clock.monotonic() + 3 * timeout
            while (entry := self._cache.entries.get(step.chain.key)) and _is_still(entry, step):
                under_way = [each for each in under_way if self._is_changing(each)]
                ready, waited = self._controller.may_decide and not self._is_changing(entry), not entry.stored.booking
                if ready and self._controller.order(entry.key, Order(step.placement)):
                    self._metrics.gained.inc(step.chain.packet_rate * waited)
                    if entry.state.record.move:
                        self._pacing.note_move(entry)
                    under_way.append(entry)
                    await asyncio.sleep(0)
                    break
                hopeless = ready and not under_way and len(self._world.moving) < self._settings.max_moves
                if hopeless or self._clock.monotonic() > deadline:
                    skipped += 1
                    break
                await self._progress()
            else:
                skipped += 1
        deadline = self._clock.monotonic() + timeout
        while any(map(self._is_changing, under_way)) and self._clock.monotonic() < deadline:
            await self._progress()
        return skipped

    def _is_changing(self, entry: Entry) -> bool:
        return self._controller.is_busy(entry.key) or entry.key in self._world.moving

    async def _progress(self) -> None:
        self._controller.passed.clear()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._controller.passed.wait(), timeout=1)


async def _in_slices(items: Iterable[T]) -> AsyncIterator[T]:
    for count, item in enumerate(items):
        if count % _CHAINS_AT_A_TIME == 0:
            await asyncio.sleep(0)
        yield item


def _chain_of(entry: Entry) -> Chain | None:
    request = entry.request
    return entry.state.surcharged(request.chain) if request and request.chain and not request.deleting else None


def _is_still(entry: Entry, step: Admission) -> bool:
    """Whether the chain is the one that the plan was made for, and not where the plan wants it yet."""
    record = entry.state.record
    there = record.booking is not None and record.booking.placement == step.placement
    return _chain_of(entry) == step.chain and not record.final and not there
