"""Prices: the duals of an LP that fits a forecast of arrivals into the free room, plus a convex congestion term."""

import numpy as np
from scipy.sparse import csr_array

from chainsched.model.network import Floats, Mask
from chainsched.model.resources import CPU, is_extended
from chainsched.policies.online_plus.goods import Goods
from chainsched.policies.online_plus.history import History
from chainsched.policies.online_plus.offers import Offer, Quote

# The sample.
COLUMNS = 4  # ways to place each chain
_SAMPLE = 256  # chains
_SWITCHES = 20  # kept of a column's route: the fullest
# How many chains are to come.
_OVERLOAD = 1.4  # enough to bring the offered load to this
_GROWTH = 25.0  # but at most this many times the live ones
_RENEWAL = 0.4  # with departures: this share of the live ones, for this share of the room in use
# The descent.
_STEP = 0.05  # also the softmax's temperature: one step changes a chain's choice by little
_CEILING = 4.0  # of a level; at this, no chain of the forecast would take the good
_SPENT = 0.5  # a good with less than this share of a typical demand left is closed to the forecast
# Congestion.
IDLE = 0.15  # the utilisation from which it rises
_CONGESTION = 0.2  # the level that it adds to a full good
_FLOOR = 1e-3  # keeps the published price of a good in use above zero


class Forecast:
    """A level is a price in natural units: at 1, a typical chain's use of the good costs its whole packet rate."""

    def __init__(self, goods: Goods) -> None:
        self.goods = goods
        kinds, size = len(goods.resources), len(goods.capacity)
        self.rates: Floats = np.zeros(_SAMPLE)
        self.mean_rate = 1.0
        self.offered_load = 0.0  # of the live requests, on the node resource that they would use up first
        #: By kind: whether it is a device that some sampled chain cannot do without.
        self.contended: Mask = np.zeros(kinds, dtype=np.bool_)
        self._slots: dict[str, int] = {}  # of the sampled chains, the oldest first
        self._vacant = list(range(_SAMPLE))[::-1]
        self._placeable = 1.0  # the share of recent arrivals that had a candidate
        self._amounts = np.zeros((_SAMPLE, kinds))  # with the preferred accelerator
        self._needs = np.zeros((_SAMPLE, kinds))  # with any accelerator
        self._typical: Floats = np.ones(size)  # what a chain that takes a good takes of it
        self._worth: Floats = np.zeros(size)  # what a unit costs at level 1, in chains of the mean rate
        self._levels: Floats = np.zeros(size)
        self._learnt_at: Floats = np.zeros(size)  # the utilisation when the levels last moved
        self._is_device = np.array([is_extended(name) for name in goods.resources], dtype=np.bool_)
        # Every column has the same length, so that one chain's are replaced in place.
        length = kinds + min(_SWITCHES, 2 * goods.switches)
        entries = _SAMPLE * COLUMNS * length
        starts = np.arange(_SAMPLE * COLUMNS + 1, dtype=np.int32) * length
        self._matrix = csr_array((np.zeros(entries), np.zeros(entries, np.int32), starts), (_SAMPLE * COLUMNS, size))
        self._transposed = self._matrix.T  # shares the arrays
        self._takes = self._matrix.data.reshape(COLUMNS, _SAMPLE, length)
        self._taken = self._matrix.indices.reshape(COLUMNS, _SAMPLE, length)
        self._present = np.zeros((COLUMNS, _SAMPLE))

    def unit_prices(self, utilisation: Floats) -> Floats:
        """What placements are compared by, in chains of the mean rate."""
        levels = self._current_levels(utilisation)
        return np.multiply(levels, self._worth, out=levels)

    def reserve_prices(self, utilisation: Floats) -> Floats:
        """What admission goes by. Congestion steers a chain, but is no reason to refuse it."""
        return self._duals(utilisation) * self._worth

    def published(self, utilisation: Floats) -> Floats:
        return self._current_levels(utilisation) + _FLOOR * utilisation

    def samples(self, history: History) -> bool:
        """Whether to learn from the latest arrival."""
        stride = len(history.live) // _SAMPLE
        # Not every so-many-th, which would see only one of several sorts of request that take turns.
        return bool(self._vacant) or history.arrivals * (5**0.5 - 1) / 2 % 1 * stride < 1

    def skip(self) -> None:
        """Count an arrival that has no candidate."""
        self._placeable *= 1 - 1 / _SAMPLE

    def add(self, quote: Quote) -> None:
        """Sample a chain, in place of the oldest."""
        self.remove(quote.chain.key)
        slot = self._vacant.pop() if self._vacant else self._slots.pop(next(iter(self._slots)))
        self._slots[quote.chain.key] = slot
        self._placeable += (1 - self._placeable) / _SAMPLE
        self.rates[slot] = quote.chain.packet_rate
        self._amounts[slot], self._needs[slot] = quote.amounts[0], quote.amounts.min(axis=0)
        if quote.has_variants:
            self._note_variants(slot, quote)
        self._present[:, slot] = 0
        self._summarise()

    def remove(self, key: str) -> None:
        if (slot := self._slots.pop(key, None)) is not None:
            self._vacant.append(slot)
            self.rates[slot] = self._amounts[slot] = self._needs[slot] = self._present[:, slot] = 0
            self._summarise()

    def set_columns(self, quote: Quote, offers: list[Offer]) -> None:
        slot, kinds, length = self._slots[quote.chain.key], len(self.goods.resources), self._takes.shape[2]
        for column, offer in enumerate(offers):
            taken, amounts = quote.basket(offer)
            if (spare := length - len(taken)) < 0:
                taken[kinds:] = sorted(taken[kinds:], key=self._learnt_at.item)[-spare:]
            self._taken[column, slot] = taken + [0] * spare
            self._takes[column, slot] = amounts[:length] + [0.0] * spare
        self._present[: len(offers), slot] = 1

    def learn(self, free: Floats, history: History) -> None:
        """One step of projected gradient descent on the dual, smoothed by a softmax over each chain's columns."""
        goods, live, turnover = self.goods, len(history.live) * self._placeable, history.turnover
        self._learnt_at = goods.utilisation(free)
        room = free + _RENEWAL * turnover * (goods.capacity - free)
        needed = self._needs.sum(axis=0) * (live / len(self._slots))
        self.offered_load = float((needed / goods.totals)[~self._is_device].max(initial=1e-12))
        growth = min(_GROWTH, max(_OVERLOAD / self.offered_load - 1, 0))
        coming = live * ((1 - turnover) * growth + turnover * _RENEWAL)

        spent = room < _SPENT * self._typical
        costs = (self._matrix @ (np.where(spent, _CEILING, self._levels) * self._worth)).reshape(COLUMNS, _SAMPLE)
        margins = np.maximum(1 - costs * (self.mean_rate / np.maximum(self.rates, 1)), -1)
        shares = np.exp(margins / _STEP) * self._present
        shares *= coming / len(self._slots) / (1 + shares.sum(axis=0))  # the 1 is for refusing the chain
        load = self._transposed @ shares.ravel()
        moved = self._levels + _STEP * (load - room) / (load + room + self._typical)
        # A spent good has no load to learn from. A level set by the ledger alone is the same after a restart.
        np.copyto(moved, self._learnt_at, where=spent)
        self._levels = moved.clip(0, _CEILING, out=moved)

    def _note_variants(self, slot: int, quote: Quote) -> None:
        """No one device is needed by a chain that has a choice, yet it needs some: each gets a share of that."""
        accelerated, on_cpus = np.split(quote.amounts, [quote.accelerated])
        self._amounts[slot] = accelerated.sum(axis=0) / np.maximum((accelerated > 0).sum(axis=0), 1)
        # A device that spares the CPU is worth keeping for large chains, even if all could do without.
        wanted = (accelerated < on_cpus)[:, self.goods.kind.get(CPU, 0)] if len(on_cpus) else slice(None)
        shares = accelerated[wanted].sum(axis=0) / len(accelerated)
        np.copyto(self._needs[slot], shares, where=self._is_device & (shares > self._needs[slot]))

    def _duals(self, utilisation: Floats) -> Floats:
        """They move with arrivals alone, so a release since the last one lowers them in proportion."""
        duals = self._levels.copy()
        if (released := utilisation < self._learnt_at).any():
            duals[released] *= utilisation[released] / self._learnt_at[released]
        return duals

    def _current_levels(self, utilisation: Floats) -> Floats:
        levels, crowded = self._duals(utilisation), (utilisation > IDLE).nonzero()[0]
        levels[crowded] += _CONGESTION * np.square((utilisation[crowded] - IDLE) / (1 - IDLE))
        return levels

    def _summarise(self) -> None:
        self.mean_rate = max(1.0, self.rates.sum() / max(1, len(self._slots)))
        users, totals = self._amounts > 0, np.maximum(self._amounts.sum(axis=0), 1)
        self._typical = self.goods.spread(totals / np.maximum(users.sum(axis=0), 1), 1)
        self.contended = self._is_device & self._needs.any(axis=0)
        self._worth = self.goods.spread(self.rates @ users / totals / self.mean_rate, 1)
