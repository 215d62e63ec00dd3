"""Feeding an informer from kopf, for a kind with few objects.

kopf gives every object a task and a queue, and keeps a record of it. For thousands of objects, or a burst of changes,
an informer's own stream takes half the time and less memory.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any

import aiohttp
import kopf

from chainsched.cluster.client import WATCH_PATIENCE, Client
from chainsched.cluster.connection import Connection
from chainsched.cluster.informer import Informer
from chainsched.cluster.process import until_first

log = logging.getLogger(__name__)

_NO_PEER: Any = "chainsched"  # left to itself kopf looks up the user's name, which a container's user may not have


async def follow(
    connection: Connection, client: Client, informer: Informer[Any], claim_signals: Callable[[], None]
) -> None:
    """Runs until cancelled. Each kind gets a kopf of its own: when one of its watchers fails it abandons the others.

    kopf takes over SIGINT and SIGTERM whenever it starts, and `claim_signals` takes them back.
    """

    async def keep_running() -> None:
        while True:
            await informer.relist()  # which waits out an outage
            cause = await _run_kopf(connection, informer, client.watch_seconds, claim_signals)
            log.warning("cannot watch", extra={"kind": informer.resource.kind, "cause": cause})
            await asyncio.sleep(0.5)

    await until_first(informer.keep_listed(client), keep_running())


async def _run_kopf(
    connection: Connection, informer: Informer[Any], watch_seconds: int, claim_signals: Callable[[], None]
) -> str:
    """Returns why it stopped."""
    registry, observer = kopf.OperatorRegistry(), _Observer(informer, watch_seconds * WATCH_PATIENCE)
    sessions, credentials = contextlib.AsyncExitStack(), None

    async def log_in(**_: Any) -> kopf.AiohttpSession:
        nonlocal credentials
        credentials = await connection.credentials(credentials)  # kopf asks again only after a 401
        await sessions.aclose()
        session = await sessions.enter_async_context(connection.session(credentials, trace_configs=[observer.trace]))
        return kopf.AiohttpSession(server=connection.server, aiohttp_session=session)

    async def forward(event: Any, **_: Any) -> None:
        if event["type"] == "DELETED":
            informer.apply(event["object"], deleted=True)
        elif event["type"]:  # else it is from kopf's list, and the informer makes its own
            await informer.apply_large(event["object"])

    kopf.on.login(registry=registry)(log_in)
    # An event handler alone: the other kinds write annotations, or add a finalizer that would block an uninstall.
    kopf.on.event(informer.resource.api_version, informer.resource.plural, registry=registry)(forward)
    async with sessions:
        # Not `kopf.operator`, which on its way out cancels every task that started after it. Standalone, because kopf's
        # peering has no fencing: a Lease decides who leads.
        tasks = await kopf.spawn_tasks(
            registry=registry, settings=_settings(watch_seconds), standalone=True, clusterwide=True, identity=_NO_PEER
        )
        claim_signals()
        try:
            await asyncio.wait([*tasks, observer.stalled], return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
            informer.note_watch(working=False)
    return next((repr(each) for each in outcomes if isinstance(each, Exception)), "the watch went silent")


class _Observer:
    """kopf does not say whether it is watching, and when it lists again after a 410 it sends no
    event for what has vanished. The requests that go through the session we gave it tell both.
    """

    def __init__(self, informer: Informer[Any], patience_seconds: float) -> None:
        self._informer, self._patience, self._loop = informer, patience_seconds, asyncio.get_running_loop()
        #: Done when kopf has asked for nothing for too long: its watch has died in silence, or never began.
        self.stalled = self._loop.create_future()
        self._timer = self._loop.call_later(patience_seconds, self.stalled.cancel)
        self._under_way = 0
        self.trace = aiohttp.TraceConfig()
        self.trace.on_request_start.append(self._note_start)
        self.trace.on_request_end.append(self._note)
        self.trace.on_request_exception.append(self._note)

    async def _note_start(self, *_: object) -> None:
        self._under_way += 1
        self._allow(self._patience)

    def _allow(self, seconds: float) -> None:
        self._timer.cancel()
        self._timer = self._loop.call_later(seconds, self.stalled.cancel)

    async def _note(self, _session: object, _context: object, request: Any) -> None:
        answered = isinstance(request, aiohttp.TraceRequestEndParams) and request.response.ok
        watching = answered and "watch" in request.url.query
        self._under_way -= 1
        self._allow(self._patience if watching or self._under_way else 5)
        if answered and not watching and request.url.path.endswith(self._informer.resource.path()):
            self._informer.invalidate()
        self._informer.note_watch(working=watching)


class _NoEssence(kopf.AnnotationsDiffBaseStorage):
    """kopf copies each object twice to find what has changed, which takes 0.2 s for a large one. No handler asks."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}


def _settings(watch_seconds: int) -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.persistence.finalizer = "chainsched.io/unused"  # kopf strips its finalizer from whatever it watches
    settings.persistence.diffbase_storage = _NoEssence()
    settings.posting.enabled = False
    settings.scanning.disabled = True
    settings.process.ultimate_exiting_timeout = None
    settings.queueing.exit_timeout = 0.1
    settings.networking.connect_timeout = 5
    settings.networking.error_backoffs = (0.1, 0.2, 0.5, 1)
    settings.watching.server_timeout = watch_seconds
    return settings
