"""Sending Events, behind everything that matters more."""

import asyncio
import logging
import time
from collections import deque
from http import HTTPStatus

from chainsched.control.api import Api, ApiError, Lane, path_of
from chainsched.control.entries import Event
from chainsched.manifests import names
from chainsched.manifests.fields import format_time
from chainsched.manifests.requests import Request

log = logging.getLogger(__name__)

_BACKLOG = 10_000  # beyond this the oldest are dropped; the conditions say the same


class Recorder:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._queue: deque[tuple[str, str, str | None, Event, int]] = deque(maxlen=_BACKLOG)
        self._waiting = asyncio.Event()

    def record(self, request: Request, event: Event) -> None:
        log.debug(event.message, extra={"chain": str(request), "reason": event.reason})
        # Not the request itself: a backlog would keep an outdated status of every chain in memory.
        self._queue.append((request.namespace, request.name, request.uid, event, time.time_ns()))
        self._waiting.set()

    async def run(self) -> None:
        while await self._waiting.wait():
            self._waiting.clear()
            await asyncio.sleep(0.1)  # the chain's pods go first
            while self._queue:
                await self._send(*self._queue.popleft())

    async def _send(self, namespace: str, name: str, uid: str | None, event: Event, when_ns: int) -> None:
        subject = {"namespace": namespace, "name": name, "uid": uid}
        body = {
            "metadata": {"name": f"{name[:200].rstrip('.-')}.{when_ns:x}"},
            "involvedObject": {"apiVersion": names.API_VERSION, "kind": names.REQUEST_KIND} | subject,
            "type": "Warning" if event.warning else "Normal",
            "reason": event.reason,
            "message": event.message[:1024],
            "source": {"component": names.SCHEDULER_NAME},
            "firstTimestamp": format_time(when_ns),
            "lastTimestamp": format_time(when_ns),
            "count": 1,
        }
        for pause in (0.2, 1, None):
            try:
                await self._api.request("POST", path_of("Event", namespace), body, lane=Lane.REPORTING)
            except ApiError as error:
                if "NamespaceTerminating" in error.causes or error.status in (
                    HTTPStatus.NOT_FOUND,
                    HTTPStatus.CONFLICT,
                ):
                    return
                if pause is None or error.is_refusal:
                    log.warning("cannot send an Event", extra={"chain": f"{namespace}/{name}", "cause": str(error)})
                    return
                await asyncio.sleep(pause)
            else:
                return
