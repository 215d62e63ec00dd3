"""Requests to the API server, within a rate limit."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from enum import Enum, auto
from http import HTTPStatus

import aiohttp
from aiohttp.abc import AbstractStreamWriter
from pydantic_core import from_json, to_json

from chainsched.errors import ClusterError
from chainsched.manifests import names
from chainsched.manifests.fields import Json

# A watch is renewed this often, and given up a little later, so that one that died in silence is soon noticed.
WATCH_SECONDS = 30
WATCH_PATIENCE_SECONDS = 40
_PAGE = 500
_BUSY_REQUESTS, _BUSY_SECONDS = 16, 0.2
_REQUEST_TIMEOUT = aiohttp.ClientTimeout(total=30, sock_connect=5)
_WATCH_TIMEOUT = aiohttp.ClientTimeout(total=WATCH_PATIENCE_SECONDS, sock_connect=5)


class ApiError(ClusterError):
    """The API server said no, or with status 0, said nothing."""

    def __init__(self, status: int, message: str, causes: tuple[str, ...] = (), retry_after: float = 0) -> None:
        super().__init__(message)
        self.status = status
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


class Lane(Enum):
    """Each lane has its own connections, so that none can hold up another."""

    LEASE = auto()  # outside the rate limit: a busy leader must still renew
    PROMPT = auto()  # someone is waiting for the answer
    PLACING = auto()  # on the way to a running pod
    REPORTING = auto()  # statuses and Events that reserve and release nothing


# A busy API server shares its time among the requests that it holds, so with few connections placing would fall behind
# the kubelets' reports on the pods just placed.
_CONNECTIONS = {Lane.LEASE: 4, Lane.PROMPT: 32, Lane.PLACING: 64, Lane.REPORTING: 3}


def path_of(kind: str, namespace: str | None = None, name: str | None = None) -> str:
    if kind in names.PLURALS:
        root, plural = f"/apis/{names.API_VERSION}", names.PLURALS[kind]
    else:
        root, plural = "/apis/coordination.k8s.io/v1" if kind == "Lease" else "/api/v1", f"{kind.lower()}s"
    return "/".join(filter(None, (root, namespace and f"namespaces/{namespace}", plural, name)))


class _GuardedBody(aiohttp.BytesPayload):
    """Asks once more with the connection open. A process can be frozen during a TLS handshake as well as before."""

    def __init__(self, value: bytes, guard: Callable[[], None]) -> None:
        super().__init__(value)
        self._guard = guard

    async def write_with_length(self, writer: AbstractStreamWriter, content_length: int | None) -> None:
        self._guard()
        await super().write_with_length(writer, content_length)


class Api:
    def __init__(self, session: aiohttp.ClientSession, server: str, *, qps: float = 0, burst: int = 1) -> None:
        """A `qps` of 0 sets no limit."""
        self._session, self.server = session, server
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
            text = None if body is None else to_json(body)
            data = _GuardedBody(text, guard) if text and guard else text
            kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
            if guard:
                guard()
            async with self._send(method, path, data, params, {"Content-Type": kind}, _REQUEST_TIMEOUT) as response:
                return _decode(await response.read())

    async def pages(self, path: str) -> AsyncIterator[Json]:
        """One consistent list, in pieces small enough that a large cluster is never in memory at once."""
        params = {"limit": str(_PAGE)}
        while True:
            page = await self.request("GET", path, params=params)
            yield page
            if not (token := page["metadata"].get("continue")):
                return
            params["continue"] = token

    async def watch(self, path: str, since: int) -> AsyncGenerator[list[Json]]:
        """Events in the batches in which they arrive. The first batch is empty and says that the watch is open."""
        params = {"watch": "true", "allowWatchBookmarks": "true", "timeoutSeconds": str(WATCH_SECONDS)}
        async with self._send(
            "GET", path, None, params | {"resourceVersion": str(since)}, {}, _WATCH_TIMEOUT
        ) as stream:
            yield []
            rest = b""
            async for chunk in stream.content.iter_any():
                *lines, rest = (rest + chunk).split(b"\n")
                yield [_decode(line) for line in lines if line]

    @property
    def is_busy(self) -> bool:
        """Whether requests that place pods have been many at once just now."""
        return time.monotonic() < self._busy_until

    @contextlib.asynccontextmanager
    async def _turn(self, lane: Lane) -> AsyncIterator[None]:
        async with self._lanes[lane]:
            self._under_way[lane] += 1
            try:
                if lane is Lane.PLACING and self._under_way[lane] >= _BUSY_REQUESTS:
                    self._busy_until = time.monotonic() + _BUSY_SECONDS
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
        now = time.monotonic()
        slot = max(self._next_slot, now - self._allowance)
        self._next_slot = slot + self._interval
        if slot > now:
            await asyncio.sleep(slot - now)

    @contextlib.asynccontextmanager
    async def _send(
        self,
        method: str,
        path: str,
        data: bytes | _GuardedBody | None,
        params: Mapping[str, str] | None,
        headers: Mapping[str, str],
        limit: aiohttp.ClientTimeout,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        try:
            async with self._session.request(
                method, self.server + path, data=data, params=params, headers=headers, timeout=limit
            ) as response:
                if response.status >= HTTPStatus.MULTIPLE_CHOICES:
                    raise _error(response, await response.text(errors="replace"))
                yield response
        except (aiohttp.ClientError, OSError) as error:
            raise ApiError(0, str(error) or "no answer in time") from error


def _decode(text: bytes) -> Json:
    """Twice as quick as the standard library, and it shares repeated strings, which a large cluster is full of."""
    try:
        body: Json = from_json(text)
    except ValueError as error:
        raise ApiError(0, f"the answer is not JSON: {error}") from None
    return body


def _error(response: aiohttp.ClientResponse, text: str) -> ApiError:
    try:
        status = from_json(text)
        message = status["message"]
        causes = tuple(cause.get("reason", "") for cause in (status.get("details") or {}).get("causes") or ())
    except (ValueError, LookupError, TypeError):
        message, causes = text.strip()[:200] or f"HTTP {response.status}", ()
    wait = response.headers.get("Retry-After", "")
    return ApiError(response.status, message, causes, min(int(wait), 60) if wait.isdecimal() else 0)


async def check_cluster(api: Api, *, patience_seconds: float = 2) -> None:
    """Raises a `ClusterError` that says what to do unless the cluster answers and serves the three kinds."""
    deadline = time.monotonic() + patience_seconds
    for kind, plural in names.PLURALS.items():
        while True:
            try:
                await api.request("GET", path_of(kind), params={"limit": "1"})
                break
            except ApiError as error:
                advice = _advice(error, api.server, f"{plural}.{names.GROUP}")
                # A server that is only busy gets longer: giving up would not make it less so.
                if time.monotonic() > deadline + (0 if error.status < HTTPStatus.TOO_MANY_REQUESTS else 60):
                    raise ClusterError(advice) from None
                await asyncio.sleep(0.25)


def _advice(error: ApiError, server: str, resource: str) -> str:
    match error.status:
        case HTTPStatus.NOT_FOUND:
            return f"The CRD {resource} is not installed. Install the CRDs with: chainsched crds | kubectl apply -f -"
        case HTTPStatus.UNAUTHORIZED:
            return f"The cluster at {server} does not accept these credentials. Log in again, or check --kubeconfig."
        case HTTPStatus.FORBIDDEN:
            return f"This account may not list {resource}. Grant it the operator's role. The cluster said: {error}"
    return f"Cannot reach the cluster at {server} ({error}). Check that it is running, and --kubeconfig and --context."
