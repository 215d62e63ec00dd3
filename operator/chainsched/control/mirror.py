"""A local copy of one kind of object, fed by lists, watches and the answers to writes, in any order."""

import asyncio
import logging
import time
from collections import OrderedDict
from collections.abc import Callable
from http import HTTPStatus
from typing import Generic, TypeVar

from chainsched.control.api import Api, ApiError, path_of
from chainsched.errors import InputError
from chainsched.manifests.fields import Json

log = logging.getLogger(__name__)
T = TypeVar("T")

_TOMBSTONES = 20_000  # far more than can be deleted while one answer is on its way


class Mirror(Generic[T]):
    """Keyed by UID. An object only ever moves forward, and a deleted one never comes back."""

    def __init__(self, kind: str, read: Callable[[Json, T | None], T], path: str | None = None) -> None:
        """`read` gets the body and what it made of the version before."""
        self.kind = kind
        self.path = path or path_of(kind)
        self.objects: dict[str, T] = {}
        self.versions: dict[str, int] = {}
        self.listeners: list[Callable[[T | None, T | None], None]] = []  # called with the old and the new
        self.on_recovery: Callable[[], None] = lambda: None
        self.floor = 0  # the resourceVersion of the last list, which reflects every change up to it
        self.listed_at: float | None = None  # when that list was asked for
        self.heard_at = time.monotonic()
        self._read = read
        self._deleted: OrderedDict[str, None] = OrderedDict()
        self._changed_during_list: set[str] | None = None
        self._wanted = asyncio.Event()
        self._listed = asyncio.Event()
        self._watching = False

    @property
    def current(self) -> bool:
        """Whether, as far as can be known, nothing has been missed."""
        return self._watching and self._listed.is_set()

    def note_watch(self, *, working: bool) -> None:
        recovered, self._watching = working and not self._watching, working
        if working:
            self.heard_at = time.monotonic()
        if recovered:
            self.on_recovery()

    def apply(self, body: Json, *, deleted: bool = False) -> None:
        uid, version = body["metadata"]["uid"], int(body["metadata"]["resourceVersion"])
        if deleted:
            self.remove(uid)
        elif version > max(self.floor, self.versions.get(uid, 0)):
            if self._changed_during_list is not None:
                self._changed_during_list.add(uid)
            self._put(uid, version, body)

    def remove(self, uid: str) -> None:
        self._deleted[uid] = None
        if len(self._deleted) > _TOMBSTONES:
            self._deleted.popitem(last=False)
        self.versions.pop(uid, None)
        if (old := self.objects.pop(uid, None)) is not None:
            for listener in self.listeners:
                listener(old, None)

    async def reread(self, api: Api, path: str, known_uid: str | None) -> None:
        """Fetch one object ahead of the watch. The one that was known by that name may turn out to be gone."""
        body = None
        try:
            body = await api.request("GET", path)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
        if known_uid and (body is None or body["metadata"]["uid"] != known_uid):
            self.remove(known_uid)
        if body:
            self.apply(body)

    def invalidate(self) -> None:
        """Changes may have been missed: list again."""
        self._listed.clear()
        self._wanted.set()

    async def listed_since(self, moment: float) -> None:
        """Returns once the copy reflects everything that happened before that monotonic time."""
        await self._listed.wait()
        while (self.listed_at or 0) < moment:
            self.invalidate()
            await self._listed.wait()

    async def keep_listed(self, api: Api) -> None:
        delay = 0.1
        while await self._wanted.wait():
            self._wanted.clear()
            try:
                await self._list(api)
            except ApiError as error:
                log.warning("cannot list", extra={"kind": self.kind, "cause": str(error)})
                self._wanted.set()
                await asyncio.sleep(max(delay := min(delay * 2, 5), error.retry_after))
            else:
                delay = 0.1
                if not self._wanted.is_set():
                    self._listed.set()
                    self.on_recovery()

    async def _list(self, api: Api) -> None:
        started, seen, floor = time.monotonic(), set(), 0
        changed = self._changed_during_list = set[str]()

        def overtaken(uid: str) -> bool:
            # Anything else gives way to the list, even to a lower version: etcd may have been restored.
            return uid in changed and self.versions.get(uid, 0) > floor

        try:
            async for page in api.pages(self.path):
                floor = int(page["metadata"]["resourceVersion"])
                for body in page["items"]:
                    uid, version = body["metadata"]["uid"], int(body["metadata"]["resourceVersion"])
                    seen.add(uid)
                    if floor < self.floor:
                        self._deleted.pop(uid, None)
                    if version != self.versions.get(uid) and not overtaken(uid):
                        self._put(uid, version, body)
        finally:
            self._changed_during_list = None
        for uid in self.versions.keys() - seen:
            if not overtaken(uid):
                self.remove(uid)
        self.floor, self.listed_at = floor, started

    def _put(self, uid: str, version: int, body: Json) -> None:
        if uid in self._deleted:
            return
        old = self.objects.get(uid)
        self.versions[uid] = version
        try:
            new = self._read(body, old)
        except InputError as error:
            log.warning(
                "cannot read", extra={"kind": self.kind, "object": body["metadata"]["name"], "cause": str(error)}
            )
            return
        if new != old:
            self.objects[uid] = new
            for listener in self.listeners:
                listener(old, new)
