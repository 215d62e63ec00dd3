"""The chains, grouped by what a change may bear on. To walk 10,000 records would hold the event loop up for 20 ms."""

from collections.abc import Iterable
from typing import Generic, TypeVar

from chainsched.lifecycle.reporting import is_waiting
from chainsched.model.bookings import Record

Tag = TypeVar("Tag")
Names = tuple[str, ...]


class Groups(Generic[Tag]):
    def __init__(self) -> None:
        self.members: dict[Tag, set[str]] = {}  # no group is empty
        self._tags: dict[str, list[Tag]] = {}

    def file(self, key: str, tags: list[Tag]) -> None:
        """In these groups and no others."""
        if tags == self._tags.get(key, []):
            return
        for tag in set(self._tags.pop(key, ())):
            self.members[tag].remove(key)
            if not self.members[tag]:
                del self.members[tag]
        for tag in tags:
            self.members.setdefault(tag, set()).add(key)
            self._tags[key] = tags

    def any_of(self, tags: Iterable[Tag]) -> set[str]:
        return set[str]().union(*(self.members.get(tag, ()) for tag in tags))


class Census:
    """By the chains' keys and, unless it says otherwise, their newest records."""

    def __init__(self) -> None:
        self.placed: set[str] = set()
        self.podless: set[str] = set()  # placed by a status that lists no pods
        self.moving: set[str] = set()
        self.waiting: set[str] = set()
        self.by_cloudlet = Groups[str]()
        self.by_functions = Groups[Names]()
        self.by_revisions = Groups[Names]()  # that either record names
        self.by_stored_version = Groups[tuple[Names, Names]]()  # the functions and the revisions

    def note(self, key: str, record: Record, stored: Record) -> None:
        """Empty records leave nothing behind."""
        for group, belongs in (
            (self.placed, record.booking),
            (self.podless, record.booking and not record.booking.pods),
            (self.moving, record.move),
            (self.waiting, is_waiting(record)),
        ):
            group.add(key) if belongs else group.discard(key)
        bookings, admitted = record.bookings, stored.booking
        self.by_cloudlet.file(key, [each.placement.cloudlet for each in bookings])
        self.by_functions.file(key, [each.chain.functions for each in bookings])
        self.by_revisions.file(key, [each.revisions for each in (*bookings, *stored.bookings)])
        self.by_stored_version.file(key, [(admitted.chain.functions, admitted.revisions)] if admitted else [])
