"""Shortest paths from thousands of switches, with a search of the whole network from only a few.

Most switches lie in a pocket: a small group that is left only through a few others, its exits. A path from there stays
inside or goes on as one from an exit does, so a search of the pocket and the exits' trees give the whole tree.
"""

import copy
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

_MOST_EXITS = 6  # each costs a fiftieth of a search for every switch of the pocket
_MOST_MEMBERS = 64


class _Pocket(NamedTuple):
    members: frozenset[int]
    exits: frozenset[int]


def every_tree(graph: csr_array) -> Iterator[tuple[int, NDArray[np.float64], NDArray[np.int32]]]:
    """Each switch with its distances and parents, as `dijkstra` gives them, but for the choice between equal paths."""
    pocket_of = _pockets(graph)
    exits, beyond = {each for pocket in pocket_of.values() for each in pocket.exits}, {}
    inside = copy.copy(graph)
    inside.data = graph.data.copy()
    for root in sorted(set(range(graph.shape[0])) - pocket_of.keys()):
        distances, parents = dijkstra(graph, indices=root, return_predecessors=True)
        yield root, distances, parents
        if root in exits:
            beyond[root] = distances, parents
            inside.data[graph.indptr[root] : graph.indptr[root + 1]] = np.inf
    for pocket in dict.fromkeys(pocket_of.values()):
        roots = sorted(pocket.members)
        local = dijkstra(inside, indices=roots, return_predecessors=True)
        for root, distances, parents in zip(roots, *local, strict=True):
            for way_out in sorted(pocket.exits):
                onward, their_parents = beyond[way_out]
                through = onward + distances[way_out]
                parents += (through < distances) * (their_parents - parents)  # `where` is slow on a mask so mixed
                np.minimum(distances, through, out=distances)
            yield root, distances, parents


def _pockets(graph: csr_array) -> dict[int, _Pocket]:
    """By member. Switches with few links come first, and each joins the pockets that it touches if the whole is one."""
    heads = graph.indices.tolist()
    neighbours = [heads[start:end] for start, end in pairwise(graph.indptr.tolist())]
    pocket_of: dict[int, _Pocket] = {}
    for switch, around in sorted(enumerate(neighbours), key=lambda each: len(each[1])):
        touched = [pocket_of[each] for each in around if each in pocket_of]
        members = frozenset([switch]).union(*(each.members for each in touched))
        exits = frozenset(around).union(*(each.exits for each in touched)) - members
        if len(exits) <= _MOST_EXITS and len(members) <= _MOST_MEMBERS:
            pocket_of |= dict.fromkeys(members, _Pocket(members, exits))
    return pocket_of
