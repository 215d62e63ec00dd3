"""The functions' revisions and rollouts, and the statuses of the functions and the topology."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from chainsched.cluster.client import ApiError, Client, Lane
from chainsched.cluster.clock import Clock
from chainsched.cluster.election import Term
from chainsched.controller.cache import Cache
from chainsched.controller.informers import REVISIONS, Informers, Listing
from chainsched.controller.reporter import Reporter, Said
from chainsched.manifests.fields import Json
from chainsched.manifests.revisions import Revision, write_revision
from chainsched.manifests.status import RECONCILING, ROLLED_OUT, STALLED, VALID
from chainsched.model.bookings import Record
from chainsched.model.reasons import Reason

log = logging.getLogger(__name__)

_HALTED = "Halted"
_OWN = (VALID, ROLLED_OUT, RECONCILING, STALLED)


@dataclass(frozen=True, slots=True)
class _Users:
    of_functions: Counter[str]  # the admitted chains
    of_revisions: Counter[str]
    named: dict[str, None]  # every revision that any record names


class Catalogue(Reporter[_Users]):
    def __init__(self, client: Client, clock: Clock, informers: Informers, cache: Cache, term: Term) -> None:
        super().__init__(client, clock, cache, term, informers.functions, informers.topologies)
        self._informers = informers
        self._namespace = informers.revisions.namespace
        self._known: dict[str, Revision] = {}  # so that one that is deleted while in use can be stored again
        self._stored: dict[str, None] = {}
        self._storing = asyncio.Lock()
        self._follow(informers.revisions, self._on_revision)
        self._follow(informers.functions, self._on_function)

    async def keep_revisions(self, record: Record) -> None:
        """Before a status names them."""
        await self._keep({revision: None for booking in record.bookings for revision in booking.revisions})

    async def halt(self, revision: str, message: str) -> None:
        functions = self._informers.functions
        for uid, listing in list(functions.objects.items()):
            if listing.value and listing.value.name == revision and not _halted_for(listing):
                patch = self._patch(listing, self._count(), f"The new pods failed in {message}")
                await self._write(functions, uid, patch)

    def _count(self) -> _Users:
        census = self._cache.census
        named = {revision: None for each in census.by_revisions.members for revision in each}
        users = _Users(Counter(), Counter(), named)
        for (functions, revisions), keys in census.by_stored_version.members.items():
            users.of_functions.update(dict.fromkeys(functions, len(keys)))
            users.of_revisions.update(dict.fromkeys(revisions, len(keys)))
        return users

    def _patch(self, listing: Listing[Any], count: _Users, halt: str | None = None) -> Json:
        said = (
            [(VALID, False, Reason.INVALID_SPEC.value, listing.fault)] if listing.fault else [(VALID, True, VALID, "")]
        )
        fields: Json = {"revision": None, "chains": None, "updatedChains": None, "warnings": None}
        if isinstance(revision := listing.value, Revision):
            chains, updated = count.of_functions[listing.name], count.of_revisions[revision.name]
            fields = {"revision": revision.name, "chains": chains, "updatedChains": updated}
            fields["warnings"] = list(revision.function.warnings) or None
            # Chains may have reached it by other ways, and shown that the failure was not the version's.
            outlived = updated == chains and revision.name in self._cache.world.proven
            said += _rollout(chains, updated, halt or (None if outlived else _halted_for(listing)))
        elif listing.fault:
            said.append((STALLED, True, Reason.INVALID_SPEC.value, f"See the {VALID} condition"))
        return self._lacking(listing, fields, said, _OWN)

    async def _tidy(self, count: _Users) -> None:
        await self._keep(count.named)
        await self._collect()

    async def _keep(self, names: dict[str, None]) -> None:
        """Without the right to store them, revisions last only as long as this leader does."""
        if not self._informers.revisions.available or (
            names.keys() <= self._stored.keys() and not self._storing.locked()
        ):
            return
        async with self._storing:
            for name in [each for each in names if each in self._known and each not in self._stored]:
                path, body = REVISIONS.path(self._namespace), write_revision(self._known[name])
                try:
                    made = await self._client.request("POST", path, body, lane=Lane.PLACING, guard=self._term.guard)
                    self._informers.revisions.apply(made)
                except ApiError as error:
                    if error.is_refusal or error.status == HTTPStatus.NOT_FOUND:
                        log.warning("cannot store a revision", extra={"revision": name, "cause": str(error)})
                    elif error.reason != "AlreadyExists":
                        raise
                    self._stored[name] = None

    async def _collect(self) -> None:
        world, revisions = self._cache.world, self._informers.revisions

        def unused() -> list[str]:
            today = {each.value.name for each in self._informers.functions.objects.values() if each.value}
            today.update(each.revision for each in world.ledger.site.functions.values())
            earlier = [name for name in self._known if name not in today]
            used = self._count().named if earlier else {}
            return [name for name in earlier if name not in used]

        async with self._storing:
            for name in unused():
                if name in self._stored and name in unused():
                    try:
                        path = REVISIONS.path(self._namespace, name)
                        await self._client.request("DELETE", path, lane=Lane.PLACING, guard=self._term.guard)
                    except ApiError as error:
                        if error.status != HTTPStatus.NOT_FOUND and not error.is_refusal:
                            raise
                    for uid in [uid for uid, each in revisions.objects.items() if each.name == name]:
                        revisions.remove(uid)
                    self._stored.pop(name, None)
            for name in unused():
                if name not in self._stored:  # else it fell out of use just now, and goes next time
                    del self._known[name], world.revisions[name]
                    world.proven.discard(name)

    def _learn(self, revision: Revision) -> None:
        self._known[revision.name], self._cache.world.revisions[revision.name] = revision, revision.function

    def _on_revision(self, old: Revision | None, new: Revision | None) -> None:
        if new:
            self._learn(new)
            self._stored[new.name] = None
        elif old and old not in self._informers.revisions.objects.values():
            self._stored.pop(old.name, None)
        self._changed.set()

    def _on_function(self, _: Listing[Revision] | None, new: Listing[Revision] | None) -> None:
        if new and new.value:
            self._learn(new.value)
        listings, world = self._informers.functions.objects.values(), self._cache.world
        halted = {each.value.name for each in listings if each.value and _halted_for(each)}
        if changed := halted ^ world.halted:
            world.halted = halted
            self._cache.touch(functions={self._known[each].function.name for each in changed if each in self._known})


def _halted_for(listing: Listing[Any]) -> str | None:
    """The status is the only record of a halt, and the next edit outdates it."""
    for each in listing.status.get("conditions", ()):
        if (each["type"], each.get("reason"), each.get("observedGeneration")) == (
            ROLLED_OUT,
            _HALTED,
            listing.generation,
        ):
            return str(each.get("message") or _HALTED)
    return None


def _rollout(chains: int, updated: int, halt: str | None) -> Iterator[Said]:
    if halt:
        yield ROLLED_OUT, False, _HALTED, halt
        yield STALLED, True, _HALTED, f"See the {ROLLED_OUT} condition; the next edit resumes the rollout"
    elif updated < chains:
        said = f"{updated} of {chains} chains run this version; the others' UpToDate conditions say why they do not"
        yield ROLLED_OUT, False, "Progressing", said
        yield RECONCILING, True, "Progressing", f"See the {ROLLED_OUT} condition"
    else:
        yield ROLLED_OUT, True, "Complete", "Every admitted chain runs this version"
