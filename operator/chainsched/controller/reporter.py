"""Keeping the statuses of cluster-scoped objects in step with the chains that they count."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import Any, Generic, TypeVar

from chainsched.cluster.client import ApiError, Client, Lane
from chainsched.cluster.clock import Clock
from chainsched.cluster.election import DeposedError, Term
from chainsched.cluster.informer import Informer
from chainsched.controller.cache import Cache
from chainsched.controller.informers import Listing
from chainsched.controller.statuses import CHANGED_MEANWHILE
from chainsched.manifests.fields import Json
from chainsched.manifests.status import write_condition
from chainsched.model.bookings import Condition

log = logging.getLogger(__name__)

Count = TypeVar("Count")
#: A condition's type, status, reason and message.
Said = tuple[str, bool, str, str]

_REST = 20  # after counting the chains, rest this many times as long as it took
_AFTER_A_FAILURE_SECONDS = 2


class Reporter(ABC, Generic[Count]):
    def __init__(self, client: Client, clock: Clock, cache: Cache, term: Term, *kinds: Informer[Listing[Any]]) -> None:
        self._client, self._clock, self._cache, self._term, self._kinds = client, clock, cache, term, kinds
        self._changed, self._noticed = asyncio.Event(), -1
        self._handlers: list[tuple[Informer[Any], Callable[[Any, Any], None]]] = []
        for informer in kinds:
            self._follow(informer, lambda _old, _new: self._changed.set())

    def close(self) -> None:
        for informer, handler in self._handlers:
            informer.handlers.remove(handler)

    def notice(self) -> None:
        if self._noticed != self._cache.version:
            self._noticed = self._cache.version
            self._changed.set()

    async def run(self) -> None:
        streak = 0  # of passes that wrote: under steady change they come less often
        while await self._changed.wait():
            await asyncio.sleep(min(0.02 * 2**streak, 1))
            self._changed.clear()
            started = self._clock.monotonic()
            count = self._count()
            pauses = [(self._clock.monotonic() - started) * _REST]
            try:
                for informer in self._kinds:
                    for uid in list(informer.objects):
                        if uid in informer.objects and (patch := self._patch(informer.objects[uid], count)):
                            pauses.append(await self._pause_after(self._write(informer, uid, patch)))
                streak = min(streak + 1, 6) if len(pauses) > 1 else 0
                pauses.append(await self._pause_after(self._tidy(count)))
            except DeposedError:
                return
            await asyncio.sleep(max(pauses))

    @abstractmethod
    def _count(self) -> Count:
        """All that the statuses need to know of the chains."""

    @abstractmethod
    def _patch(self, listing: Listing[Any], count: Count) -> Json:
        """What the object's status lacks."""

    async def _tidy(self, count: Count) -> None:
        """Whatever else follows from the count."""

    def _follow(self, informer: Informer[Any], handler: Callable[[Any, Any], None]) -> None:
        self._handlers.append((informer, handler))
        informer.handlers.append(handler)
        for each in informer.objects.values():
            handler(None, each)

    def _lacking(self, listing: Listing[Any], fields: Json, said: Iterable[Said], own: Collection[str]) -> Json:
        """As a merge patch. Conditions of other types than our `own` are left as they are."""
        stored = {each["type"]: each for each in listing.status.get("conditions", ())}
        wanted = {each[0]: write_condition(Condition(*each, listing.generation, self._clock.now_ns())) for each in said}
        for type_, written in wanted.items():
            before = stored.get(type_, {})
            if before.get("status") == written["status"] and "lastTransitionTime" in before:
                written["lastTransitionTime"] = before["lastTransitionTime"]
        wanted |= {type_: each for type_, each in stored.items() if type_ not in own}
        fields = fields | {"observedGeneration": listing.generation}
        patch = {key: value for key, value in fields.items() if listing.status.get(key) != value}
        return patch if wanted == stored else patch | {"conditions": list(wanted.values())}

    async def _write(self, informer: Informer[Listing[Any]], uid: str, status: Json) -> None:
        """Call it with no wait since the status was worked out from the informer's object."""
        patch = {"metadata": {"resourceVersion": str(informer.versions[uid])}, "status": status}
        path = f"{informer.resource.path(name=informer.objects[uid].name)}/status"
        informer.apply(await self._client.request("PATCH", path, patch, lane=Lane.REPORTING, guard=self._term.guard))

    async def _pause_after(self, writing: Awaitable[None]) -> float:
        """What fails is tried again in the next pass, and holds up nothing else in this one."""
        try:
            await writing
        except ApiError as error:
            self._changed.set()
            if error.status not in CHANGED_MEANWHILE:
                log.warning("cannot keep a status or a revision up to date", extra={"cause": str(error)})
                return _AFTER_A_FAILURE_SECONDS
        return 0
