"""Who leads, by a coordination Lease."""

import asyncio
import logging
import math
import secrets
import socket
from http import HTTPStatus

from chainsched.cluster.client import ApiError, Client, Lane
from chainsched.cluster.clock import Clock, rfc3339
from chainsched.cluster.resources import LEASES, Json
from chainsched.errors import ChainschedError, ClusterError

log = logging.getLogger(__name__)

# A leader stops writing after this share of the lease time, which leaves the rest for requests under way to land.
_TRUSTED_SHARE = 0.7
_RENEWALS_PER_LEASE = 5
_POLL_SECONDS = 0.5


class DeposedError(ChainschedError):
    """The term is over, so the write was not sent."""


class Term:
    """One unbroken spell of leading. It ends by the clock, so a process that was paused knows on waking."""

    def __init__(self, clock: Clock, until: float) -> None:
        self.began = clock.monotonic()
        #: False while a write of this term may still land. The Lease is then left to run out, and not handed over.
        self.settled = True
        self.catching_up = False  # the leader cannot act yet, and its replica is not ready
        self._clock, self._until = clock, until

    @property
    def valid(self) -> bool:
        return self._clock.monotonic() < self._until

    def guard(self) -> None:
        if not self.valid:
            raise DeposedError

    def extend(self, until: float) -> None:
        if self.valid:
            self._until = until

    def end(self) -> None:
        self._until = 0

    async def over(self) -> None:
        while self.valid:  # noqa: ASYNC110 (it is the clock that ends it)
            await asyncio.sleep(min(self._until - self._clock.monotonic(), _POLL_SECONDS))


class Election:
    def __init__(
        self,
        client: Client,
        clock: Clock,
        *,
        namespace: str,
        name: str,
        lease_seconds: float,
        identity: str | None = None,
    ) -> None:
        self.identity = identity or f"{socket.gethostname()}_{secrets.token_hex(4)}"
        self.term: Term | None = None
        #: Another replica has been seen to renew, so this one is a standby and not merely waiting out a dead leader.
        self.saw_live_leader = False
        #: Since when the API server has answered without a break. Nothing else asks it as steadily.
        self.answered_since = math.inf
        self._client, self._clock = client, clock
        self._namespace, self._name, self._seconds = namespace, name, lease_seconds
        self._began = asyncio.Event()
        self._lease: Json | None = None
        self._changed_at = 0.0  # by our own clock: clocks of two machines are never compared

    async def next_term(self) -> Term:
        while not (self.term and self.term.valid):
            self._began.clear()
            await self._began.wait()
        return self.term

    async def stand(self) -> None:
        """The first attempt. An account or namespace that can never hold the Lease is reported, not waited on."""
        try:
            await self._attempt()
        except ApiError as error:
            if error.status in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND):
                raise ClusterError(
                    f"Cannot hold the Lease {self._namespace}/{self._name}: {error}. "
                    "Name a namespace where this account may write Leases with --lease-namespace."
                ) from None

    async def run(self) -> None:
        failed = False
        while True:
            renewing = self.term and self.term.valid and not failed
            await asyncio.sleep(self._seconds / _RENEWALS_PER_LEASE if renewing else self._until_next_look())
            try:
                await self._attempt()
                failed = False
            except ApiError as error:
                if not failed and error.status != HTTPStatus.CONFLICT:
                    log.warning("cannot read or renew the Lease", extra={"cause": str(error)})
                failed = True

    async def resign(self) -> None:
        """Lets a standby take over at once."""
        if not (self.term and self.term.settled):
            return
        self.term.end()
        for _ in range(3):
            try:
                lease = await self._request("GET")
                if lease["spec"].get("holderIdentity") == self.identity:
                    await self._request("PUT", lease | {"spec": lease["spec"] | {"holderIdentity": ""}})
                return
            except ApiError as error:
                if error.status == 0:
                    return

    def _until_next_look(self) -> float:
        remaining = self._expiry() - self._clock.monotonic()
        return min(remaining, _POLL_SECONDS) if remaining > 0 else _POLL_SECONDS / 2

    def _expiry(self) -> float:
        spec = self._lease["spec"] if self._lease else {}
        if spec.get("holderIdentity") in (None, "", self.identity):
            return 0
        return self._changed_at + float(spec.get("leaseDurationSeconds") or self._seconds)

    async def _attempt(self) -> None:
        asked = self._clock.monotonic()
        try:
            lease = await self._request("GET")
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            lease = None
        if lease and (not self._lease or lease["spec"] != self._lease["spec"]):
            self.saw_live_leader |= self._lease is not None and self._expiry() > 0
            self._lease, self._changed_at = lease, self._clock.monotonic()
        # A Lease that was deleted is waited out like any other: its holder may not have noticed yet.
        if self._clock.monotonic() < self._expiry():
            if self.term:
                self.term.end()
            return

        now = rfc3339(self._clock.now_ns(), "microseconds")
        spec = dict(lease["spec"]) if lease else {}
        taken_over = spec.get("holderIdentity") != self.identity
        if taken_over:
            spec |= {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        spec |= {"holderIdentity": self.identity, "renewTime": now, "leaseDurationSeconds": math.ceil(self._seconds)}
        body = (lease or {"metadata": {"name": self._name}}) | {"spec": spec}
        self._lease = await self._request("PUT" if lease else "POST", body)

        until = asked + self._seconds * _TRUSTED_SHARE
        if self.term and not taken_over:
            self.term.extend(until)
        if taken_over or not (self.term and self.term.valid):
            if self.term:
                self.term.end()
            self.term = Term(self._clock, until)
            self._began.set()

    async def _request(self, method: str, body: Json | None = None) -> Json:
        path = LEASES.path(self._namespace, None if method == "POST" else self._name)
        began = min(self.answered_since, self._clock.monotonic())
        try:
            async with asyncio.timeout(self._seconds / 3):
                return await self._client.request(method, path, body, lane=Lane.LEASE)
        except TimeoutError:
            began = math.inf
            raise ApiError(0, "no answer in time") from None
        except ApiError as error:
            began = math.inf if error.is_absence else began
            raise
        finally:
            self.answered_since = began
