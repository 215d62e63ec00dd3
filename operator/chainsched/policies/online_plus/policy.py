"""The decision: the cheapest placement, unless room is short and it costs more than the chain carries.

docs/online-plus.md gives the method and the reason for each constant.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.network import Floats
from chainsched.policies.interface import ArrivalPolicy, Price
from chainsched.policies.online_plus.forecast import COLUMNS, Forecast
from chainsched.policies.online_plus.goods import Goods
from chainsched.policies.online_plus.history import History
from chainsched.policies.online_plus.offers import Offer, Quote
from chainsched.policies.online_plus.routing import PricedRouter

_SHORT_HISTORY = 8  # requests; up to here there is nothing to learn from
_GPU_BONUS = 0.02  # what a soft chain may spend on rules to reach an uncontended GPU, in chains
_TOLERANCE = 1.25  # cost over packet rate from which a chain is refused
_HISTORY = 24  # nothing is refused on fewer requests
_QUIET = 0.25  # nothing is refused unless it takes a good that is used this much
# Before any request has lacked room, a refusal takes more evidence.
_EARLY_RULES = 0.8  # the share of their price that counts
_EARLY_QUIET = 0.4
_EARLY_HISTORY = 48
_EARLY_LOAD = 0.15


@dataclass(frozen=True, slots=True)
class _Appraisal:
    quote: Quote
    offers: list[Offer]
    free: Floats  # the state of the ledger that they hold for


class OnlinePlus(ArrivalPolicy):
    def __init__(self) -> None:
        self._history = History()
        self._forecast: Forecast | None = None
        self._router: PricedRouter | None = None
        self._latest: _Appraisal | None = None  # `place` mostly follows `observe`, and need not search again

    def observe(self, ledger: Ledger, chain: Chain) -> None:
        forecast, self._latest = self._forecast_for(ledger), None
        self._history.add(chain)
        if not forecast.samples(self._history):
            return
        quote = Quote(forecast.goods, self._router, ledger, chain)
        if not quote.options:
            forecast.skip()
            return
        forecast.add(quote)
        free = forecast.goods.free(ledger)
        if len(self._history.live) > _SHORT_HISTORY:
            forecast.learn(free, self._history)
        quote.price(forecast.unit_prices(free))
        offers = quote.offers(COLUMNS // 2)
        forecast.set_columns(quote, offers + quote.wishes(COLUMNS - len(offers)))
        self._latest = _Appraisal(quote, offers, free)

    def forget(self, key: str) -> None:
        self._history.remove(key)
        if self._forecast:
            self._forecast.remove(key)

    def place(self, ledger: Ledger, chain: Chain) -> Placement | None:
        if len(self._history.live) <= _SHORT_HISTORY or chain.key in ledger.charges:
            placement = next(fitting_placements(ledger, chain), None)
            if placement and not ledger.misfit(chain, placement):
                return placement
            return None
        forecast = self._forecast_for(ledger)
        appraisal = self._appraise(ledger, forecast, chain)
        if not appraisal.offers:
            # A chain that an empty cluster could not take either says nothing about pressure.
            if self._history.is_news(chain.key) and appraisal.quote.fits_when_empty():
                self._history.note_overflow(chain.key)
            return None
        if self._priced_out(ledger, forecast, appraisal):
            return None
        self._history.note_room(chain.key)
        quote, best = appraisal.quote, appraisal.offers[0]
        if not (forecast.gpus_contended or quote.on_gpu(best.option)):
            best = quote.gpu_offer(best.rule_cost + _GPU_BONUS) or best
        return quote.placement(best)

    def prices(self, ledger: Ledger) -> Iterator[Price]:
        forecast = self._forecast_for(ledger)
        return forecast.goods.named(forecast.published(forecast.goods.free(ledger)))

    def _forecast_for(self, ledger: Ledger) -> Forecast:
        """What was learnt outlasts a new site for as long as the cloudlets, resources and network stay the same."""
        if self._forecast and self._forecast.goods.site is ledger.site:
            return self._forecast
        goods, network, self._latest = Goods(ledger), ledger.site.network, None
        if self._forecast and goods.numbered_as(self._forecast.goods):
            self._forecast.goods = goods
        else:
            self._forecast, self._router = Forecast(goods), PricedRouter(network) if network else None
        return self._forecast

    def _appraise(self, ledger: Ledger, forecast: Forecast, chain: Chain) -> _Appraisal:
        latest, self._latest = self._latest, None
        if latest and latest.quote.chain is chain and np.array_equal(latest.free, forecast.goods.free(ledger)):
            return latest
        quote = Quote(forecast.goods, self._router, ledger, chain)
        if quote.hopeless:
            return _Appraisal(quote, [], np.zeros(0))
        free = forecast.goods.free(ledger)
        quote.price(forecast.unit_prices(free))
        return _Appraisal(quote, quote.offers(1), free)

    def _priced_out(self, ledger: Ledger, forecast: Forecast, appraisal: _Appraisal) -> bool:
        history, quote, offer = self._history, appraisal.quote, appraisal.offers[0]
        worth = _TOLERANCE * quote.chain.packet_rate / forecast.mean_rate
        # Room is kept only for larger chains, so equal ones fill the cluster to the brim.
        if offer.cost <= worth or len(history.live) < _HISTORY or quote.chain.packet_rate >= forecast.rates.max():
            return False
        taken, amounts = map(np.array, quote.basket(offer))
        taken, amounts = taken[amounts > 0], amounts[amounts > 0]
        if not history.overflowed:
            early = len(history.live) < _EARLY_HISTORY or forecast.offered_load < _EARLY_LOAD
            if early or (amounts == appraisal.free[taken]).any():
                return False
            counted = forecast.goods.lumpy[taken]
            taken, amounts = taken[counted], amounts[counted]
            amounts[taken >= forecast.goods.first_switch] *= _EARLY_RULES
        quiet = _QUIET if history.overflowed else _EARLY_QUIET
        if forecast.goods.utilisation(appraisal.free)[taken].max(initial=0) < quiet:
            return False
        if history.live.keys().isdisjoint(ledger.charges.keys()):  # only other workloads are left
            return False
        return bool(amounts @ forecast.reserve_prices(appraisal.free)[taken] > worth)
