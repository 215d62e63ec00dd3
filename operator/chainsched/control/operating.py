"""One replica of the operator, from start to stop."""

import asyncio
import contextlib
import gc
import logging
import sys
import time
from typing import Any

from chainsched import __version__
from chainsched.control.api import Api, ApiError, check_cluster
from chainsched.control.books import Books
from chainsched.control.connection import Connection, connect
from chainsched.control.engine import Engine
from chainsched.control.extender import Extender
from chainsched.control.leadership import DeposedError, Election, Term
from chainsched.control.metrics import Metrics
from chainsched.control.mirror import Mirror
from chainsched.control.mutators import Mutators
from chainsched.control.process import Shutdown, until_first
from chainsched.control.rebalancing import Rebalancer
from chainsched.control.serving import monitoring, serving
from chainsched.control.settings import Settings
from chainsched.control.statuses import store_validity
from chainsched.control.view import View
from chainsched.control.watching import follow
from chainsched.model.units import SECOND
from chainsched.policies.interface import ArrivalPolicy

log = logging.getLogger(__name__)

_SILENT_WATCH_SECONDS = 180  # watches are renewed every half minute; after this long, a restart is worth trying


async def operate(settings: Settings) -> None:
    """Returns on SIGTERM or SIGINT."""
    shutdown = Shutdown()
    sys.setswitchinterval(0.001)  # so that a thread that formats metrics holds the event loop up only briefly
    gc.set_threshold(20_000)  # each decoded object is thousands of short-lived ones, and none is in a cycle
    connection = connect(settings.kubeconfig, settings.context)
    async with connection.session() as session:
        api = Api(session, connection.server, qps=settings.api_qps, burst=settings.api_burst)
        await Replica(connection, api, settings).run(shutdown)


class Replica:
    def __init__(self, connection: Connection, api: Api, settings: Settings) -> None:
        self._connection, self._api, self._settings = connection, api, settings
        self._view = View()
        self._mutators = Mutators()
        self._metrics = Metrics(self._leading)
        self._engine: Engine | None = None
        self._writes_ended = True
        # Not the context's namespace: two people's contexts may differ, and there must be one Lease.
        namespace = settings.lease_namespace or (connection.namespace if connection.in_cluster else "default")
        seconds = settings.lease_duration_ns / SECOND
        self._election = Election(api, namespace=namespace, name=settings.lease_name, lease_seconds=seconds)

    async def run(self, shutdown: Shutdown) -> None:
        settings = self._settings
        async with contextlib.AsyncExitStack() as servers:
            health = monitoring(self._metrics.registry, alive=self._why_not_alive, ready=self._why_not_ready)
            await servers.enter_async_context(serving(health, settings.metrics_address, "--metrics-address"))
            if settings.binding == "extender":
                extender = Extender(self._api, self._view).application()
                await servers.enter_async_context(serving(extender, settings.extender_address, "--extender-address"))
            try:
                await until_first(self._work(shutdown), shutdown.asked.wait())
            finally:
                if self._election.term and self._writes_ended:
                    await self._election.resign()
        log.info("stopped")

    async def _work(self, shutdown: Shutdown) -> None:
        await check_cluster(self._api)
        if self._settings.binding == "direct":
            await self._mutators.discover(self._api)
        await self._election.stand()
        identity, binding = self._election.identity, self._settings.binding
        log.info("started", extra={"version": __version__, "identity": identity, "binding": binding})
        watches = follow(
            self._connection, self._api, [*self._view.mirrors, *self._mutators.mirrors], shutdown.claim_signals
        )
        await until_first(watches, self._election.run(), self._lead_when_elected())

    async def _lead_when_elected(self) -> None:
        while True:
            term = await self._election.next_term()
            await until_first(self._lead(term), term.over())
            log.warning("lost the Lease, and stands by")

    async def _lead(self, term: Term) -> None:
        """Nothing survives from an earlier term: all that is decided rests on lists made after this one began."""
        await self._view.listed_since(term.began)
        engine = self._engine = Engine(self._api, self._view, self._mutators, term, self._settings, self._metrics)
        log.info("leading", extra={"chains": len(engine.books.entries), "cloudlets": len(engine.books.site.cloudlets)})
        gc.freeze()  # else each full collection walks the whole cluster while the extender waits
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(engine.run())
                tasks.create_task(engine.recorder.run())
                tasks.create_task(Rebalancer(engine, self._settings, self._metrics).run())
                tasks.create_task(self._report_validity(self._view.functions, term))
                tasks.create_task(self._report_validity(self._view.topologies, term))
        finally:
            self._engine, self._writes_ended = None, False
            term.end()
            self._metrics.forget_plan()
            gc.unfreeze()
            self._writes_ended = await engine.stop(patience_seconds=2)

    async def _report_validity(self, mirror: Mirror[Any], term: Term) -> None:
        changed = asyncio.Event()
        mirror.listeners.append(lambda _old, _new: changed.set())
        while True:
            changed.clear()
            try:
                await store_validity(self._api, mirror, term.guard)
            except DeposedError:
                return
            except ApiError as error:
                log.warning("cannot store a status", extra={"kind": mirror.kind, "cause": str(error)})
                await asyncio.sleep(2)
            else:
                await changed.wait()

    def _leading(self) -> tuple[Books, ArrivalPolicy] | None:
        term, engine = self._election.term, self._engine
        return (engine.books, engine.policy) if engine and term and term.valid else None

    def _why_not_alive(self) -> str | None:
        silent = [each.kind for each in self._view.mirrors if time.monotonic() - each.heard_at > _SILENT_WATCH_SECONDS]
        return f"no working watch of {', '.join(silent)} for {_SILENT_WATCH_SECONDS}s" if silent else None

    def _why_not_ready(self) -> str | None:
        if behind := [mirror.kind for mirror in self._view.mirrors if not mirror.current]:
            return f"still reading {', '.join(behind)}"
        if self._election.term and self._election.term.valid:
            return None if self._engine else "rebuilding the ledger"
        return None if self._election.saw_live_leader else "waiting for the Lease"
