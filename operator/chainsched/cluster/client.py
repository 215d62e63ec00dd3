"""Requests to the API server, within a rate limit."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from enum import Enum, auto
from http import HTTPStatus
from typing import Protocol

from chainsched.cluster.clock import Clock
from chainsched.cluster.resources import Json
from chainsched.errors import ClusterError

# A watch is renewed this often, and given up a little later, so that one that died in silence is soon noticed.
WATCH_SECONDS = 30
WATCH_PATIENCE = 4 / 3
_PAGE = 100  # objects, which take some 20 ms to read
_BUSY_REQUESTS, _BUSY_SECONDS = 16, 0.2


class ApiError(ClusterError):
    """The API server said no, or with status 0, said nothing."""

    def __init__(
        self, status: int, message: str, causes: tuple[str, ...] = (), retry_after: float = 0, reason: str = ""
    ) -> None:
        super().__init__(message)
        self.status = status
        self.reason = reason  # such as AlreadyExists or Conflict, which share a status
        self.causes = causes
        self.retry_after = retry_after

    @property
    def is_refusal(self) -> bool:
        """The request had no effect, and asking again will not help until something changes."""
        return self.status in (HTTPStatus.BAD_REQUEST, HTTPStatus.FORBIDDEN, HTTPStatus.UNPROCESSABLE_ENTITY)

    @property
    def is_outage(self) -> bool:
        """Throttling, silence and expired credentials say nothing about what was asked for."""
        return self.status in (0, HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.UNAUTHORIZED)

    @property
    def is_absence(self) -> bool:
        """The API server is not there, or cannot do its work."""
        return self.status in (0, HTTPStatus.TOO_MANY_REQUESTS) or self.status >= HTTPStatus.INTERNAL_SERVER_ERROR


class Lane(Enum):
    """Each lane has its own connections, so that none can hold up another."""

    LEASE = auto()  # outside the rate limit: a busy leader must still renew
    PROMPT = auto()  # someone is waiting for the answer
    PLACING = auto()  # on the way to a running pod
    BINDING = auto()  # the extender's, which must keep up with the pods that are made
    REPORTING = auto()  # statuses and Events that reserve and release nothing


# A busy API server shares its time among the requests that it holds, so with few connections placing would fall behind
# the kubelets' reports on the pods just placed.
_CONNECTIONS = {Lane.LEASE: 4, Lane.PROMPT: 32, Lane.PLACING: 64, Lane.BINDING: 64, Lane.REPORTING: 3}


class Transport(Protocol):
    """What carries requests to an API server. Both methods raise `ApiError`."""

    async def request(
        self, method: str, path: str, body: Json | None, params: Mapping[str, str], guard: Callable[[], None] | None
    ) -> Json:
        """A PATCH is a merge patch. If it has to wait before it sends, it calls `guard` once more."""

    def watch(self, path: str, params: Mapping[str, str]) -> AsyncGenerator[list[Json]]:
        """Events in the batches in which they arrive. The first batch is empty and says that the watch is open."""


class Client:
    def __init__(
        self, transport: Transport, clock: Clock, *, qps: float = 0, burst: int = 1, watch_seconds: int = WATCH_SECONDS
    ) -> None:
        """A `qps` of 0 sets no limit."""
        self._transport, self._clock, self.watch_seconds = transport, clock, watch_seconds
        self._lanes = {lane: asyncio.Semaphore(count) for lane, count in _CONNECTIONS.items()}
        self._interval = 1 / qps if qps else 0
        self._allowance = (burst - 1) * self._interval
        self._next_slot = self._busy_until = 0.0
        self._under_way = dict.fromkeys(Lane, 0)

    async def request(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        params: Mapping[str, str] | None = None,
        lane: Lane = Lane.PROMPT,
        guard: Callable[[], None] | None = None,
    ) -> Json:
        """`guard` runs after all waiting, just before the request leaves, and stops it by raising."""
        async with self._turn(lane):
            if guard:
                guard()
            return await self._transport.request(method, path, body, params or {}, guard)

    async def pages(self, path: str, selectors: Mapping[str, str] | None = None) -> AsyncIterator[Json]:
        """One consistent list, in pieces small enough that a large cluster is never in memory at once."""
        params = {"limit": str(_PAGE), **(selectors or {})}
        while True:
            page = await self.request("GET", path, params=params)
            yield page
            if not (token := page["metadata"].get("continue")):
                return
            params = params | {"continue": token}

    def watch(self, path: str, since: int, selectors: Mapping[str, str] | None = None) -> AsyncGenerator[list[Json]]:
        params = {"watch": "true", "allowWatchBookmarks": "true", "timeoutSeconds": str(self.watch_seconds)}
        return self._transport.watch(path, {**params, "resourceVersion": str(since), **(selectors or {})})

    @property
    def is_busy(self) -> bool:
        """Whether requests that place pods have been many at once just now."""
        return self._clock.monotonic() < self._busy_until

    @contextlib.asynccontextmanager
    async def _turn(self, lane: Lane) -> AsyncIterator[None]:
        async with self._lanes[lane]:
            self._under_way[lane] += 1
            try:
                if lane in (Lane.PLACING, Lane.BINDING) and self._under_way[lane] >= _BUSY_REQUESTS:
                    self._busy_until = self._clock.monotonic() + _BUSY_SECONDS
                if lane is Lane.REPORTING:
                    await self._give_way()
                if lane is not Lane.LEASE:
                    await self._pace()
                yield
            finally:
                self._under_way[lane] -= 1

    async def _give_way(self) -> None:
        for _ in range(10):  # not for ever: under a steady flood, reports still trickle out
            if self.is_busy:
                await asyncio.sleep(_BUSY_SECONDS)

    async def _pace(self) -> None:
        now = self._clock.monotonic()
        slot = max(self._next_slot, now - self._allowance)
        self._next_slot = slot + self._interval
        if slot > now:
            await asyncio.sleep(slot - now)
