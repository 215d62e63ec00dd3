"""Finding any placement that fits, with no regard to prices."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from operator import itemgetter

import numpy as np

from chainsched.model.chains import Accelerator, Assignment, Chain, Placement
from chainsched.model.ledger import Ledger
from chainsched.model.network import UNREACHABLE, Ints, Mask, Route, RuleAccounting, Tree
from chainsched.model.resources import is_extended
from chainsched.model.site import Candidates

_PLENTY = 0.75  # the share of a sort of device that must stay free


def fitting_placements(
    ledger: Ledger, chain: Chain, *, detours: bool = True, held: Route | None = None
) -> Iterator[Placement]:
    """Every placement that has room: on accelerators first, then by the delay of the shortest route.

    Among variants, one whose devices are scarce comes after those that are plentiful or slower: some later chain may
    have no other way to meet its bound. An admitted chain is offered only what fits beside its present placement.
    """
    if options := ledger.candidates(chain):
        router = Router(ledger, chain, held)
        for group in _by_thrift(ledger, options):
            yield from router.placements(group, detours=detours)


def _by_thrift(ledger: Ledger, options: list[Candidates]) -> list[list[Candidates]]:
    accelerated = [each for each in options if each.demand.accelerator is Accelerator.GPU]
    if len(accelerated) < 2:
        return [[each] for each in options]
    ranks: dict[float, list[Candidates]] = {}
    for each in accelerated:
        ranks.setdefault(math.inf if is_plentiful(ledger, each) else each.demand.delay_ns, []).append(each)
    return [*(ranks[rank] for rank in sorted(ranks, reverse=True)), options[len(accelerated) :]]


def is_plentiful(ledger: Ledger, candidates: Candidates) -> bool:
    """Whether the chain would leave most of each of these devices free, over the cloudlets that it could use."""
    return all(
        ledger.free(name)[candidates.cloudlets].sum(dtype=float) - amount
        >= _PLENTY * ledger.capacity(name)[candidates.cloudlets].sum(dtype=float)
        for name, amount in candidates.demand.resources.items()
        if is_extended(name)
    )


def with_room(ledger: Ledger, options: Iterable[Candidates]) -> list[tuple[int, int, Assignment]]:
    """The delay by the shortest route, the cloudlet and the assignment of each candidate that fits, quickest first."""
    found: list[tuple[int, int, Assignment]] = []
    for each in options:
        fits = ledger.room(each)
        found += zip(each.delays_ns[fits].tolist(), each.cloudlets[fits].tolist(), repeat(each.demand.assignment))
    return sorted(found, key=itemgetter(0))


class Router:
    """Routes one chain within the free rules and its delay bound. Good until the ledger changes."""

    def __init__(self, ledger: Ledger, chain: Chain, held: Route | None = None) -> None:
        """`held` is a route whose rules the chain is charged for already; by default, the one it was admitted on."""
        self._ledger, self._site, self._chain = ledger, ledger.site, chain
        self._ends = ledger.site.endpoints(chain)
        admitted = ledger.admissions.get(chain.key)
        self._held = held if held is not None else admitted.chain.way(admitted.placement.route) if admitted else Route()
        self._free, self._per_hop = ledger.free_rules, ledger.site.rules_per_hop(chain)
        self._searched: dict[tuple[int, bytes], Tree] = {}

    def placements(self, options: Sequence[Candidates], *, detours: bool = True) -> Iterator[Placement]:
        """Each of the candidates that has room and a route, by the delay of its shortest route."""
        budgets_ns = {each.demand.assignment: self._site.link_budget_ns(self._chain, each.demand) for each in options}
        blocked = False  # what blocks one route mostly blocks thousands, which one search then rules out
        for _, cloudlet, assignment in with_room(self._ledger, options):
            if blocked and self._detours_ns.item(cloudlet) > budgets_ns[assignment]:
                continue
            if placement := self.place(cloudlet, assignment, detours=detours):
                yield placement
            else:
                blocked = detours

    def place(self, cloudlet: int, accelerator: Assignment, *, detours: bool = True) -> Placement | None:
        """By the shortest route if its switches have room, else round the full ones. Node resources are not checked."""
        site, chain = self._site, self._chain
        if self._ends is None:
            return site.placement(chain, cloudlet, accelerator)
        route = self.route(cloudlet, site.link_budget_ns(chain, site.demand(chain, accelerator)), detours=detours)
        return None if route is None else site.placement(chain, cloudlet, accelerator, route)

    def route(self, cloudlet: int, budget_ns: int, *, detours: bool = True) -> Route | None:
        """For a chain with ends in the network, whose links may take that long. It needs no catalogue."""
        site = self._site
        if self._ends is None or self._shortest_ns.item(cloudlet) >= UNREACHABLE:
            return None
        for route in self._routes(cloudlet, budget_ns, detours=detours):
            assert site.network
            if self._has_room(route) and (site.network.route_delay_ns(route) or 0) <= budget_ns:
                return route
        return None

    @cached_property
    def _shortest_ns(self) -> Ints:
        return self._site.link_delays_ns(self._chain)

    @cached_property
    def _rooms(self) -> tuple[Ints, Ints]:
        return self._room_for(self._held.ingress), self._room_for(self._held.egress)

    @cached_property
    def _trees(self) -> list[Tree]:
        """From each end, round the full switches. Empty if an end is full itself."""
        assert self._site.network
        legs = list(zip(self._ends or (), self._rooms, strict=True))
        if not self._has_room(Route(*(self._site.network.named([end]) for end, _ in legs))):
            return []
        return [self._avoiding(end, room < 1) for end, room in legs]

    def _avoiding(self, end: int, closed: Mask) -> Tree:
        assert self._site.network
        if (key := (end, closed.tobytes())) not in self._searched:
            self._searched[key] = self._site.network.tree_avoiding(end, closed)
        return self._searched[key]

    @cached_property
    def _detours_ns(self) -> Ints:
        """By cloudlet: no route that has room is quicker."""
        if not self._trees:
            return np.full(len(self._site.cloudlets), UNREACHABLE)
        delays: Ints = (self._trees[0].delays_ns + self._trees[1].delays_ns)[self._site.switch_of]
        return delays

    def _routes(self, cloudlet: int, budget_ns: int, *, detours: bool) -> Iterator[Route]:
        network, ends, via = self._site.network, self._ends, self._site.switch_of.item(cloudlet)
        assert network
        assert ends
        yield self._site.shortest_route(ends, cloudlet)
        if not detours or self._detours_ns.item(cloudlet) > budget_ns:
            return
        legs, rooms = [tree.path(via) for tree in self._trees], self._rooms
        yield Route(network.named(legs[0][::-1]), network.named(legs[1]))
        # Both legs want the last rule of some switch: let each in turn have it, and send the other round.
        for kept, other in ((0, 1), (1, 0)) if self._free[via] // self._per_hop != 1 else ():
            closed = rooms[other] < 1
            closed[legs[kept]] |= rooms[other][legs[kept]] < 2
            closed[via] = False
            tree = self._avoiding(ends[other], closed)
            if tree.delays_ns[via] < UNREACHABLE:
                paths = {kept: legs[kept], other: tree.path(via)}
                yield Route(network.named(paths[0][::-1]), network.named(paths[1]))

    def _room_for(self, held_leg: tuple[str, ...]) -> Ints:
        """How many legs could cross each switch."""
        network = self._site.network
        assert network
        if not self._held:
            return self._free // self._per_hop
        if network.accounting is RuleAccounting.PER_CHAIN:
            held_leg = self._held.ingress + self._held.egress
        room = np.maximum(self._free, 0)
        # Where it has its rules, the other leg is not in its way. A chain that is gaining replies has only half.
        spare = 1 if self._per_hop > 1 and not self._held.both_ways else 2 * self._per_hop
        room[[network.index[switch] for switch in held_leg if switch in network.index]] += spare
        return room // self._per_hop

    @cached_property
    def _held_rules(self) -> dict[str, int]:
        return self._site.rules(self._held)

    def _has_room(self, route: Route) -> bool:
        assert self._site.network
        held, free, index = self._held_rules, self._free.data, self._site.network.index
        for switch, rules in self._site.rules(self._held, self._chain.way(route)).items():
            if (more := rules - held.get(switch, 0)) > 0 and switch in index and more > free[index[switch]]:
                return False
        return True
