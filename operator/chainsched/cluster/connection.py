"""Reaching the API server, and staying logged in. The kubernetes package logs in, and aiohttp, being quicker, sends."""

import asyncio
import contextlib
import logging
import math
import os
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp_socks import ProxyConnector
from yarl import URL

from chainsched import __version__
from chainsched.cluster.client import Client
from chainsched.cluster.clock import Clock
from chainsched.cluster.kubeconfig import Credentials, Kubeconfig, ServiceAccount, existing
from chainsched.cluster.proxies import proxy_for
from chainsched.cluster.transport import HttpTransport
from chainsched.errors import ClusterError

log = logging.getLogger(__name__)

_REREAD_SECONDS = 60  # as kubectl does a tokenFile
_LOGIN_PAUSE_SECONDS = 1
_PLUGIN_PATIENCE_SECONDS = 120
_OPENING_SECONDS = 0.005  # between new connections: the TLS handshakes of a burst's 64 would take 80 ms at a stretch


class Connection:
    def __init__(self, source: Kubeconfig | ServiceAccount) -> None:
        self.server: str = source.server
        self.namespace = source.namespace  # of the context, or of the pod that this runs in
        self.in_cluster = isinstance(source, ServiceAccount)
        self._source, self._proxy = source, proxy_for(URL(self.server), source.proxy, os.environ)
        self._credentials = source.log_in()
        self._clock, self._logged_in_at = Clock(), -math.inf
        self._login: asyncio.Task[None] | None = None

    @contextlib.asynccontextmanager
    async def client(self, clock: Clock, **options: Any) -> AsyncIterator[Client]:
        """The options are those of `Client`."""
        self._clock, self._logged_in_at = clock, clock.now_ns() / 1e9
        async with self.session(trace_configs=[_one_by_one(clock)]) as session:
            yield Client(HttpTransport(session, self.server, self.credentials), clock, **options)

    def session(self, credentials: Credentials | None = None, **options: Any) -> aiohttp.ClientSession:
        """Without credentials, each request must bring its own."""
        proxy, tls = self._proxy, credentials.tls if credentials else True
        connector: aiohttp.BaseConnector
        if proxy and proxy.scheme.startswith("socks"):
            address = proxy.with_scheme("socks5").with_port(proxy.port or 1080)
            connector, proxy = ProxyConnector.from_url(str(address), rdns=True, limit=0, ssl=tls), None
        else:
            connector = aiohttp.TCPConnector(limit=0, ssl=tls)
        headers = [("User-Agent", f"chainsched/{__version__}"), ("Accept-Encoding", "identity")]
        headers += credentials.headers if credentials else ()
        return aiohttp.ClientSession(connector=connector, headers=headers, proxy=proxy, **options)

    async def credentials(self, rejected: Credentials | None = None) -> Credentials:
        """They are renewed ahead of time and in the background, so only a 401 or their expiry makes anyone wait."""
        now, expiry, since = self._clock.now_ns() / 1e9, self._credentials.expiry, self._logged_in_at
        useless = rejected is self._credentials or now >= (expiry or math.inf)
        due = now >= (since + _REREAD_SECONDS if expiry is None else (since + expiry) / 2)
        if (useless or due) and not self._login:
            self._login = asyncio.create_task(self._log_in(max(0, since + _LOGIN_PAUSE_SECONDS - now)))
        if useless and self._login:
            await asyncio.shield(self._login)
        return self._credentials

    async def _log_in(self, pause: float) -> None:
        def work() -> None:
            try:
                outcome.set_result(self._source.log_in())
            except Exception as error:
                outcome.set_exception(error)

        await asyncio.sleep(min(pause, _LOGIN_PAUSE_SECONDS))
        outcome = Future[Credentials]()
        outcome.set_running_or_notify_cancel()
        # Not an executor's thread: a plugin that hangs would block the exit.
        threading.Thread(target=work, daemon=True).start()
        try:
            self._credentials = await asyncio.wait_for(asyncio.wrap_future(outcome), _PLUGIN_PATIENCE_SECONDS)
        except Exception as error:
            log.warning("cannot log in again", extra={"cause": str(error) or "no answer in time"})
        finally:
            self._login, self._logged_in_at = None, self._clock.now_ns() / 1e9


def _one_by_one(clock: Clock) -> aiohttp.TraceConfig:
    slot = -math.inf

    async def wait_to_open(*_: object) -> None:
        nonlocal slot
        slot = max(now := clock.monotonic(), slot + _OPENING_SECONDS)
        await asyncio.sleep(slot - now)

    trace = aiohttp.TraceConfig()
    trace.on_connection_create_start.append(wait_to_open)
    return trace


def in_pod() -> bool:
    return "KUBERNETES_SERVICE_HOST" in os.environ


def connect(kubeconfig: str | None = None, context: str | None = None) -> Connection:
    """As kubectl does: the file given, else $KUBECONFIG, else ~/.kube/config, else the pod's service account."""
    files = kubeconfig or os.environ.get("KUBECONFIG") or str(Path("~/.kube/config").expanduser())
    found = existing(files)
    if not found and (kubeconfig or not in_pod()):
        raise ClusterError(f"There is no kubeconfig at {files}. Pass --kubeconfig, set KUBECONFIG, or run in a pod.")
    try:
        return Connection(Kubeconfig(files, context) if found else ServiceAccount())
    except ClusterError:
        raise
    except Exception as error:  # the package meets a malformed file with whatever exception comes first
        source = f"the kubeconfig {files}" if found else "the pod's service account"
        cause = " ".join(str(error).split()).rstrip(".")
        raise ClusterError(f"Cannot use {source}: {cause}. Check that kubectl works with it.") from None
