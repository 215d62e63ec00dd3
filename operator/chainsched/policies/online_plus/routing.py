"""The cheapest routes by way of every cloudlet, when each switch has a price."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from chainsched.model.forest import Legs
from chainsched.model.network import Floats, Ints, Network, RuleAccounting

_MOST_AT_ONE_SWITCH = 4  # two legs, each with replies


class PricedRouter:
    """Holds the result of the latest `search`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._shared_once = network.accounting is RuleAccounting.PER_CHAIN
        graph, count = network.graph, len(network.names)
        self._heads = graph.indices.astype(np.int64)
        self.mean_delay_ns = float(graph.data.mean()) if graph.nnz else 1.0  # of a link
        self._lengths = graph.data / self.mean_delay_ns
        # One more vertex, with an edge to every switch, lets a search start from all of them at a cost each.
        self._origin = count
        heads = np.append(graph.indices, np.arange(count)).astype(np.int32)
        starts = np.append(graph.indptr, len(heads)).astype(np.int32)
        self._graph = csr_array((np.ones(len(heads)), heads, starts), shape=(count + 1, count + 1))
        self._parents: NDArray[np.int32] = np.zeros((2, 0), dtype=np.int32)
        self._spurs: NDArray[np.int32] = np.zeros(0, dtype=np.int32)

    def search(self, ends: tuple[int, int], prices: Floats, haste: float) -> Floats:
        """The cost by way of each switch. `haste` is what a link of average delay costs; infinite prices close."""
        links = len(self._heads)
        self._graph.data[:links] = prices.take(self._heads) + haste * self._lengths
        legs, self._parents = dijkstra(self._graph, indices=ends, return_predecessors=True)
        costs: Floats = legs[0, :-1] + legs[1, :-1] + (prices[ends[0]] + prices[ends[1]])
        if not self._shared_once:
            return costs
        # Both legs share the rules of a spur from a junction to the cloudlet: a Steiner tree of three terminals.
        # Where the legs arrive together, an earlier junction is cheaper, so the search need not start there.
        together = (self._parents[0, :-1] == self._parents[1, :-1]) & (self._parents[0, :-1] >= 0)
        self._graph.data[links:] = np.where(together, np.inf, costs - np.where(prices < np.inf, prices, 0))
        costs, self._spurs = dijkstra(self._graph, indices=self._origin, return_predecessors=True)
        return costs[:-1]

    def legs(self, via: int) -> Legs | None:
        """For a switch of finite cost. None if rounding made a leg cross itself."""
        spur = _walk(self._spurs, via)[:-1] if self._shared_once else [via]
        back, onward = (spur[:-1] + _walk(parents, spur[-1]) for parents in self._parents)
        if len(spur) > 1 and (len(set(back)) < len(back) or len(set(onward)) < len(onward)):
            return None
        return back[::-1], onward

    def delay_ns(self, legs: Legs) -> int:
        return self._network.path_delay_ns(self._network.named(legs[0] + legs[1][1:])) or 0

    def rules(self, legs: Legs) -> list[int]:
        """A switch for each rule taken."""
        switches = legs[0] + legs[1]
        return list(dict.fromkeys(switches)) if self._shared_once else switches

    @staticmethod
    def has_room(rules: list[int], free: Ints) -> bool:
        return int(free.min()) >= _MOST_AT_ONE_SWITCH or all(
            room >= _MOST_AT_ONE_SWITCH or room >= rules.count(switch)
            for switch, room in zip(rules, free.take(rules).tolist(), strict=True)
        )


def _walk(parents: NDArray[np.int32], start: int) -> list[int]:
    path, parent = [start], parents.item
    while (start := parent(start)) >= 0:
        path.append(start)
    return path
