"""Switches, links, routes, and the forwarding rules that a route takes."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from chainsched.model.pockets import every_tree

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Far above any real delay or rule count, yet a few of them add up without overflow.
UNREACHABLE = UNLIMITED = 2**60

# Searches weigh a link as its delay in nanoseconds plus this, so that fewer hops break a tie and a link of no delay
# is still an edge. Whole nanoseconds stay exact in a float for paths under 8,192 hops and 18 minutes.
_HOP = 2.0**-13
_MANY_TREES = 500  # on a smaller network, a search costs little more than the call


class RuleAccounting(StrEnum):
    PER_LEG = "PerLeg"
    PER_CHAIN = "PerChain"


@dataclass(frozen=True, slots=True)
class Switch:
    name: str
    rules: int | None = None  # None: unlimited
    access_port: int | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """Carries traffic both ways."""

    from_switch: str
    to_switch: str
    delay_ns: int
    from_port: int | None = None
    to_port: int | None = None


@dataclass(frozen=True, slots=True)
class Route:
    """Source to the cloudlet's switch, and from there to the destination. Both are empty where the network is free."""

    ingress: tuple[str, ...] = ()
    egress: tuple[str, ...] = ()
    both_ways: bool = field(default=False, kw_only=True)  # replies take it too; see `Chain.way`

    def __bool__(self) -> bool:
        return bool(self.ingress or self.egress)


@dataclass(frozen=True, slots=True)
class Tree:
    """Shortest paths between one switch and all others, by switch index."""

    delays_ns: NDArray[np.integer]  # UNREACHABLE where there is no path
    parents: NDArray[np.integer]  # the next switch towards the root; negative at the root and where there is no path

    def path(self, start: int) -> list[int]:
        """From a reachable switch to the root."""
        path, parents = [start], self.parents.data
        while (start := parents[start]) >= 0:
            path.append(start)
        return path


class Network:
    """An immutable topology whose links name only its switches. Shortest-path trees are computed once, on demand."""

    def __init__(
        self, switches: Iterable[Switch], links: Iterable[Link], accounting: RuleAccounting = RuleAccounting.PER_LEG
    ) -> None:
        self.switches = tuple(switches)
        self.links = tuple(links)
        self.accounting = accounting
        self.names = tuple(switch.name for switch in self.switches)
        self.index = {name: position for position, name in enumerate(self.names)}
        self.rule_capacity: Ints = np.array(
            [UNLIMITED if switch.rules is None else switch.rules for switch in self.switches], dtype=np.int64
        )
        self._quickest: dict[tuple[str, str], Link] = {}  # in both directions
        for link in self.links:
            one, other = link.from_switch, link.to_switch
            known = self._quickest.get((one, other))
            if one != other and (known is None or link.delay_ns < known.delay_ns):
                self._quickest[one, other] = self._quickest[other, one] = link
        self._delays_ns = {ends: link.delay_ns for ends, link in self._quickest.items()}
        tails, heads = (np.array([self.index[ends[at]] for ends in self._quickest], dtype=np.int32) for at in (0, 1))
        weights = np.array(list(self._delays_ns.values()), dtype=np.float64) + _HOP
        #: Both directions of every link, weighed in nanoseconds. Do not modify.
        self.graph = csr_array((weights, (tails, heads)), shape=(len(self.names),) * 2)
        self._trees: dict[int, Tree] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and (
            (self.switches, self.links, self.accounting) == (other.switches, other.links, other.accounting)
        )

    def link(self, one: str, other: str) -> Link | None:
        """The link that traffic between two neighbours takes: the quickest of parallel ones."""
        return self._quickest.get((one, other))

    def tree(self, root: int) -> Tree:
        compact = self.compact_tree(root)
        return Tree(compact.delays_ns.astype(np.int64, copy=False), compact.parents)

    def compact_tree(self, root: int) -> Tree:
        """As it is kept, in 32 bits where that is exact: 5,000 trees of 5,000 switches then take 150 MB."""
        if root not in self._trees:
            self._trees[root] = _compact(_search(self.graph, root))
        return self._trees[root]

    def prepare(self, roots: Iterable[int]) -> None:
        """Compute every tree now if so many will be wanted that this is quicker."""
        if len({root for root in roots if root not in self._trees}) > max(_MANY_TREES, len(self.names) / 2):
            for root, distances, parents in every_tree(self.graph):
                self._trees.setdefault(root, _compact(_tree(distances, parents)))

    def tree_avoiding(self, root: int, closed: Mask) -> Tree:
        """Shortest paths that enter none of the closed switches."""
        graph = copy.copy(self.graph)  # its own `copy` checks the structure again, at half the cost of the search
        graph.data = np.where(closed.take(graph.indices), np.inf, graph.data)
        return _search(graph, root)

    def named(self, path: Iterable[int]) -> tuple[str, ...]:
        return tuple(map(self.names.__getitem__, path))

    def shortest_route(self, source: str, via: str, destination: str) -> Route:
        tree = self.compact_tree(self.index[via])
        return Route(self.named(tree.path(self.index[source])), self.named(tree.path(self.index[destination])[::-1]))

    def path_delay_ns(self, path: Sequence[str]) -> int | None:
        """None if a switch or link of the path does not exist."""
        try:
            delay = sum(map(self._delays_ns.__getitem__, pairwise(path)))
        except KeyError:
            return None
        return delay if not path or path[0] in self.index else None

    def route_delay_ns(self, route: Route) -> int | None:
        ingress, egress = self.path_delay_ns(route.ingress), self.path_delay_ns(route.egress)
        return None if ingress is None or egress is None else ingress + egress

    def rules(self, *routes: Route) -> dict[str, int]:
        """The rules that one chain takes at each switch.

        A chain on the move has several routes. Where the same leg of two of them crosses a switch, the rule is
        rewritten in place, so it counts once.
        """
        rules = self._one_way(routes)
        if self.accounting is RuleAccounting.PER_LEG and (replies := [route for route in routes if route.both_ways]):
            for switch, more in self._one_way(replies).items():
                rules[switch] += more
        return rules

    def _one_way(self, routes: Sequence[Route]) -> dict[str, int]:
        ingress, egress = [route.ingress for route in routes], [route.egress for route in routes]
        rules = dict.fromkeys(chain(*ingress, *egress), 1)
        if self.accounting is RuleAccounting.PER_LEG:
            rules |= dict.fromkeys(set(chain(*ingress)).intersection(chain(*egress)), 2)
        return rules


def _search(graph: csr_array, root: int) -> Tree:
    return _tree(*dijkstra(graph, indices=root, return_predecessors=True))


def _tree(distances: Floats, parents: NDArray[np.int32]) -> Tree:
    return Tree(distances.clip(0, UNREACHABLE).astype(np.int64), parents)


def _compact(tree: Tree) -> Tree:
    return Tree(_narrowed(tree.delays_ns, np.uint32), _narrowed(tree.parents, np.int16))


def _narrowed(values: NDArray[np.integer], kind: type[np.integer]) -> NDArray[np.integer]:
    return values.astype(kind) if values.max() <= np.iinfo(kind).max else values
