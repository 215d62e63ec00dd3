"""Keeping mirrors up to date: kopf watches chainsched's own kinds, and plain streams watch nodes and pods.

Pods are most of a cluster's events, and a plain stream handles them in about half the time.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import aiohttp
import kopf

from chainsched.control.api import WATCH_PATIENCE_SECONDS, WATCH_SECONDS, Api, ApiError
from chainsched.control.connection import Connection
from chainsched.control.mirror import Mirror
from chainsched.manifests import names
from chainsched.manifests.fields import Json

log = logging.getLogger(__name__)

# Left to itself kopf looks up the user's name, which a container's user may not have.
_NO_PEER: Any = names.SCHEDULER_NAME


async def follow(
    connection: Connection, api: Api, mirrors: Sequence[Mirror[Any]], claim_signals: Callable[[], None]
) -> None:
    """Runs until cancelled. kopf takes over SIGINT and SIGTERM whenever it starts; `claim_signals` takes them back."""
    own = [mirror for mirror in mirrors if mirror.kind in names.PLURALS]
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_keep_kopf_running(connection, own, claim_signals))
        for mirror in mirrors:
            tasks.create_task(mirror.keep_listed(api))
            if mirror not in own:
                tasks.create_task(_stream(api, mirror))


async def _stream(api: Api, mirror: Mirror[Any]) -> None:
    """The server ends a watch with no error when its time is up or the watcher falls behind; it then resumes.

    After an error it lists again instead. A resumed watch gives no sign of having caught up, and until it had, the
    leader would be deciding without the pods that were bound meanwhile.
    """
    delay = 0.05
    while True:
        mirror.invalidate()
        await mirror.listed_since(0)
        version, started = mirror.floor, time.monotonic()
        try:
            while True:
                async with contextlib.aclosing(api.watch(mirror.path, version)) as batches:
                    async for batch in batches:
                        version = _apply(mirror, batch) or version
                        mirror.note_watch(working=True)
                await asyncio.sleep(0.01)
        except ApiError as error:
            mirror.note_watch(working=False)
            delay = min(delay * 2, 3) if time.monotonic() - started < WATCH_SECONDS else 0.05
            if delay > 1:
                log.warning("cannot watch", extra={"kind": mirror.kind, "cause": str(error)})
            await asyncio.sleep(max(delay, error.retry_after))


def _apply(mirror: Mirror[Any], events: list[Json]) -> int | None:
    """The version to resume from, if there was an event."""
    for event in events:
        body = event["object"]
        if event["type"] == "ERROR":
            raise ApiError(body.get("code", 0), body.get("message", "the watch failed"))
        if event["type"] != "BOOKMARK":
            mirror.apply(body, deleted=event["type"] == "DELETED")
    return int(events[-1]["object"]["metadata"]["resourceVersion"]) if events else None


async def _keep_kopf_running(
    connection: Connection, mirrors: Sequence[Mirror[Any]], claim_signals: Callable[[], None]
) -> None:
    while True:
        async with connection.session([_observer(mirrors)]) as session:
            # Not `kopf.operator`, which on its way out cancels every task that started after it.
            tasks = await kopf.spawn_tasks(
                registry=_registry(mirrors, kopf.AiohttpSession(server=connection.server, aiohttp_session=session)),
                settings=_settings(),
                standalone=True,  # kopf's peering has no fencing; a Lease decides who leads
                clusterwide=True,
                identity=_NO_PEER,
            )
            claim_signals()
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for mirror in mirrors:
                    mirror.note_watch(working=False)
                for task in tasks:
                    task.cancel()
                outcomes = await asyncio.gather(*tasks, return_exceptions=True)
                await _stop_stragglers()
        cause = next((repr(outcome) for outcome in outcomes if isinstance(outcome, Exception)), "")
        log.warning("the watches stopped and are started again", extra={"cause": cause})
        await asyncio.sleep(0.5)


async def _stop_stragglers() -> None:
    """When one of kopf's watchers fails, it leaves the others running."""

    def is_kopfs(task: asyncio.Task[Any]) -> bool:
        frame = getattr(task.get_coro(), "cr_frame", None)
        return frame is not None and frame.f_globals["__name__"].startswith("kopf.")

    while stragglers := list(filter(is_kopfs, asyncio.all_tasks())):
        for task in stragglers:
            task.cancel()
        await asyncio.wait(stragglers, timeout=0.2)


def _observer(mirrors: Sequence[Mirror[Any]]) -> aiohttp.ClientMiddlewareType:
    """kopf does not say when it lists, and after a 410 it sends no event for what vanished. Its requests tell."""

    async def observe(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        mirror = next((each for each in mirrors if request.url.path.endswith(each.path)), None)
        if mirror is None:
            return await send(request)
        is_watch = "watch" in request.url.query
        if not is_watch:
            mirror.note_watch(working=False)
            # Of its list, kopf needs only the version to watch from. The objects come by the mirror's own, in pages.
            request.url = request.url.update_query(labelSelector=f"{names.GROUP}/on-no-object")
        try:
            response = await send(request)
        except BaseException:
            mirror.note_watch(working=False)
            raise
        if is_watch:
            mirror.note_watch(working=response.ok)
        elif response.ok:
            mirror.invalidate()
        return response

    return observe


def _registry(mirrors: Sequence[Mirror[Any]], credentials: kopf.AiohttpSession) -> kopf.OperatorRegistry:
    """Event handlers alone: the other kinds write annotations, or add a finalizer that would block an uninstall."""
    registry = kopf.OperatorRegistry()

    async def login(**_: Any) -> kopf.AiohttpSession:
        return credentials

    async def forward(**given: Any) -> None:
        event = given["event"]
        if event["type"] in ("ADDED", "MODIFIED", "DELETED"):
            given["param"].apply(event["object"], deleted=event["type"] == "DELETED")

    kopf.on.login(registry=registry)(login)
    for mirror in mirrors:
        kopf.on.event(names.GROUP, names.VERSION, names.PLURALS[mirror.kind], param=mirror, registry=registry)(forward)
    return registry


class _NoDiffBase(kopf.DiffBaseStorage):
    """kopf copies and compares each object for the sake of change handlers, even when there are none."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.persistence.finalizer = f"{names.GROUP}/unused"  # kopf strips its finalizer from whatever it watches
    settings.persistence.diffbase_storage = _NoDiffBase()
    settings.posting.enabled = False
    settings.scanning.disabled = True
    settings.process.ultimate_exiting_timeout = None
    settings.queueing.exit_timeout = 0.1
    settings.queueing.idle_timeout = 0.5
    settings.networking.connect_timeout = 5
    settings.networking.error_backoffs = (0.1, 0.2, 0.5, 1, 2, 3, 3, 3)
    settings.watching.server_timeout = WATCH_SECONDS
    settings.watching.client_timeout = WATCH_PATIENCE_SECONDS
    return settings
