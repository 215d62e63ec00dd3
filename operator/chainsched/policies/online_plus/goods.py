"""Everything that has a price, as one vector: each resource of each cloudlet, then each switch's rules."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from chainsched.model.ledger import Ledger
from chainsched.model.network import UNLIMITED, Floats, Ints
from chainsched.model.resources import is_extended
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
        self.switches = len(rules)
        self._counts = np.array([self.width] * len(self.resources) + [self.switches])
        self.capacity: Floats = np.concatenate([*map(ledger.capacity, self.resources), rules], dtype=np.float64)
        self.limited = np.concatenate((self.capacity[: self.first_switch] > 0, rules < UNLIMITED))
        self.totals: Floats = np.maximum(self.of_cloudlets(self.capacity).sum(axis=1), 1)  # by resource
        #: Devices and rules: what a chain takes of them does not grow with its traffic.
        self.lumpy = self.spread([is_extended(name) for name in self.resources], 1) > 0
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
        free[free < 0] = 0
        return free

    def utilisation(self, free: Floats) -> Floats:
        used = self.capacity - free
        return np.multiply(used, self._share, out=used)

    def spread(self, by_resource: ArrayLike, rules: float) -> Floats:
        """A value for each good, from one for each kind."""
        return np.concatenate((by_resource, (rules,)), dtype=np.float64).repeat(self._counts)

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
