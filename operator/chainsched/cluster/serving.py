"""Listening for HTTP: metrics, health checks and the extender."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry

from chainsched.cluster.clock import Clock
from chainsched.cluster.exposition import pieces
from chainsched.cluster.slices import in_slices
from chainsched.errors import ChainschedError

Address = tuple[str, int]
Check = Callable[[], str | None]  # says what is wrong


def monitoring(registry: CollectorRegistry, *, alive: Check, ready: Check) -> web.Application:
    async def metrics(_: web.Request) -> web.Response:
        families, text = list(registry.collect()), bytearray()  # all of one moment
        await in_slices(map(text.extend, pieces(families)), Clock())
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    def probe(check: Check) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def answer(_: web.Request) -> web.Response:
            problem = check()
            return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

        return answer

    application = web.Application()
    application.router.add_get("/metrics", metrics)
    application.router.add_get("/healthz", probe(alive))
    application.router.add_get("/readyz", probe(ready))
    return application


@contextlib.asynccontextmanager
async def serving(application: web.Application, address: Address, flag: str) -> AsyncIterator[None]:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    host, port = address
    try:
        try:
            await web.TCPSite(runner, host or None, port, backlog=1024).start()
        except OSError as error:
            raise ChainschedError(
                f"Cannot listen on {host}:{port} ({error.strerror}). Choose another {flag}."
            ) from None
        yield
    finally:
        await runner.cleanup()
