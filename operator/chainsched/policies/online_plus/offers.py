"""The ways to place one chain, and what each costs at given prices."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from chainsched.model.chains import Accelerator, Chain, Placement
from chainsched.model.fitting import fitting_placements, is_plentiful
from chainsched.model.forest import FEW_PLACES, Legs
from chainsched.model.ledger import Ledger
from chainsched.model.network import Floats, Ints, Mask, Route
from chainsched.policies.online_plus.goods import Goods
from chainsched.policies.online_plus.routing import PricedRouter

_HASTE = 0.005  # the cost of an average link's delay, in chains
_PREMIUM = 0.3  # of the quickest mix of variants over the slowest, in chains
_TRIES = 6  # cloudlets whose routes are walked in a search for one that will do
# The least that another route must be able to save, in chains for each switch: a search takes time in step with those.
_WORTH_A_SEARCH = 4e-4


@dataclass(frozen=True, slots=True)
class Offer:
    cost: float  # in chains of the average packet rate
    delay_ns: int
    cloudlet: int
    option: int  # indexes `Quote.options`
    legs: Legs | None
    rules: list[int]  # a switch for each rule
    rule_cost: float

    def rank(self) -> tuple[float, int, int, int]:
        return round(self.cost, 9), self.delay_ns, self.option, self.cloudlet


class Quote:
    """One chain's candidates in one state of the ledger. A row is a cloudlet with an assignment."""

    def __init__(self, goods: Goods, router: PricedRouter | None, ledger: Ledger, chain: Chain) -> None:
        self._goods, self._ledger, self.chain = goods, ledger, chain
        self.options = [each for each in ledger.candidates(chain) if each.demand.resources.keys() <= goods.kind.keys()]
        #: How many of the options, which are the first, use accelerators.
        self.accelerated = sum(each.demand.accelerator is Accelerator.GPU for each in self.options)
        self.has_variants = bool(self.accelerated and ledger.site.menu(chain))
        self._ends = ledger.site.endpoints(chain) if self.options else None
        self._router = router if self._ends else None
        fits = [ledger.room(each) for each in self.options] or [np.zeros(0, dtype=np.bool_)]
        self._fitting: Ints = np.concatenate(fits).nonzero()[0]
        self._per_hop = ledger.site.rules_per_hop(chain)
        full = (ledger.free_rules.item(end) < self._per_hop for end in self._ends or ())
        self.hopeless = not len(self._fitting) or any(full)

    @cached_property
    def amounts(self) -> Floats:
        """Indexed [option, kind]."""
        resources = self._goods.resources
        return np.array([[each.demand.resources.get(name, 0) for name in resources] for each in self.options], float)

    def fits_when_empty(self) -> bool:
        capacity = self._goods.of_cloudlets(self._goods.capacity).T
        return any(
            (capacity[each.cloudlets] >= amounts).all(axis=1).any()
            for each, amounts in zip(self.options, self.amounts, strict=True)
        )

    def on_gpu(self, option: int) -> bool:
        return self.options[option].demand.accelerator is Accelerator.GPU

    def price(self, prices: Floats) -> None:
        """Cost each row by its shortest route."""
        options, goods = self.options, self._goods
        by_cloudlet = self.amounts @ goods.of_cloudlets(prices)
        if self.accelerated > 1:
            by_cloudlet[: self.accelerated] += self._premiums()[:, None]
        self._option: Ints = np.arange(len(options)).repeat([len(each.cloudlets) for each in options])
        self._cloudlet: Ints = np.concatenate([each.cloudlets for each in options])
        self._delay_ns: Ints = np.concatenate([each.delays_ns for each in options])
        self._node_cost: Floats = np.concatenate([by_cloudlet[at][each.cloudlets] for at, each in enumerate(options)])
        self._rule_prices = goods.of_switches(prices)
        self._by_shortest: dict[int, Offer] = {}
        costs = self._node_cost
        if self._router and self._ends and (mean_price := self._per_hop * self._rule_prices.sum() / goods.switches):
            if goods.switches * goods.width <= FEW_PLACES:
                rules = self._per_hop * goods.site.forest.route_costs(self._ends, self._cloudlet, self._rule_prices)
            else:  # on a large site an estimate picks the few routes that are walked
                links_ns = np.concatenate([each.delays_ns - each.demand.delay_ns for each in options])
                rules = links_ns * (mean_price / self._router.mean_delay_ns)
            costs = costs + rules
        self._cost: Floats = costs.round(9)

    def wishes(self, count: int) -> list[Offer]:
        """The cheapest rows by their shortest routes, room or no room, with a second option among them."""
        rows = list(islice(self._cheapest(np.arange(len(self._cost))), count))
        other = next(self._cheapest((self._option != self._option[rows[0]]).nonzero()[0]), None)
        if other is not None and other not in rows:
            rows[-1] = other
        return [self._shortest(row) for row in rows]

    def offers(self, count: int) -> list[Offer]:
        """Up to `count` that fit, the cheapest first."""
        if self.hopeless:
            return []
        found = self._with_room(map(self._shortest, islice(self._cheapest(self._fitting), count)))
        if self._ends and not (found and self._near_the_least(found[0])):
            rerouted, reachable = self._rerouted(count)
            found += rerouted
            if reachable and not found:
                found = self._any_detour()
        return sorted(found, key=Offer.rank)[:count]

    def gpu_offers(self, allows: Callable[[Ints], Mask]) -> Iterator[Offer]:
        """The cheapest few GPU placements that fit by their shortest routes, on the cloudlets that it `allows`."""
        rows = self._fitting[: self._fitting.searchsorted(self._option.searchsorted(self.accelerated))]
        for row in islice(self._cheapest(rows[allows(self._cloudlet[rows])]), _TRIES):
            yield from self._with_room([self._shortest(row)])

    def basket(self, offer: Offer) -> tuple[list[int], list[float]]:
        """The goods that an offer takes, and how much of each: its cloudlet's resources, then the rules one by one."""
        first = self._goods.first_switch
        taken = [*range(offer.cloudlet, first, self._goods.width), *[first + switch for switch in offer.rules]]
        return taken, self.amounts[offer.option].tolist() + [1.0] * len(offer.rules)

    def placement(self, offer: Offer) -> Placement:
        site, route = self._ledger.site, Route()
        if offer.legs and site.network:
            route = Route(*map(site.network.named, offer.legs))
        demand = self.options[offer.option].demand
        return Placement(
            site.cloudlets[offer.cloudlet].name, demand.accelerator, route, offer.delay_ns, demand.variants
        )

    def _premiums(self) -> Floats:
        """For speed that the chain does not need, on devices that are scarce.

        A quick device can serve whatever a slow one can. Prices show that only once tight chains have been seen.
        """
        options = self.options[: self.accelerated]
        delays = np.array([each.demand.delay_ns for each in options], dtype=np.float64)
        scarce = np.array([not is_plentiful(self._ledger, each) for each in options])
        premiums: Floats = _PREMIUM * scarce * (delays.max() - delays) / max(1.0, np.ptp(delays))
        return premiums

    def _cheapest(self, rows: Ints, costs: Floats | None = None) -> Iterator[int]:
        """By cost and then delay. Few of thousands are ever wanted, so they are not sorted."""
        left = (self._cost if costs is None else costs).take(rows)
        while len(left) and (least := left.item(left.argmin())) < np.inf:
            ties = (left == least).nonzero()[0]
            best = ties.item(self._delay_ns[rows[ties]].argmin() if len(ties) > 1 else 0)
            yield rows.item(best)
            left[best] = np.inf

    def _near_the_least(self, offer: Offer) -> bool:
        least = self._node_cost.take(self._fitting).min() + sum(map(self._rule_prices.item, set(self._ends or ())))
        return bool(offer.cost - least < _WORTH_A_SEARCH * self._goods.switches)

    def _with_room(self, offers: Iterable[Offer]) -> list[Offer]:
        free = self._ledger.free_rules
        return [each for each in offers if not each.rules or PricedRouter.has_room(each.rules, free)]

    def _shortest(self, row: int) -> Offer:
        if known := self._by_shortest.get(row):
            return known
        cloudlet, legs, rules = self._cloudlet.item(row), None, []
        if self._router and self._ends:
            legs = self._goods.site.forest.legs(self._ends, cloudlet)
            rules = self._router.rules(legs) * self._per_hop
        rule_cost = sum(map(self._rule_prices.item, rules))
        cost = self._node_cost.item(row) + rule_cost
        offer = Offer(cost, self._delay_ns.item(row), cloudlet, self._option.item(row), legs, rules, rule_cost)
        self._by_shortest[row] = offer
        return offer

    def _along(self, row: int, legs: Legs) -> Offer:
        assert self._router
        option, rules = self._option.item(row), self._router.rules(legs) * self._per_hop
        rule_cost = sum(map(self._rule_prices.item, rules))
        delay = self._router.delay_ns(legs) + self.options[option].demand.delay_ns
        cost = self._node_cost.item(row) + rule_cost
        return Offer(cost, delay, self._cloudlet.item(row), option, legs, rules, rule_cost)

    def _rerouted(self, count: int) -> tuple[list[Offer], bool]:
        """Offers by the cheapest routes, and whether some row that fits is not cut off by full switches."""
        assert self._router
        assert self._ends
        prices = np.where(self._ledger.free_rules < self._per_hop, np.inf, self._rule_prices * self._per_hop)
        vias, bound = self._goods.site.switch_of[self._cloudlet], self.chain.max_delay_ns
        costs = self._router.search(self._ends, prices, _HASTE)[vias] + self._node_cost
        found: list[Offer] = []
        for row in islice(self._cheapest(self._fitting, costs), _TRIES):
            if legs := self._router.legs(vias.item(row)):
                offer = self._along(row, legs)
                found += self._with_room([offer] if bound is None or offer.delay_ns <= bound else [])
            if len(found) == count:
                break
        return found, bool(costs.take(self._fitting).min() < np.inf)

    def _any_detour(self) -> list[Offer]:
        """The last resort, which looks at delays and room alone."""
        network = self._ledger.site.network
        assert network
        if not (found := next(fitting_placements(self._ledger, self.chain), None)):
            return []
        option = [each.demand.assignment for each in self.options].index(found.assignment)
        row = ((self._option == option) & (self._cloudlet == self._ledger.site.index[found.cloudlet])).argmax()
        ingress, egress = ([network.index[each] for each in leg] for leg in (found.route.ingress, found.route.egress))
        return [self._along(int(row), (ingress, egress))]
