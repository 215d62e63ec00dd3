"""One replica of the long-running mode, from start to stop."""

import asyncio
import logging
import time
from dataclasses import dataclass
from typing import Any

from chainsched import __version__
from chainsched.control.api import Api, check_cluster
from chainsched.control.connection import Connection, connect
from chainsched.control.leadership import Election, Term
from chainsched.control.mirror import Mirror
from chainsched.control.process import Shutdown, until_first
from chainsched.control.serving import monitoring, serving
from chainsched.control.settings import Address
from chainsched.control.view import View
from chainsched.control.watching import follow
from chainsched.forwarding.following import Follower
from chainsched.forwarding.metrics import Metrics
from chainsched.forwarding.reporting import Reporter
from chainsched.forwarding.switches import Switches
from chainsched.forwarding.syncing import Syncer, wait_for_event
from chainsched.forwarding.wiring import Outcome
from chainsched.model.units import SECOND

log = logging.getLogger(__name__)

_LEASE_NAME = "chainsched-flows"
_LEASE_SECONDS = 10
_SILENT_SECONDS = 180


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    kubeconfig: str | None
    context: str | None
    metrics_address: Address
    lease_namespace: str | None
    resync_ns: int
    drain_ns: int


async def keep_switches(switches: Switches, settings: Settings) -> None:
    """Returns on SIGTERM or SIGINT, and leaves the rules where they are."""
    shutdown = Shutdown()
    connection = connect(settings.kubeconfig, settings.context)
    async with connection.session() as session:
        await _Replica(connection, Api(session, connection.server), switches, settings).run(shutdown)


class _Replica:
    def __init__(self, connection: Connection, api: Api, switches: Switches, settings: Settings) -> None:
        self._connection, self._api, self._switches, self._settings = connection, api, switches, settings
        self._view, self._metrics, self._changed = View(), Metrics(), asyncio.Event()
        self._mirrors: tuple[Mirror[Any], ...] = (self._view.requests, self._view.topologies, self._view.nodes)
        for mirror in self._mirrors:
            mirror.listeners.append(lambda _old, _new: self._changed.set())
            mirror.on_recovery = self._changed.set
        namespace = settings.lease_namespace or (connection.namespace if connection.in_cluster else "default")
        self._election = Election(api, namespace=namespace, name=_LEASE_NAME, lease_seconds=_LEASE_SECONDS)

    async def run(self, shutdown: Shutdown) -> None:
        health = monitoring(self._metrics.registry, alive=self._why_not_alive, ready=self._why_not_ready)
        async with serving(health, self._settings.metrics_address, "--metrics-address"):
            try:
                await until_first(self._work(shutdown), shutdown.asked.wait())
            finally:
                if self._election.term:
                    await self._election.resign()
        log.info("stopped")

    async def _work(self, shutdown: Shutdown) -> None:
        await check_cluster(self._api)
        await self._election.stand()
        log.info("started", extra={"version": __version__, "switches": len(self._switches.addresses)})
        watches = follow(self._connection, self._api, self._mirrors, shutdown.claim_signals)
        await until_first(watches, self._election.run(), self._take_turns())

    async def _take_turns(self) -> None:
        while True:
            term = await self._election.next_term()
            try:
                await until_first(self._lead(term), term.over())
            finally:
                self._metrics.tables = None
            log.warning("lost the Lease, and leaves the switches alone")

    async def _lead(self, term: Term) -> None:
        # A chain that has not been listed yet would look deleted, and lose its rules.
        await asyncio.gather(*(mirror.listed_since(term.began) for mirror in self._mirrors))
        follower, reporter = Follower(), Reporter(self._api, self._view.requests, term.guard)
        syncer = Syncer(
            self._switches,
            self._metrics,
            resync_seconds=self._settings.resync_ns / SECOND,
            drain_seconds=self._settings.drain_ns / SECOND,
            may_write=lambda: term.valid,
        )

        def report(progress: dict[int, Outcome]) -> None:
            self._metrics.outcomes = outcomes = follower.outcomes(progress)
            reporter.report(follower.requests, outcomes)

        async def steer() -> None:
            while True:
                began = time.monotonic()
                syncer.aim_at(follower.aim(self._view.site(), self._view.requests.objects))
                await asyncio.sleep(2 * (time.monotonic() - began))  # a burst of changes is taken in together
                await wait_for_event(self._changed, None)

        syncer.on_outcomes, self._metrics.tables, self._metrics.outcomes = report, syncer.tables, {}
        log.info("leading")
        await until_first(steer(), syncer.run(), reporter.run())

    def _why_not_alive(self) -> str | None:
        quietest = min(self._mirrors, key=lambda mirror: mirror.heard_at)
        if time.monotonic() - quietest.heard_at > _SILENT_SECONDS:
            return f"no working watch of {quietest.kind} for {_SILENT_SECONDS}s"
        return None

    def _why_not_ready(self) -> str | None:
        """Switches play no part: restarting this process would not bring one back."""
        for mirror in self._mirrors:
            if not mirror.current:
                return f"still reading {mirror.kind}"
        return None if self._metrics.tables is not None or self._election.saw_live_leader else "waiting for the Lease"
