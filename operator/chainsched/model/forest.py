"""A chain's shortest routes by way of every cloudlet at once.

A site with few cloudlets keeps a tree from each. With thousands the first decision would have to wait for them all, so
it takes the two trees from the chain's ends instead. Of equally quick routes, the two may choose differently.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chainsched.model.network import UNREACHABLE, Floats, Ints, Mask, Network, RuleAccounting

Ends = tuple[int, int]  # the indexes of a chain's source and destination
#: Switch indexes, from the source to the cloudlet's switch and from there to the destination.
Legs = tuple[list[int], list[int]]

_FEW_CLOUDLETS = 256  # their trees take some 150 ms on the largest network
FEW_PLACES = 100_000  # switches × cloudlets: the trees take some 20 ms, and a decision can walk every route
_STRIDE = 8  # hops between looks at whether every walk has ended; a look costs more than a hop


def forest_of(network: Network, switch_of: Ints) -> "Forest | EndTrees":
    """`switch_of` has each cloudlet's switch, or -1."""
    few = len(switch_of) <= _FEW_CLOUDLETS or len(network.names) * len(switch_of) <= FEW_PLACES
    return Forest(network, switch_of) if few else EndTrees(network, switch_of)


class Forest:
    """A place is a switch in one cloudlet's tree, numbered `switch * cloudlets + cloudlet`."""

    def __init__(self, network: Network, switch_of: Ints) -> None:
        self._trees = {at: network.compact_tree(switch) for at, switch in enumerate(switch_of.tolist()) if switch >= 0}
        self._shared_once = network.accounting is RuleAccounting.PER_CHAIN
        self._width = len(switch_of)
        self._end = len(network.names) * self._width  # past every root, in a switch that does not exist
        #: Indexed [switch, cloudlet].
        self.distances_ns: Ints = np.full((len(network.names), self._width), UNREACHABLE, dtype=np.int64)
        for cloudlet, tree in self._trees.items():
            self.distances_ns[:, cloudlet] = tree.delays_ns

    def delays_ns(self, ends: Ends) -> Ints:
        """Of both legs, by cloudlet; UNREACHABLE or more where there is no route."""
        delays: Ints = self.distances_ns[ends[0]] + self.distances_ns[ends[1]]
        return delays

    def legs(self, ends: Ends, cloudlet: int) -> Legs:
        tree = self._trees[cloudlet]
        return tree.path(ends[0]), tree.path(ends[1])[::-1]

    def route_costs(self, ends: Ends, cloudlets: Ints, rule_costs: Floats) -> Floats:
        """What the rules of the route cost by way of each reachable cloudlet. `rule_costs` is by switch."""
        places, count = self._walk(ends, cloudlets), len(cloudlets)
        costs = np.append(rule_costs, 0.0).take(places // self._width)
        if self._shared_once:
            costs[:, count:][self._among(places[:, count:], places[:, :count])] = 0
        legs = costs.sum(axis=0)
        totals: Floats = legs[:count] + legs[count:]
        return totals

    def blockers(self, ends: Ends, cloudlets: Ints, free_rules: Ints) -> Ints:
        """For each reachable cloudlet, a switch of its route that has too few free rules, or -1."""
        ingress, egress = np.split(self._walk(ends, cloudlets), 2, axis=1)
        places = np.concatenate((ingress, egress[::-1]))
        needed = np.ones(places.shape, dtype=np.int64)
        if not self._shared_once:
            needed[: len(ingress)] += self._among(ingress, egress)
        short = needed > np.append(free_rules, 2).take(places // self._width)
        first = places[short.argmax(axis=0), np.arange(len(cloudlets))] // self._width
        return np.where(short.any(axis=0), first, -1)

    @cached_property
    def _next(self) -> Ints:
        """By place, the next one towards the root."""
        places = np.full(self._end + 1, self._end, dtype=np.int64)
        for cloudlet, tree in self._trees.items():
            parents = tree.parents.astype(np.int64)
            onward = np.where(parents < 0, self._end, parents * self._width + cloudlet)
            places[cloudlet : self._end : self._width] = onward
        return places

    def _walk(self, ends: Ends, cloudlets: Ints) -> Ints:
        """The places from each end to each cloudlet, indexed [hop, leg and cloudlet]."""
        places = np.concatenate((cloudlets + ends[0] * self._width, cloudlets + ends[1] * self._width))
        walk, step = [places], self._next.take
        while len(places) and places.min() < self._end:
            for _ in range(_STRIDE):
                walk.append(places := step(places))
        return np.array(walk)

    def _among(self, places: Ints, others: Ints) -> Mask:
        marked = np.zeros(self._end + 1, dtype=np.bool_)
        marked[others] = True
        return marked.take(places)


class EndTrees:
    """Answers as a `Forest` does, except that legs which part and then meet again count as apart from there on."""

    def __init__(self, network: Network, switch_of: Ints) -> None:
        self._network, self._switch_of = network, switch_of
        self._shared_once = network.accounting is RuleAccounting.PER_CHAIN
        self._unattached = (switch_of < 0).nonzero()[0]

    def delays_ns(self, ends: Ends) -> Ints:
        one, other = map(self._network.compact_tree, ends)
        delays: Ints = np.add(one.delays_ns, other.delays_ns, dtype=np.int64).take(self._switch_of)
        delays[self._unattached] = UNREACHABLE
        return delays

    def legs(self, ends: Ends, cloudlet: int) -> Legs:
        back, onward = (self._network.compact_tree(end).path(self._switch_of.item(cloudlet)) for end in ends)
        return back[::-1], onward

    def route_costs(self, ends: Ends, cloudlets: Ints, rule_costs: Floats) -> Floats:
        ingress, egress, both = self._parents(ends)
        costs = np.append(rule_costs, 0.0)
        first, second = _along(ingress, costs, np.add), _along(egress, costs, np.add)
        if self._shared_once:
            shared = _along(both, costs, np.add)
            second = second - np.where(shared < np.inf, shared, 0)
        totals: Floats = (first + second).take(self._switch_of[cloudlets])
        return totals

    def blockers(self, ends: Ends, cloudlets: Ints, free_rules: Ints) -> Ints:
        switches = np.arange(len(free_rules))
        found = [
            _along(parents, np.append(np.where(free_rules < needed, switches, -1), -1), np.maximum)
            for parents, needed in zip(self._parents(ends), (1, 1, 1 if self._shared_once else 2), strict=True)
        ]
        blockers: Ints = np.max(found, axis=0).take(self._switch_of[cloudlets])
        return blockers

    def _parents(self, ends: Ends) -> tuple[Ints, Ints, Ints]:
        """Towards the source, towards the destination, and for as long as those agree. Each ends at index -1."""
        ingress, egress = (np.append(np.maximum(self._network.compact_tree(end).parents, -1), -1) for end in ends)
        return ingress, egress, np.where(ingress == egress, ingress, -1)


def _along(parents: Ints, values: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
    """Combine the values on every path to a root at once, by doubling the stride."""
    while parents.max() >= 0:
        values, parents = combine(values, values.take(parents)), parents.take(parents)
    return values
