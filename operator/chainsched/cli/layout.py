"""Where to draw each switch. An EdgeTopology has no coordinates, so distances on the page follow those by link."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from chainsched.model.network import Floats, Network

_PIVOTS = 50
_WORK = 2e8  # pairs of switches times rounds: a couple of seconds


def positions(network: Network) -> Floats:
    """A row of x and y for each switch, with the longer side running from 0 to 1 along x."""
    count = len(network.names)
    if count < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    graph = network.graph.copy()
    if graph.nnz:  # damped, so that neither a campus nor an ocean cable takes over the page
        graph.data = np.clip(np.sqrt(graph.data / np.median(graph.data)), 0.5, 2.5)
    wanted = dijkstra(graph).astype(np.float32)
    joined = np.isfinite(wanted)
    wanted[~joined] = wanted.max(where=joined, initial=1) * 0.7 + 1
    points = _relaxed(_projected(wanted), wanted)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points -= points.min(axis=0)
    scaled: Floats = points / points.max()
    return scaled


def _projected(wanted: Floats) -> Floats:
    """Pivot multidimensional scaling, with a little noise to part switches that it puts on one spot."""
    random = np.random.default_rng(0)
    squares = wanted[:, random.permutation(len(wanted))[:_PIVOTS]].astype(np.float64) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    points = axes[:, :2] * np.sqrt(strengths[:2])
    spread: Floats = points * wanted.max() / np.ptp(points) + random.normal(0, 0.1, points.shape)
    return spread


def _relaxed(start: Floats, wanted: Floats) -> Floats:
    """Stress majorisation, weighing each pair by the inverse square of its distance."""
    np.fill_diagonal(wanted, np.inf)
    inverse = 1 / wanted
    weights = inverse**2
    totals, points = weights.sum(axis=1, keepdims=True), start.astype(np.float32)
    for _ in range(int(np.clip(_WORK / len(points) ** 2, 8, 300))):
        across, down = (np.subtract.outer(axis, axis) for axis in points.T)
        pushes = inverse / np.sqrt(across * across + down * down + 1e-6)
        target = (weights @ points + points * pushes.sum(axis=1, keepdims=True) - pushes @ points) / totals
        points = 0.2 * points + 0.8 * target  # all move at once, and full steps can swing to and fro
    return points.astype(np.float64)
