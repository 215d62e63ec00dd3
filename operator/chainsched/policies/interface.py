"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Ledger


@dataclass(frozen=True, slots=True)
class Price:
    """The shadow price of a resource of one cloudlet, or of the `rules` of one switch."""

    resource: str
    value: float
    cloudlet: str = ""
    switch: str = ""


RULES = "rules"


class Policy:
    takes_detours = False  # whether it routes round a full switch, or knows shortest routes only


class ArrivalPolicy(Policy, ABC):
    """Sees one chain at a time and never looks ahead. It reads the ledger and never writes to it.

    In a cluster the ledger and its site are replaced between calls, other workloads take part of the capacity, and
    `Ledger.admissions` is empty: use the free and total amounts.
    """

    def observe(self, ledger: Ledger, chain: Chain) -> None:
        """Learn from an arrival. Called once a chain, in order, before its first `place`; after a restart, for all."""

    def forget(self, key: str) -> None:
        """The request was deleted from the cluster, so a restarted operator would not know of it."""

    @abstractmethod
    def place(self, ledger: Ledger, chain: Chain) -> Placement | None:
        """Propose a placement that fits, or none. A waiting chain is offered again and again."""

    def prices(self, ledger: Ledger) -> Iterable[Price]:
        """The current dual prices, if the policy has any."""
        return ()


@dataclass(frozen=True, slots=True)
class Proposal:
    placements: Mapping[str, Placement]  # by chain key
    details: Mapping[str, float | str] = field(default_factory=dict)  # what the solver has to say, such as its gap
    prices: Sequence[Price] = ()


class BatchPolicy(Policy, ABC):
    """Sees all chains at once."""

    @abstractmethod
    def plan(self, ledger: Ledger, chains: Sequence[Chain]) -> Proposal:
        """Propose placements that fit together in the ledger's free room, and leave the ledger as it is."""
