"""One of several replicas, from start to stop: it follows the cluster, stands for the Lease and leads its terms."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from prometheus_client import CollectorRegistry

from chainsched import __version__
from chainsched.cluster.client import Client
from chainsched.cluster.clock import Clock
from chainsched.cluster.connection import Connection, in_pod
from chainsched.cluster.election import Election, Term
from chainsched.cluster.informer import Informer
from chainsched.cluster.preflight import wait_until_served
from chainsched.cluster.process import Shutdown, until_first
from chainsched.cluster.serving import Address, monitoring, serving
from chainsched.cluster.watching import follow

log = logging.getLogger(__name__)

_SILENT_WATCH_SECONDS = 180  # watches are renewed every half minute; after this long, a restart is worth trying


class Replica:
    def __init__(
        self,
        connection: Connection,
        client: Client,
        clock: Clock,
        informers: Sequence[Informer[Any]],
        *,
        through_kopf: Sequence[Informer[Any]],
        lease_name: str,
        lease_namespace: str | None,
        lease_seconds: float,
    ) -> None:
        """`through_kopf` are the informers that kopf feeds: of kinds that are required and have few objects."""
        self._through_kopf = through_kopf
        self._connection, self._client, self._clock, self._informers = connection, client, clock, informers
        # Not the context's namespace: two people's contexts may differ, and there must be one Lease.
        self.namespace = lease_namespace or (connection.namespace if connection.in_cluster else "default")
        self.election = Election(client, clock, namespace=self.namespace, name=lease_name, lease_seconds=lease_seconds)
        self._leading = False

    async def run(
        self, lead: Callable[[Term], Awaitable[None]], registry: CollectorRegistry, address: Address, **about: object
    ) -> None:
        """Serves metrics and health until SIGTERM or SIGINT. `lead` is cancelled when its term ends.

        `about` goes into the line that is logged at the start.
        """
        shutdown = Shutdown()
        health = monitoring(registry, alive=self.why_not_alive, ready=self.why_not_ready)
        async with serving(health, address, "--metrics-address"):
            try:
                await until_first(self._work(lead, shutdown, about), shutdown.asked.wait())
            finally:
                await self.election.resign()
        log.info("stopped")

    async def _work(
        self, lead: Callable[[Term], Awaitable[None]], shutdown: Shutdown, about: dict[str, object]
    ) -> None:
        needed = [each.resource for each in self._informers if each.resource.is_custom and not each.optional]
        await wait_until_served(self._client, self._connection.server, needed, in_pod=in_pod())
        await self.election.stand()
        log.info("started", extra={"version": __version__, "identity": self.election.identity} | about)
        watches = [
            follow(self._connection, self._client, each, shutdown.claim_signals)
            if each in self._through_kopf
            else each.run(self._client)
            for each in self._informers
        ]
        await until_first(*watches, self.election.run(), self._take_turns(lead))

    async def _take_turns(self, lead: Callable[[Term], Awaitable[None]]) -> None:
        while True:
            term = await self.election.next_term()
            await until_first(self._lead(lead, term), term.over())
            log.warning("lost the Lease, and stands by")

    async def _lead(self, lead: Callable[[Term], Awaitable[None]], term: Term) -> None:
        """Nothing survives from an earlier term: all that is decided rests on lists made after this one began."""
        await asyncio.gather(*(informer.listed_since(term.began) for informer in self._informers))
        self._leading = True
        try:
            await lead(term)
        finally:
            self._leading = False
            term.end()

    def why_not_alive(self) -> str | None:
        """A restart cannot bring the API server back, so the time for which it is away does not count."""
        since, answered = self._clock.monotonic() - _SILENT_WATCH_SECONDS, self.election.answered_since
        silent = [each.resource.kind for each in self._informers if max(each.heard_at, answered) < since]
        return f"no working watch of {', '.join(silent)} for {_SILENT_WATCH_SECONDS}s" if silent else None

    def why_not_ready(self) -> str | None:
        if behind := [each.resource.kind for each in self._informers if not each.synced]:
            away = self.election.answered_since == math.inf
            return "waiting for the API server" if away else f"still reading {', '.join(behind)}"
        if (term := self.election.term) and term.valid:
            return None if self._leading and not term.catching_up else "reading the cluster anew before it leads"
        return None if self.election.saw_live_leader else "waiting for the Lease"
