"""The client's own promises, against a plain HTTP server."""

import asyncio
import ssl

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from chainsched.cluster.client import ApiError, Client
from chainsched.cluster.clock import Clock
from chainsched.cluster.election import Term
from chainsched.cluster.kubeconfig import Credentials
from chainsched.cluster.transport import HttpTransport

NOBODY = Credentials((), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


def test_a_write_is_not_sent_if_the_term_ends_while_it_connects():
    bodies = []

    async def store(request):
        bodies.append(await request.json())
        return web.json_response({})

    async def write_twice():
        application = web.Application()
        application.router.add_put("/", store)
        term = Term(Clock(), until=float("inf"))

        async def end_term(*_):
            term.end()

        trace = aiohttp.TraceConfig()
        trace.on_connection_reuseconn.append(end_term)
        async with TestServer(application) as server, aiohttp.ClientSession(trace_configs=[trace]) as session:
            client = Client(
                HttpTransport(session, str(server.make_url("")), lambda _: asyncio.sleep(0, NOBODY)), Clock()
            )
            await client.request("PUT", "/", {"in": "time"}, guard=term.guard)
            with pytest.raises(ApiError):
                await client.request("PUT", "/", {"too": "late"}, guard=term.guard)

    asyncio.run(write_twice())
    assert bodies == [{"in": "time"}]


def test_a_heap_of_watch_events_comes_whole_and_lets_other_work_in_between():
    async def stream(_):
        return web.Response(body=b"".join(b'{"number":%d}\n' % number for number in range(200)))

    async def watch():
        application, seen = web.Application(), []
        application.router.add_get("/", stream)
        async with TestServer(application) as server, aiohttp.ClientSession() as session:
            transport = HttpTransport(session, str(server.make_url("")), lambda _: asyncio.sleep(0, NOBODY))
            async for batch in Client(transport, Clock()).watch("/", 0):
                seen += [event["number"] for event in batch]
                asyncio.get_running_loop().call_soon(seen.append, "other work")
        return seen

    seen = asyncio.run(watch())
    assert [each for each in seen if each != "other work"] == list(range(200))
    assert "other work" in seen[seen.index(0) : seen.index(50)]
