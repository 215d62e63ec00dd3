"""Dual prices of the LP that fits a forecast of arrivals, drawn from the recent ones, into the free room."""

import numpy as np
from scipy.sparse import csr_array

from chainsched.model.network import Floats
from chainsched.model.resources import CPU, is_extended
from chainsched.policies.online_plus.goods import Goods
from chainsched.policies.online_plus.history import History
from chainsched.policies.online_plus.offers import Offer, Quote

COLUMNS = 6  # ways to place each sampled chain
_SAMPLE = 256
_SWITCHES = 20  # kept of a column's route: the fullest
_GROWTH = 2.0
_OVERLOAD = 2.0
_RENEWAL = 0.4
_CHURN_GROWTH = 1.0
_SOFTNESS = 0.05
_STEP = 0.04
_STEPS = 2
_CPU_CEILING = 0.8
_CEILING = 4.0
_CONTENTION = 8.0


class Forecast:
    """A level is a price in natural units: at 1, a typical chain's use of the good costs its whole packet rate."""

    def __init__(self, goods: Goods) -> None:
        self.goods = goods
        kinds, size = len(goods.resources), len(goods.capacity)
        self.levels: Floats = np.zeros(size)
        self.utilisation: Floats = np.zeros(size)  # when the levels were last moved
        self.slots: dict[str, int] = {}  # of the sampled chains, the oldest first
        self.rates: Floats = np.zeros(_SAMPLE)
        self.mean_rate = 1.0
        self.unit_prices: Floats = np.zeros(size)  # what a unit costs at level 1, in chains of the mean rate
        self.gpus_contended = False
        self._vacant = list(range(_SAMPLE))[::-1]
        self._amounts = np.zeros((_SAMPLE, kinds))  # with the preferred accelerator
        self._needs = np.zeros((_SAMPLE, kinds))  # with any accelerator
        self._devices = np.array([is_extended(name) for name in goods.resources], dtype=np.bool_)
        ceilings = [_CPU_CEILING if name == CPU else _CEILING for name in goods.resources]
        self._ceilings = goods.spread(np.array([*ceilings, _CEILING]))
        # Every column has the same length, so that one chain is replaced in place.
        length = kinds + min(_SWITCHES, 2 * goods.counts[-1])
        entries = _SAMPLE * COLUMNS * length
        starts = np.arange(_SAMPLE * COLUMNS + 1, dtype=np.int32) * length
        self._matrix = csr_array((np.zeros(entries), np.zeros(entries, np.int32), starts), (_SAMPLE * COLUMNS, size))
        self._transposed = self._matrix.T
        self._takes = self._matrix.data.reshape(COLUMNS, _SAMPLE, length)
        self._taken = self._matrix.indices.reshape(COLUMNS, _SAMPLE, length)
        self._present = np.zeros((COLUMNS, _SAMPLE))

    def add(self, quote: Quote) -> None:
        """Sample a chain in place of the oldest."""
        self.remove(quote.chain.key)
        slot = self._vacant.pop() if self._vacant else self.slots.pop(next(iter(self.slots)))
        self.slots[quote.chain.key] = slot
        self.rates[slot] = quote.chain.packet_rate
        self._amounts[slot], self._needs[slot] = quote.amounts[0], quote.amounts.min(axis=0)
        self._present[:, slot] = 0
        self._summarise()

    def remove(self, key: str) -> None:
        if (slot := self.slots.pop(key, None)) is not None:
            self._vacant.append(slot)
            self.rates[slot] = self._amounts[slot] = self._needs[slot] = self._present[:, slot] = 0
            self._summarise()

    def set_columns(self, quote: Quote, offers: list[Offer]) -> None:
        goods, slot, length = self.goods, self.slots[quote.chain.key], self._takes.shape[2]
        kinds, first, amounts = len(goods.resources), goods.first_switch, quote.amounts.tolist()
        taken, takes = [], []
        for offer in offers:
            rules = [first + switch for switch in offer.rules]
            if (spare := length - kinds - len(rules)) < 0:
                rules, spare = sorted(rules, key=self.utilisation.item)[-spare:], 0
            taken.append([*range(offer.cloudlet, first, goods.width), *rules, *[0] * spare])
            takes.append(amounts[offer.option] + [1.0] * len(rules) + [0.0] * spare)
        count = len(offers)
        self._taken[:count, slot], self._takes[:count, slot], self._present[:count, slot] = taken, takes, 1

    def learn(self, free: Floats, history: History) -> None:
        """A few steps of projected gradient descent on the dual, smoothed by a softmax over each chain's columns."""
        goods, live, turnover = self.goods, len(history.live), history.turnover
        self.utilisation = goods.utilisation(free)
        room = free + _RENEWAL * turnover * (goods.capacity - free)
        totals = goods.of_cloudlets(room).sum(axis=1)
        needs = self._needs.sum(axis=0) / len(self.slots)
        filling = min(
            (totals[k] / needs[k] for k in range(len(needs)) if needs[k] and not self._devices[k]), default=np.inf
        )
        coming = (1 - turnover) * min(_GROWTH * live, _OVERLOAD * filling) + turnover * _RENEWAL * _CHURN_GROWTH * live
        self.gpus_contended = bool((self._devices & (needs > 0) & (_CONTENTION * live * needs >= totals)).any())
        typical = goods.spread(self._typical)
        spent = (room < 0.25 * typical) * _CEILING
        rates = np.maximum(self.rates, 1) / self.mean_rate
        for _ in range(_STEPS):
            costs = (self._matrix @ ((self.levels + spent) * self.unit_prices)).reshape(COLUMNS, _SAMPLE)
            weights = np.exp(np.maximum(1 - costs / rates, -1) / _SOFTNESS) * self._present
            weights *= coming / len(self.slots) / (1 + weights.sum(axis=0))
            load = self._transposed @ weights.ravel()
            self.levels += _STEP * (load - room) / (load + room + typical)
            np.minimum(np.maximum(self.levels, 0), self._ceilings, out=self.levels)

    def _summarise(self) -> None:
        self.mean_rate = max(1.0, self.rates.sum() / max(1, len(self.slots)))
        users, totals = self._amounts > 0, np.maximum(self._amounts.sum(axis=0), 1)
        self._typical = np.append(totals / np.maximum(users.sum(axis=0), 1), 1)
        self.unit_prices = self.goods.spread(np.append(self.rates @ users / totals / self.mean_rate, 1))
