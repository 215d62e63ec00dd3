"""The decision: the cheapest placement, unless the cluster is under pressure and it costs more than the chain carries."""

from collections.abc import Iterator

import numpy as np

from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.network import Floats
from chainsched.model.resources import is_extended
from chainsched.policies.interface import ArrivalPolicy, Price
from chainsched.policies.online_plus.forecast import COLUMNS, Forecast
from chainsched.policies.online_plus.goods import Goods
from chainsched.policies.online_plus.history import History
from chainsched.policies.online_plus.offers import Offer, Quote
from chainsched.policies.online_plus.routing import PricedRouter

_SHORT_HISTORY = 12
_KNEE = 0.1
_POWER = 2.0
_RULE_CONGESTION = 0.3
_NODE_CONGESTION = 0.05
_DEVICE_CONGESTION = 0.2
_GPU_BONUS = 0.02
_TOLERANCE = 1.1
_CHARGED = 0.3
_QUIET = 0.25
_STRICT = 1
_FLOOR = 1e-3


class OnlinePlus(ArrivalPolicy):
    def __init__(self) -> None:
        self._history = History()
        self._forecast: Forecast | None = None
        self._router: PricedRouter | None = None
        self._latest: tuple[Quote, list[Offer], Floats] | None = None

    def observe(self, ledger: Ledger, chain: Chain) -> None:
        forecast, self._latest = self._forecast_for(ledger), None
        quote = Quote(forecast.goods, self._router, ledger, chain)
        if not quote.options:
            return
        self._history.add(chain)
        forecast.add(quote)
        free = forecast.goods.free(ledger)
        if len(self._history.live) > _SHORT_HISTORY:
            forecast.learn(free, self._history)
        quote.price(self._unit_prices(forecast, free))
        offers = quote.offers(COLUMNS // 2)
        forecast.set_columns(quote, offers + quote.wishes(COLUMNS - len(offers)))
        self._latest = quote, offers, free

    def forget(self, key: str) -> None:
        self._history.remove(key)
        if self._forecast:
            self._forecast.remove(key)

    def place(self, ledger: Ledger, chain: Chain) -> Placement | None:
        forecast = self._forecast_for(ledger)
        latest, self._latest = self._latest, None
        if len(self._history.live) <= _SHORT_HISTORY or chain.key in ledger.charges:
            return next(fitting_placements(ledger, chain), None)
        free = forecast.goods.free(ledger)
        if latest and latest[0].chain is chain and np.array_equal(latest[2], free):
            quote, offers, _ = latest
        else:
            quote, offers = Quote(forecast.goods, self._router, ledger, chain), []
            if not quote.hopeless:
                quote.price(self._unit_prices(forecast, free))
                offers = quote.offers(1)
        if quote.options:
            self._history.note_room(chain.key, found=bool(offers))
        if not offers or self._priced_out(ledger, forecast, quote, offers[0], free):
            return None
        best = offers[0]
        if not (quote.on_gpu(best.option) or forecast.gpus_contended) and quote.on_gpu(0):
            affordable = best.rule_cost + _GPU_BONUS
            if quote.gpu_rule_cost() <= affordable and (gpu := quote.gpu_offer()) and gpu.rule_cost <= affordable:
                best = gpu
        placement = quote.placement(best)
        return None if ledger.misfit(chain, placement) else placement

    def prices(self, ledger: Ledger) -> Iterator[Price]:
        forecast = self._forecast_for(ledger)
        utilisation = forecast.goods.utilisation(forecast.goods.free(ledger))
        levels = self._learnt(forecast, utilisation) + self._congestion(utilisation)
        return forecast.goods.named(levels + _FLOOR * utilisation)

    def _forecast_for(self, ledger: Ledger) -> Forecast:
        if self._forecast and self._forecast.goods.site is ledger.site:
            return self._forecast
        goods, network, self._latest = Goods(ledger), ledger.site.network, None
        if self._forecast and goods.numbered_as(self._forecast.goods):
            self._forecast.goods = goods
        else:
            self._forecast, self._router = Forecast(goods), PricedRouter(network) if network else None
        weights = [_DEVICE_CONGESTION if is_extended(name) else _NODE_CONGESTION for name in goods.resources]
        self._weights = goods.spread(np.array([*weights, _RULE_CONGESTION]))
        self._devices = goods.spread(np.array([*map(is_extended, goods.resources), False])).nonzero()[0]
        return self._forecast

    def _learnt(self, forecast: Forecast, utilisation: Floats) -> Floats:
        return forecast.levels * np.minimum(1, (utilisation + 1e-9) / (forecast.utilisation + 1e-9))

    def _congestion(self, utilisation: Floats) -> Floats:
        return self._weights * (np.maximum(utilisation - _KNEE, 0) / (1 - _KNEE)) ** _POWER

    def _unit_prices(self, forecast: Forecast, free: Floats) -> Floats:
        utilisation = forecast.goods.utilisation(free)
        levels = self._learnt(forecast, utilisation) + self._congestion(utilisation)
        if not forecast.gpus_contended:
            levels[self._devices] = 0
        return levels * forecast.unit_prices

    def _priced_out(self, ledger: Ledger, forecast: Forecast, quote: Quote, offer: Offer, free: Floats) -> bool:
        rate, goods = quote.chain.packet_rate, forecast.goods
        worth = _TOLERANCE * rate / forecast.mean_rate
        if offer.cost <= worth or (_STRICT and not self._history.overflowed) or rate >= forecast.rates.max():
            return False
        taken = [
            *range(offer.cloudlet, goods.first_switch, goods.width),
            *(goods.first_switch + s for s in offer.rules),
        ]
        amounts = np.append(quote.amounts[offer.option], np.ones(len(offer.rules)))
        utilisation = goods.utilisation(free)
        if utilisation[taken].max() < _QUIET or self._history.live.keys().isdisjoint(ledger.charges.keys()):
            return False
        levels = self._learnt(forecast, utilisation) + _CHARGED * self._congestion(utilisation)
        return bool(amounts @ (levels * forecast.unit_prices)[taken] > worth)
