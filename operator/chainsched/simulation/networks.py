"""Seeded, connected networks of several families. Their switches have no rule limits; a workload sets those."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from chainsched.model.network import Floats, Link, Network, Switch
from chainsched.model.units import MICROSECOND

_Pairs = set[tuple[int, int]]
_Layout = tuple[Floats, _Pairs]  # the delay in milliseconds between any two switches if linked, and which are


def _spanning_tree(distances: Floats) -> _Pairs:
    tails, heads = minimum_spanning_tree(distances).nonzero()
    return set(zip(tails.tolist(), heads.tolist(), strict=True))


def _neighbours(distances: Floats, count: int) -> _Pairs:
    nearest = np.argsort(distances, axis=1, kind="stable")[:, 1 : count + 1]
    return {(switch, other) for switch, row in enumerate(nearest.tolist()) for other in row}


def _metro(size: int, random: Generator) -> _Layout:
    """Each switch is linked to its three nearest: long routes and few hubs."""
    points = random.uniform(0, 25, (size, 2))
    distances = cdist(points, points)
    return distances, _spanning_tree(distances) | _neighbours(distances, 3)


def _waxman(size: int, random: Generator) -> _Layout:
    """Links grow rarer with distance: short routes, and four links a switch on average."""
    points = random.uniform(0, 12, (size, 2))
    distances = cdist(points, points)
    odds = np.triu(np.exp(-distances / 2.5), 1)
    tails, heads = (random.random(odds.shape) * odds.sum() < odds * size * 1.1).nonzero()
    return distances, _spanning_tree(distances) | set(zip(tails.tolist(), heads.tolist(), strict=True))


def _isp(size: int, random: Generator) -> _Layout:
    """Cities of very different sizes on a backbone. Long links end at two core switches, which become hubs."""
    count = max(1, size // 4)
    weights = 1 / np.arange(1, count + 1) ** 0.8
    city_of = np.concatenate([np.arange(count), random.choice(count, size - count, p=weights / weights.sum())])
    members = [(city_of == city).nonzero()[0].tolist() for city in range(count)]
    points = random.normal(0, 4, (count, 2))
    between = cdist(points, points)
    backbone = _spanning_tree(between) | _neighbours(between, 2)
    hubs = math.ceil(math.sqrt(count))
    backbone |= {(city, int(random.integers(city))) for city in range(1, hubs)}
    pairs = {
        (int(random.choice(members[one][:2])), int(random.choice(members[other][:2])))
        for one, other in sorted(backbone)
    }
    for switches in members:
        pairs |= set(pairwise(switches[:2]))
        for position, switch in enumerate(switches[2:], 2):
            pairs |= {(switch, int(random.choice(switches[:2]))), (switch, int(random.choice(switches[:position])))}
    return between[np.ix_(city_of, city_of)] + 0.9, pairs


FAMILIES: dict[str, Callable[[int, Generator], _Layout]] = {"metro": _metro, "waxman": _waxman, "isp": _isp}


def generate_network(family: str, size: int, seed: int = 0) -> Network:
    distances, pairs = FAMILIES[family](size, np.random.default_rng([seed, size]))
    links = [
        Link(f"s{one}", f"s{other}", (100 + round(distances[one, other] * 1000)) * MICROSECOND)
        for one, other in sorted({(min(pair), max(pair)) for pair in pairs})
    ]
    return Network((Switch(f"s{number}") for number in range(size)), links)
