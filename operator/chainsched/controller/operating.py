"""One replica of the operator, from start to stop."""

import asyncio
import contextlib
import gc
import logging
import sys
import time

from chainsched.cluster.client import Client
from chainsched.cluster.clock import Clock
from chainsched.cluster.connection import Connection, connect
from chainsched.cluster.election import Term
from chainsched.cluster.process import until_first
from chainsched.cluster.replica import Replica
from chainsched.cluster.serving import serving
from chainsched.cluster.slices import in_slices
from chainsched.controller.cache import Cache
from chainsched.controller.extender import Extender
from chainsched.controller.informers import Informers
from chainsched.controller.loop import Controller
from chainsched.controller.metrics import Metrics
from chainsched.controller.mutators import Mutators
from chainsched.controller.nodes import report_mismatches
from chainsched.controller.rounds import Rounds
from chainsched.controller.settings import Settings
from chainsched.controller.solving import solve
from chainsched.lifecycle.observations import World
from chainsched.model.ledger import Ledger
from chainsched.model.site import Site
from chainsched.model.units import SECOND
from chainsched.policies.interface import ArrivalPolicy
from chainsched.policies.registry import arrival_policy

log = logging.getLogger(__name__)

_WORKING_SECONDS, _COLLECTING_SECONDS = 0.1, 0.003  # of CPU time: between collections, and the most for one
_BUSY_PAUSE_SECONDS, _IDLE_PAUSE_SECONDS = 0.05, 0.25  # at rest, waking up is most of what the operator does


async def operate(settings: Settings) -> None:
    """Returns on SIGTERM or SIGINT."""
    sys.setswitchinterval(0.001)  # so that a thread that reads a topology holds the event loop up only briefly
    connection = connect(settings.kubeconfig, settings.context)
    async with connection.client(clock := Clock(), qps=settings.api_qps, burst=settings.api_burst) as client:
        await until_first(Operator(connection, client, clock, settings).run(), _collect_garbage())


async def _collect_garbage() -> None:
    """Little and often. Python goes by how much the heap has grown, and so lets objects that replace others pile up.

    Survivors are set aside once they are many, or each collection would walk the whole cluster while the extender
    waits. Reference counts still free them. Only a term's controller is a large cycle, which the next term collects.
    """
    gc.disable()
    due = looked = 0.0
    while True:
        if (started := time.process_time()) >= due:
            gc.collect()
            if time.process_time() - started > _COLLECTING_SECONDS:
                gc.freeze()
            due = time.process_time() + _WORKING_SECONDS
        idle, looked = started - looked < _COLLECTING_SECONDS, started
        await asyncio.sleep(_IDLE_PAUSE_SECONDS if idle else _BUSY_PAUSE_SECONDS)


class Operator:
    def __init__(self, connection: Connection, client: Client, clock: Clock, settings: Settings) -> None:
        self._client, self._clock, self._settings = client, clock, settings
        self._informers, self._mutators = Informers(clock, direct=settings.binding == "direct"), Mutators(clock)
        self._metrics = Metrics(self._leading)
        self._controller: Controller | None = None
        self._has_led = False
        self._replica = Replica(
            connection,
            client,
            clock,
            [*self._informers.all, *(self._mutators.informers if settings.binding == "direct" else ())],
            through_kopf=[self._informers.functions, self._informers.topologies],
            lease_name=settings.lease_name,
            lease_namespace=settings.lease_namespace,
            lease_seconds=settings.lease_duration_ns / SECOND,
        )
        self._informers.revisions.namespace = self._replica.namespace

    async def run(self) -> None:
        settings = self._settings
        async with contextlib.AsyncExitStack() as servers:
            if settings.binding == "extender":
                extender = Extender(self._client, self._informers).application()
                await servers.enter_async_context(serving(extender, settings.extender_address, "--extender-address"))
            await self._replica.run(
                self._lead, self._metrics.registry, settings.metrics_address, binding=settings.binding
            )

    async def _lead(self, term: Term) -> None:
        if self._has_led:
            gc.unfreeze()
            gc.collect()  # the last term's controller
            gc.freeze()
        self._has_led, clock, policy = True, self._clock, arrival_policy(self._settings.arrival_policy)
        limits = self._settings.limits(detours=policy.takes_detours)
        world = World(limits=limits, ledger=Ledger(Site((), ())), propose=policy.place, began_ns=clock.now_ns())
        with contextlib.closing(Cache(self._informers, world, clock)) as cache:
            term.catching_up = True
            await in_slices(cache.fill(), clock)
            term.catching_up = False
            await self._control(term, cache, policy)

    async def _control(self, term: Term, cache: Cache, policy: ArrivalPolicy) -> None:
        clock, informers, settings, metrics = self._clock, self._informers, self._settings, self._metrics
        controller = Controller(self._client, clock, informers, cache, policy, self._mutators, term, settings, metrics)
        self._controller = controller
        log.info("leading", extra={"chains": len(cache.entries), "cloudlets": len(cache.world.ledger.site.cloudlets)})
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(controller.run())
                tasks.create_task(controller.catalogue.run())
                tasks.create_task(controller.quotas.run())
                tasks.create_task(controller.recorder.run())
                tasks.create_task(Rounds(controller, clock, settings, metrics, solve).run())
                tasks.create_task(report_mismatches(informers, cache, controller.recorder))
        finally:
            self._controller, term.settled = None, False
            term.end()
            metrics.forget_plan()
            term.settled = await controller.stop(patience_seconds=2)

    def _leading(self) -> tuple[Cache, ArrivalPolicy] | None:
        term, controller = self._replica.election.term, self._controller
        return (controller.cache, controller.policy) if controller and term and term.valid else None
