"""Carrying out the steps. Each switch has a task of its own, so none waits for another's answer."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from chainsched.forwarding.metrics import Metrics
from chainsched.forwarding.ordering import Aim, next_step
from chainsched.forwarding.switches import TABLE_FULL, SwitchError, Switches
from chainsched.forwarding.tables import Change, Table
from chainsched.forwarding.wiring import Outcome

log = logging.getLogger(__name__)


async def wait_for_event(event: asyncio.Event, seconds: float | None) -> None:
    """Returns when the event is set or the time is up, and clears it."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


class Syncer:
    def __init__(
        self,
        switches: Switches,
        metrics: Metrics,
        *,
        resync_seconds: float,
        drain_seconds: float,
        may_write: Callable[[], bool] = lambda: True,
    ) -> None:
        self.tables = {switch: Table() for switch in switches.addresses}
        self.on_outcomes: Callable[[dict[int, Outcome]], None] = lambda _: None  # those of the latest aim, by cookie
        self._switches, self._metrics, self._may_write = switches, metrics, may_write
        self._resync_seconds, self._drain_seconds = resync_seconds, drain_seconds
        self._aim: Aim | None = None
        self._changed = asyncio.Event()
        self._idle: dict[str, asyncio.Future[list[Change]]] = {}
        self._needed: Collection[str] = ()  # the switches that the last step had changes for

    def aim_at(self, aim: Aim) -> None:
        """Until the first call, nothing is written."""
        self._aim = aim
        self._changed.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for switch in self.tables:
                tasks.create_task(self._keep(switch))
            tasks.create_task(self._direct())

    async def _direct(self) -> None:
        drained_at: dict[int, float] = {}
        now = time.monotonic()
        while True:
            soonest = min((moment for moment in drained_at.values() if moment > now), default=None)
            await wait_for_event(self._changed, soonest and soonest - time.monotonic())
            if self._aim is None:
                continue
            now = time.monotonic()
            step = next_step(self._aim, self.tables, {cookie for cookie, moment in drained_at.items() if moment <= now})
            drained_at = {cookie: drained_at.get(cookie, now + self._drain_seconds) for cookie in step.draining}
            for switch, changes in step.changes.items():
                if changes and (idle := self._idle.pop(switch, None)):
                    self.tables[switch].under_way = frozenset(change.entry.cookie for change in changes)
                    idle.set_result(changes)
            self._needed = step.changes.keys()
            self.on_outcomes(step.outcomes)
            await asyncio.sleep(time.monotonic() - now)  # in a large network, one step then takes in many answers

    async def _keep(self, switch: str) -> None:
        table, due = self.tables[switch], 0.0
        while True:
            if time.monotonic() >= due:
                before = replace(table)
                await self._read(switch)
                table.refused, table.full_at = {}, None
                if table != before or switch in self._needed:  # a network at rest costs only its readings
                    self._changed.set()
                due = time.monotonic() + self._resync_seconds
            work = self._idle[switch] = asyncio.get_running_loop().create_future()
            await asyncio.wait([work], timeout=due - time.monotonic())
            self._idle.pop(switch, None)
            if work.done():
                if not self._may_write():
                    return
                await self._write(switch, work.result())
                table.under_way = frozenset()
                self._changed.set()

    async def _read(self, switch: str) -> None:
        table = self.tables[switch]
        try:
            entries = await self._switches.read(switch)
        except SwitchError as error:
            if not table.trouble:
                log.warning("cannot reach a switch", extra={"switch": switch, "cause": str(error)})
            table.trouble = str(error)
            self._metrics.errors.labels("unreachable").inc()
        else:
            if table.trouble:
                log.info("a switch answers again", extra={"switch": switch})
            table.load(entries)

    async def _write(self, switch: str, changes: Sequence[Change]) -> None:
        """Only reading back tells how far a switch got."""
        table, cause = self.tables[switch], "it was accepted, but the table does not show it"
        log.debug("writing", extra={"switch": switch, "changes": list(map(str, changes))})
        try:
            await self._switches.write(switch, changes)
        except SwitchError as error:
            cause = str(error)
        await self._read(switch)
        if table.trouble:
            for change in changes:  # it may or may not have landed, so nothing may build on the rule that was there
                if not isinstance(change.entry.selector, str):
                    table.rules.pop(change.entry.selector, None)
            return
        for change in changes:
            if not table.reflects(change):
                self._note_refusal(switch, change, cause)
                return
            self._metrics.changes.labels(change.operation).inc()

    def _note_refusal(self, switch: str, change: Change, cause: str) -> None:
        table = self.tables[switch]
        log.warning("a switch refused a change", extra={"switch": switch, "change": str(change), "cause": cause})
        self._metrics.errors.labels("table_full" if cause == TABLE_FULL else "refused").inc()
        if cause == TABLE_FULL and table.full_at != table.size:
            table.full_at = table.size
        else:
            table.refused[change] = cause
