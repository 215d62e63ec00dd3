"""Improving a whole plan: clear a few cloudlets, dive again there, and keep the result unless it is worse."""

from collections.abc import Iterable

import numpy as np

from chainsched.model.network import Floats
from chainsched.policies.heu_plus.clock import Clock
from chainsched.policies.heu_plus.diving import dive
from chainsched.policies.heu_plus.exchanging import Exchange
from chainsched.policies.heu_plus.packing import Column
from chainsched.policies.heu_plus.pricing import Pricing
from chainsched.policies.heu_plus.relaxation import Relaxation

_MOST_TRIES = 80
_PATIENCE = 40  # tries in a row that gain nothing
_WORK = 8_000_000  # tries × (switches + chains) × cloudlets: a try on a large site costs more and gains less
_CLEARED = 3  # cloudlets
_STRAYS = 12  # chains cleared from other cloudlets, to free their rules
_MOST_WAITING = 150
_PACE = 0.5
_CLOSE_ENOUGH = 0.9995  # of the relaxation


class Search:
    def __init__(self, root: Relaxation, pricing: Pricing, random: np.random.Generator, clock: Clock) -> None:
        """`root` is solved and not yet rounded. Its columns are tried again, and its prices show what is wasted."""
        self._packing, self._pool, self._prices = root.packing, root.columns, root.prices.copy()
        self._pricing, self._random, self._clock = pricing, random, clock
        self._goal = _CLOSE_ENOUGH * root.throughput

    def run(self) -> None:
        packing = self._packing
        exchange, cloudlets = Exchange(packing, self._pool, self._random), len(packing.site.cloudlets)
        self._repack(exchange, range(cloudlets))
        size = (len(packing.free) - packing.first_switch_row + len(packing.chains)) * cloudlets
        fruitless = 0
        for _ in range(min(_MOST_TRIES, _WORK // size)):
            throughput, kept = packing.throughput, list(packing.placed.values())
            if throughput >= self._goal or fruitless >= _PATIENCE:
                return
            try:
                self._replace(exchange, self._neighbourhood(kept))
            finally:
                if packing.throughput < throughput:
                    packing.reset(kept)
            fruitless = 0 if packing.throughput > throughput else fruitless + 1

    def _neighbourhood(self, placed: list[Column]) -> list[Column]:
        """The chains of a wasteful cloudlet, and of cloudlets that could pass some of theirs to it."""
        packing = self._packing
        waste = packing.by_node(np.maximum(packing.free, 0) * self._prices).sum(axis=0)
        cleared = self._draw(waste + 0.2 * waste.mean(), 1)
        kin = np.zeros(len(waste))
        welcome = set(packing.chain_of[packing.allowed[:, cleared[0]]].tolist())
        for column in placed:
            kin[column.choice.cloudlet] += column.chain in welcome and column.choice.cloudlet != cleared[0]
        cleared += self._draw(kin, _CLEARED - 1)
        crowded = self._prices[packing.first_switch_row :].any()
        strays = set(self._random.permutation(len(placed))[: _STRAYS if crowded else 0].tolist())
        return [column for at, column in enumerate(placed) if at in strays or column.choice.cloudlet in cleared]

    def _draw(self, weights: Floats, count: int) -> list[int]:
        """Without replacement."""
        waits = self._random.exponential(size=len(weights)) / (weights + 1e-9)
        return [int(each) for each in waits.argsort()[:count]]

    def _replace(self, exchange: Exchange, lifted: list[Column]) -> None:
        packing = self._packing
        chains = set(self._random.permutation(packing.unplaced())[:_MOST_WAITING].tolist())
        for column in lifted:
            packing.remove(column.chain)
            chains.add(column.chain)
        relaxation = Relaxation(packing, self._pricing, sorted(chains), self._clock)
        relaxation.add(lifted)
        relaxation.add(column for column in self._pool if column.chain in chains and packing.fits(column))
        relaxation.optimise(rounds=3)
        dive(relaxation, _PACE)
        self._repack(exchange, sorted({column.choice.cloudlet for column in lifted}))

    def _repack(self, exchange: Exchange, cloudlets: Iterable[int]) -> None:
        for cloudlet in cloudlets:
            if not self._clock.expired:
                exchange.repack(cloudlet)
