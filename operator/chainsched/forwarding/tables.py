"""What a switch was last seen to hold, and the changes that can be made to it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from chainsched.forwarding.rules import Rule, Selector, Stray, is_ours


class Operation(StrEnum):
    ADD = "add"
    MODIFY = "modify"
    DELETE = "delete"


class Change(NamedTuple):
    operation: Operation
    entry: Rule | Stray

    def __str__(self) -> str:
        """A line for `ovs-ofctl add-flows`. The cookie's mask makes the switch itself spare the rules of others."""
        if self.operation is Operation.ADD:
            return f"add {self.entry}"
        line = f"{self.operation}_strict cookie={self.entry.cookie:#x}/-1,{self.entry.selector}"
        if self.operation is Operation.MODIFY and isinstance(self.entry, Rule):
            return f"{line},actions={self.entry.actions}"
        return line


@dataclass(slots=True)
class Table:
    rules: dict[Selector, Rule] = field(default_factory=dict)  # those with chainsched's cookie
    strays: list[Stray] = field(default_factory=list)  # likewise
    foreign: set[Selector] = field(default_factory=set)  # an addition with one of these would overwrite another's rule
    known: bool = False  # it has been read at least once
    trouble: str | None = None  # why the last attempt to read it failed
    under_way: frozenset[int] = frozenset()  # the cookies of the changes that have been sent and not yet read back
    # These two are forgotten at each periodic reading, which is how a refused change gets another try.
    refused: dict[Change, str] = field(default_factory=dict)
    full_at: int | None = None  # how many of our rules it held when it said that it was full

    @property
    def size(self) -> int:
        return len(self.rules) + len(self.strays)

    @property
    def usable(self) -> bool:
        return self.known and not self.trouble

    def load(self, entries: Iterable[Rule | Stray]) -> None:
        self.rules, self.strays, self.foreign, self.known, self.trouble = {}, [], set(), True, None
        for entry in entries:
            if isinstance(entry, Stray):
                self.strays += [entry] if is_ours(entry.cookie) else []
            elif is_ours(entry.cookie):
                self.rules[entry.selector] = entry
            else:
                self.foreign.add(entry.selector)

    def holds(self, entry: Rule | Stray) -> bool:
        return entry in self.strays if isinstance(entry, Stray) else self.rules.get(entry.selector) == entry

    def reflects(self, change: Change) -> bool:
        return self.holds(change.entry) != (change.operation is Operation.DELETE)
