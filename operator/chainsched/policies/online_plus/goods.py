"""Everything that has a price, as one vector: each resource of each cloudlet, then each switch's rules."""

from collections.abc import Iterator

import numpy as np

from chainsched.model.ledger import Ledger
from chainsched.model.network import UNLIMITED, Floats, Ints
from chainsched.policies.interface import RULES, Price


class Goods:
    """The numbering. A kind is a resource or, last, the rules."""

    def __init__(self, ledger: Ledger) -> None:
        self.site = site = ledger.site
        self.resources = ledger.resources
        self.kind = {resource: kind for kind, resource in enumerate(self.resources)}
        self.width = len(site.cloudlets)
        self.first_switch = self.width * len(self.resources)
        rules = site.network.rule_capacity if site.network else np.zeros(0, dtype=np.int64)
        self.counts = [self.width] * len(self.resources) + [len(rules)]
        self.capacity: Floats = np.concatenate([*map(ledger.capacity, self.resources), rules], dtype=np.float64)
        self.limited = np.concatenate((self.capacity[: self.first_switch] > 0, rules < UNLIMITED))
        self._share = 1 / np.maximum(self.capacity, 1)

    def numbered_as(self, other: "Goods") -> bool:
        ours, theirs = self.site, other.site
        return (
            self.resources == other.resources
            and ours.index == theirs.index
            and (ours.network is theirs.network or ours.network == theirs.network)
        )

    def free(self, ledger: Ledger) -> Floats:
        free: Floats = np.concatenate([*map(ledger.free, self.resources), ledger.free_rules], dtype=np.float64)
        return np.maximum(free, 0, out=free)

    def utilisation(self, free: Floats) -> Floats:
        return (self.capacity - free) * self._share

    def spread(self, by_kind: Floats) -> Floats:
        return by_kind.repeat(self.counts)

    def of_cloudlets(self, vector: Floats) -> Floats:
        """A view, indexed [kind, cloudlet]."""
        return vector[: self.first_switch].reshape(len(self.resources), self.width)

    def of_switches(self, vector: Floats) -> Floats:
        return vector[self.first_switch :]

    def named(self, values: Floats) -> Iterator[Price]:
        priced: Ints = self.limited.nonzero()[0]
        for good, value in zip(priced.tolist(), values[priced].tolist(), strict=True):
            if good < self.first_switch:
                kind, cloudlet = divmod(good, self.width)
                yield Price(self.resources[kind], value, cloudlet=self.site.cloudlets[cloudlet].name)
            elif network := self.site.network:
                yield Price(RULES, value, switch=network.names[good - self.first_switch])
