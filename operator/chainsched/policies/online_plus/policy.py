"""The decision: the cheapest placement, unless room is short and it costs more than the chain carries.

docs/internals/online-plus.md gives the method, and how the constants were chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.network import Floats
from chainsched.policies.interface import ArrivalPolicy, Price
from chainsched.policies.online_plus.forecast import COLUMNS, IDLE, Forecast
from chainsched.policies.online_plus.goods import Goods
from chainsched.policies.online_plus.history import History
from chainsched.policies.online_plus.offers import Offer, Quote
from chainsched.policies.online_plus.routing import PricedRouter

_SHORT_HISTORY = 8  # requests; up to here there is nothing to learn from
_LIGHT_LOAD = 0.3  # below this offered load, with no request lacking room, no chain is refused and idle GPUs are used
_IDLE_DEVICES = 0.125  # the utilisation below which a cloudlet's devices count as idle
_TOLERANCE = 1.2  # the cost over packet rate from which a chain is refused: prices rest on a guess of what will come
# Until a request has lacked room, a refusal takes this many live requests, and devices or rules used this much.
_EARLY_HISTORY, _NEARLY_FULL = 48, 0.75


@dataclass(frozen=True, slots=True)
class _Appraisal:
    quote: Quote
    offers: list[Offer]
    free: Floats  # the state of the ledger that they hold for
    utilisation: Floats


class OnlinePlus(ArrivalPolicy):
    takes_detours = True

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
        utilisation = forecast.goods.utilisation(free)
        quote.price(forecast.unit_prices(utilisation))
        offers = quote.offers(COLUMNS // 2)
        forecast.set_columns(quote, offers + quote.wishes(COLUMNS - len(offers)))
        self._latest = _Appraisal(quote, offers, free, utilisation)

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
        if quote.on_gpu(0) and not quote.on_gpu(best.option):
            best = self._spare_gpu(forecast, appraisal) or best
        return quote.placement(best)

    def prices(self, ledger: Ledger) -> Iterator[Price]:
        forecast = self._forecast_for(ledger)
        return forecast.goods.named(forecast.published(forecast.goods.utilisation(forecast.goods.free(ledger))))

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
            return _Appraisal(quote, [], np.zeros(0), np.zeros(0))
        free = forecast.goods.free(ledger)
        utilisation = forecast.goods.utilisation(free)
        quote.price(forecast.unit_prices(utilisation))
        return _Appraisal(quote, quote.offers(1), free, utilisation)

    def _is_quiet(self, forecast: Forecast) -> bool:
        return forecast.offered_load < _LIGHT_LOAD and not self._history.overflowed

    def _spare_gpu(self, forecast: Forecast, appraisal: _Appraisal) -> Offer | None:
        """For a soft chain that would be cheaper on a CPU: a GPU that takes little from later chains."""
        goods, quote, best, quiet = forecast.goods, appraisal.quote, appraisal.offers[0], self._is_quiet(forecast)
        used = appraisal.utilisation
        contended, idle = forecast.contended & (quote.amounts[0] > 0), _IDLE_DEVICES if quiet else 0
        for offer in quote.gpu_offers(lambda at: (goods.of_cloudlets(used).take(at, axis=1)[contended] < idle).all(0)):
            busy = compress(offer.rules, (goods.of_switches(used).take(offer.rules) >= IDLE).tolist())
            if offer.rule_cost <= best.rule_cost or (quiet and all(switch in best.rules for switch in busy)):
                return offer
        return None

    def _priced_out(self, ledger: Ledger, forecast: Forecast, appraisal: _Appraisal) -> bool:
        history, goods, rate = self._history, forecast.goods, appraisal.quote.chain.packet_rate
        worth = _TOLERANCE * rate / forecast.mean_rate
        # Room is kept only for larger chains, so equal ones fill the cluster to the brim.
        if appraisal.offers[0].cost <= worth or self._is_quiet(forecast) or rate >= forecast.rates.max():
            return False
        if history.live.keys().isdisjoint(ledger.charges.keys()):  # only other workloads are left
            return False
        taken, amounts = map(np.array, appraisal.quote.basket(appraisal.offers[0]))
        if not history.overflowed:
            used = appraisal.utilisation[taken]
            if (
                len(history.live) < _EARLY_HISTORY
                or not (used >= _NEARLY_FULL)[goods.lumpy[taken] & (amounts > 0)].any()
            ):
                return False
            worth /= min(1, forecast.offered_load) ** 0.5  # all may yet fit
        return bool(amounts @ forecast.reserve_prices(appraisal.utilisation)[taken] > worth)
