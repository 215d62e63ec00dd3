"""The client's requests as HTTP."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping
from http import HTTPStatus

import aiohttp
from aiohttp.abc import AbstractStreamWriter
from aiohttp_socks import ProxyConnectionError, ProxyError, ProxyTimeoutError
from pydantic_core import from_json, to_json

from chainsched.cluster.client import WATCH_PATIENCE, ApiError
from chainsched.cluster.kubeconfig import Credentials
from chainsched.cluster.resources import Json

_REQUEST_SECONDS = 30
# Answers and events come in heaps. Taking in one heap at a stretch would keep the extender waiting for 100 ms.
_AT_A_TIME = 8
_FAILURES = (aiohttp.ClientError, OSError, EOFError, ProxyError, ProxyConnectionError, ProxyTimeoutError)


class _GuardedBody(aiohttp.BytesPayload):
    """Asks once more with the connection open. A process can be frozen during a TLS handshake as well as before."""

    def __init__(self, value: bytes, guard: Callable[[], None]) -> None:
        super().__init__(value)
        self._guard = guard

    async def write_with_length(self, writer: AbstractStreamWriter, content_length: int | None) -> None:
        self._guard()
        await super().write_with_length(writer, content_length)


class HttpTransport:
    def __init__(
        self,
        session: aiohttp.ClientSession,
        server: str,
        log_in: Callable[[Credentials | None], Awaitable[Credentials]],
    ) -> None:
        """`log_in` is given the credentials that were rejected, if any."""
        self._session, self._server, self._log_in = session, server, log_in
        self._handing_over = asyncio.Semaphore(_AT_A_TIME)

    async def request(
        self, method: str, path: str, body: Json | None, params: Mapping[str, str], guard: Callable[[], None] | None
    ) -> Json:
        async with self._send(method, path, params, _REQUEST_SECONDS, body, guard) as response:
            text = await response.read()
        async with self._handing_over:
            await asyncio.sleep(0)
            return _decode(text)

    async def watch(self, path: str, params: Mapping[str, str]) -> AsyncGenerator[list[Json]]:
        async with self._send("GET", path, params, int(params["timeoutSeconds"]) * WATCH_PATIENCE) as stream:
            yield []
            rest = b""
            async for chunk in stream.content.iter_any():
                *lines, rest = (rest + chunk).split(b"\n")
                for start in range(0, len(lines), _AT_A_TIME):
                    yield [_decode(line) for line in lines[start : start + _AT_A_TIME] if line]
                    await asyncio.sleep(0)

    @contextlib.asynccontextmanager
    async def _send(
        self,
        method: str,
        path: str,
        params: Mapping[str, str],
        seconds: float,
        body: Json | None = None,
        guard: Callable[[], None] | None = None,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        text, rejected = None if body is None else to_json(body), None
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        try:
            while True:
                credentials = await self._log_in(rejected)
                if guard:
                    guard()
                async with self._session.request(
                    method,
                    self._server + path,
                    data=_GuardedBody(text, guard) if text and guard else text,
                    params=params,
                    headers=[("Content-Type", kind), *credentials.headers],
                    ssl=credentials.tls,
                    timeout=aiohttp.ClientTimeout(total=seconds, sock_connect=5),
                ) as response:
                    if response.status < HTTPStatus.MULTIPLE_CHOICES:
                        yield response
                        return
                    if rejected or response.status != HTTPStatus.UNAUTHORIZED:
                        raise _error(response, await response.text(errors="replace"))
                    rejected = credentials
        except _FAILURES as error:
            hung_up = isinstance(error.__cause__ or error, aiohttp.ServerDisconnectedError | ConnectionResetError)
            # aiohttp's own text would give a proxy's address, password and all.
            cause = (
                f"the proxy answered {error.status}" if isinstance(error, aiohttp.ClientHttpProxyError) else str(error)
            )
            raise ApiError(0, cause or "no answer in time", reason="HungUp" * hung_up) from error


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
        message, reason = status["message"], status.get("reason", "")
        causes = tuple(cause.get("reason", "") for cause in (status.get("details") or {}).get("causes") or ())
    except (ValueError, LookupError, TypeError):
        message, reason, causes = text.strip()[:200] or f"HTTP {response.status}", "", ()
    wait = response.headers.get("Retry-After", "")
    return ApiError(response.status, message, causes, min(int(wait), 60) if wait.isdecimal() else 0, reason)
