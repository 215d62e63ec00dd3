"""Everything that holds whatever the load: the network, the cloudlets, the catalogue, and where a chain could go."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, count, repeat
from operator import attrgetter, eq, is_not
from typing import Any, TypeVar

import numpy as np

from chainsched.model.chains import (
    Accelerator,
    Affinity,
    Assignment,
    Chain,
    Function,
    Placement,
)
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.demand import Demand, demand_of, node_rules_of
from chainsched.model.dra.names import with_joints
from chainsched.model.forest import EndTrees, Forest, forest_of
from chainsched.model.menus import Menu, hardware_classes
from chainsched.model.network import UNREACHABLE, Ints, Mask, Network, Route, RuleAccounting
from chainsched.model.parameters import misuse
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import Resources, excess, total
from chainsched.model.selectors import NodeRules, Selector, looked_at, selects
from chainsched.model.units import format_duration

_MEMO_LIMIT = 20_000
_NAME, _SWITCH = attrgetter("name"), attrgetter("switch")
_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Candidates:
    """Where a chain could run with one assignment if nothing else ran, and its delay there by the shortest route."""

    demand: Demand
    cloudlets: Ints  # indexes into `Site.cloudlets`, ascending
    delays_ns: Ints  # one for each of `cloudlets`


class Site:
    """Immutable; a change to a node, the topology or the catalogue makes a new one."""

    def __init__(
        self,
        cloudlets: Iterable[Cloudlet],
        functions: Iterable[Function],
        network: Network | None = None,
        *,
        function_faults: Mapping[str, str] | None = None,
        network_fault: str | None = None,
    ) -> None:
        """The faults describe catalogue entries and a topology that exist but cannot be read."""
        self.cloudlets = tuple(sorted(cloudlets, key=_NAME))
        self.index = dict(zip(map(_NAME, self.cloudlets), count()))
        self.joints = self.cloudlets[0].joints if self.cloudlets else {}
        self.functions = {function.name: function for function in functions}
        self._with_accelerators = {name for name, function in self.functions.items() if function.accelerators}
        self.network = network
        self.function_faults = function_faults or {}
        self.network_fault = network_fault
        known = network.index if network else {}
        #: Each cloudlet's switch index; -1 if it has none in the network.
        self.switch_of: Ints = np.fromiter(map(known.get, map(_SWITCH, self.cloudlets), repeat(-1)), np.int64)
        self._memo: dict[tuple[object, ...], Any] = {}

    @cached_property
    def distances_ns(self) -> Ints:
        """Shortest delays, indexed [switch, cloudlet]. On a large site this is slow; `link_delays_ns` is not."""
        assert self.network
        return Forest(self.network, self.switch_of).distances_ns

    @cached_property
    def forest(self) -> Forest | EndTrees:
        assert self.network
        return forest_of(self.network, self.switch_of)

    def prepare(self, chains: Iterable[Chain] = ()) -> None:
        """Work out ahead of decisions what any would wait for, and what is quicker for all these chains together."""
        if self.network and isinstance(self.forest, EndTrees):
            ends = (self.endpoints(chain) for chain in chains if not self.topology_fault(chain))
            self.network.prepare(end for pair in ends for end in pair or ())

    def with_functions(self, functions: Iterable[Function]) -> "Site":
        """The same nodes and network, with earlier revisions in place of some of the catalogue."""
        earlier = {function.name: function for function in functions}

        def compute() -> Site:
            twin = copy.copy(self)
            twin.functions, twin._memo = self.functions | earlier, {}
            twin._with_accelerators = {name for name, each in twin.functions.items() if each.accelerators}
            twin.function_faults = {name: text for name, text in self.function_faults.items() if name not in earlier}
            return twin

        return self._remember(("with", *(each.revision for each in earlier.values())), compute) if earlier else self

    def cloudlet(self, name: str) -> Cloudlet | None:
        return self.cloudlets[self.index[name]] if name in self.index else None

    def renewed(self, other: "Site") -> set[str]:
        """The names of the cloudlets that are not the very same objects in both sites."""
        if self.index == other.index:
            return set(compress(self.index, map(is_not, self.cloudlets, other.cloudlets)))
        ours, theirs = (dict(zip(map(id, each.cloudlets), each.index, strict=True)) for each in (self, other))
        return {name for _, name in ours.items() ^ theirs.items()}

    def endpoints(self, chain: Chain) -> tuple[int, int] | None:
        """The indexes of a sound chain's source and destination, or None if the network costs it nothing."""
        if self.network is None or chain.source is None or chain.destination is None:
            return None
        return self.network.index[chain.source], self.network.index[chain.destination]

    def fault(self, chain: Chain) -> Refusal | None:
        """What is wrong with the things that the chain names. A chain with no fault is sound."""
        return self.catalogue_fault(chain) or self.topology_fault(chain)

    def catalogue_fault(self, chain: Chain) -> Refusal | None:
        for position, name in enumerate(chain.functions):
            if name in self.function_faults:
                return Refusal(Reason.INVALID_FUNCTION, self.function_faults[name])
            if name not in self.functions:
                return Refusal(Reason.UNKNOWN_FUNCTION, f"spec.functions: there is no NetworkFunction {name!r}")
            declared, given = self.functions[name].parameters, chain.parameters.get(position)
            if (declared or given) and (wrong := misuse(name, declared, given or {})):
                return Refusal(Reason.INVALID_PARAMETER, f"spec.functions[{position}].parameters.{wrong}")
        if not self.accelerators(chain):
            names = ", ".join(chain.functions)
            return Refusal(
                Reason.NO_GPU_FUNCTION, f"spec.affinity.mode is Hard, but no function has a GPU variant: {names}"
            )
        return None

    def topology_fault(self, chain: Chain) -> Refusal | None:
        if chain.source is not None and self.network_fault:
            return Refusal(Reason.INVALID_TOPOLOGY, self.network_fault)
        for field, switch in (("source", chain.source), ("destination", chain.destination)):
            if self.network and switch is not None and switch not in self.network.index:
                return Refusal(Reason.UNKNOWN_SWITCH, f"spec.{field}: the EdgeTopology has no switch {switch!r}")
        return None

    def functions_of(self, chain: Chain) -> list[Function]:
        return [self.functions[name] for name in chain.functions]

    def accelerators(self, chain: Chain) -> tuple[Accelerator, ...]:
        """What the chain may run on, the preferred first."""
        gpu = (Accelerator.GPU,) if any(each.gpu or each.accelerators for each in self.functions_of(chain)) else ()
        return gpu if chain.affinity.hard else (*gpu, Accelerator.CPU)

    def assignments(
        self, chain: Chain, like: Placement | None = None, more: Sequence[Assignment] = ()
    ) -> tuple[Assignment, ...]:
        """The ways to run a sound chain, and any `more`: the quickest accelerators first and the CPU last.

        With `like`, what is nearest to that placement leads, even if it is of another version of the chain.
        """
        kinds = self.accelerators(chain)
        found: Sequence[Assignment] = kinds
        if menu := self.menu(chain):
            # Where no cloudlet has the hardware, there still is a way whose refusal can be explained.
            found = menu.assignments or [self.demand(chain, Accelerator.GPU).assignment]
            if more:
                found = sorted(dict.fromkeys((*found, *more)), key=lambda each: self.demand(chain, each).delay_ns)
            found = (*found, *kinds[1:])
        if like and like.accelerator in kinds:
            return tuple(dict.fromkeys((self.demand(chain, like.assignment).assignment, *found)))
        return tuple(found)

    def menu(self, chain: Chain) -> Menu | None:
        """None for a chain that has at most one way to be accelerated because no function lists `accelerators`."""
        if not self._with_accelerators or self._with_accelerators.isdisjoint(chain.functions):
            return None

        def compute() -> Menu:
            functions, alone = self.functions_of(chain), []
            for function in functions:
                single = replace(chain, functions=(function.name,), surcharge={})
                alone.append({name: self.demand(single, (name,)) for name in function.accelerated})
            sorts, _ = self._sorts(each.node_rules for one in functions for each in one.accelerated.values())
            key = "hardware", chain.functions, chain.namespace
            return Menu(self._remember(key, lambda: hardware_classes(self.cloudlets, sorts, functions, alone)), alone)

        return self._remember(("menu", chain.functions, chain.namespace, chain.packet_rate), compute)

    def demand(self, chain: Chain, accelerator: Assignment) -> Demand:
        demand = self._remember(
            ("demand", chain.functions, chain.namespace, chain.packet_rate, accelerator),
            lambda: self._enlarged(
                demand_of(self.functions_of(chain), chain.packet_rate, accelerator, chain.namespace)
            ),
        )
        surcharge = chain.surcharge.get(demand.assignment) or chain.surcharge.get(demand.accelerator)
        return self._enlarged(demand, surcharge) if surcharge else demand

    def _enlarged(self, demand: Demand, surcharge: Resources | None = None) -> Demand:
        if not (surcharge or self.joints):
            return demand
        return replace(demand, resources=with_joints(self.joints, total((demand.resources, surcharge or {}))))

    def growth(self, chain: Chain, old: Assignment, new: Assignment) -> Resources:
        """What a change of assignment on one cloudlet takes beside the old pods: all but the pods in common."""
        was, now = self.demand(chain, old), self.demand(chain, new)
        if was.accelerator is not now.accelerator:  # then no pod keeps its name
            return now.resources
        return excess(now.resources, total(compress(now.pods, map(eq, was.variants, now.variants))))

    def candidates(
        self, chain: Chain, assignments: Callable[[Chain], Iterable[Assignment]] | None = None
    ) -> list[Candidates]:
        """One entry for each assignment that has any, in their order. Empty for a chain with a fault."""
        if self.fault(chain):
            return []
        links = self.link_delays_ns(chain)
        found = []
        menu, affine = self.menu(chain), self.affinity_set(chain.affinity)
        for assignment in (assignments or self.assignments)(chain):
            demand = self.demand(chain, assignment)
            allowed = self.hosts(chain, assignment) & (links <= self.link_budget_ns(chain, demand))
            if demand.accelerator is Accelerator.GPU:
                allowed &= affine
                if menu:
                    allowed &= menu.suited(demand.variants)
            cloudlets = allowed.nonzero()[0]
            if len(cloudlets):
                found.append(Candidates(demand, cloudlets, links[cloudlets] + demand.delay_ns))
        return found

    def link_budget_ns(self, chain: Chain, demand: Demand) -> int:
        """The delay that the two legs may take together."""
        bound = UNREACHABLE - 1
        return (bound if chain.max_delay_ns is None else min(bound, chain.max_delay_ns)) - demand.delay_ns

    def link_delays_ns(self, chain: Chain) -> Ints:
        """The two shortest legs by way of each cloudlet; UNREACHABLE or more where there is no route."""
        ends = self.endpoints(chain)
        return self.forest.delays_ns(ends) if ends else np.zeros(len(self.cloudlets), dtype=np.int64)

    def shortest_route(self, ends: tuple[int, int], cloudlet: int) -> Route:
        """By way of a cloudlet that both ends can reach."""
        assert self.network
        return Route(*map(self.network.named, self.forest.legs(ends, cloudlet)))

    def placement(self, chain: Chain, cloudlet: int, accelerator: Assignment, route: Route | None = None) -> Placement:
        """The chain on one of its candidate cloudlets, by the given route or else the shortest."""
        host = self.cloudlets[cloudlet]
        demand = self.demand(chain, accelerator)
        if self.network is None or not (ends := self.endpoints(chain)):
            return Placement(host.name, demand.accelerator, Route(), demand.delay_ns, demand.variants)
        route = route or self.shortest_route(ends, cloudlet)
        links = self.network.route_delay_ns(route)
        delay = demand.delay_ns + (UNREACHABLE if links is None else links)
        return Placement(host.name, demand.accelerator, route, delay, demand.variants)

    def rules_per_hop(self, chain: Chain) -> int:
        """What one leg takes at one switch."""
        per_leg = self.network is not None and self.network.accounting is RuleAccounting.PER_LEG
        return 2 if chain.bidirectional and per_leg else 1

    def rules(self, *routes: Route) -> dict[str, int]:
        return self.network.rules(*routes) if self.network else {}

    def affinity_set(self, affinity: Affinity) -> Mask:
        selected = self._selected(affinity.selector)
        if not affinity.cloudlets:
            return selected
        named = np.zeros(len(self.cloudlets), dtype=np.bool_)
        named[[self.index[name] for name in affinity.cloudlets if name in self.index]] = True
        return named & selected

    def equipped(self, device: str) -> Mask:
        """The cloudlets that have the device, free or not."""
        return self._remember(
            ("equipped", device), lambda: np.array([each.has(device) for each in self.cloudlets], dtype=np.bool_)
        )

    def dra_refusals(self, device: str) -> dict[Refusal, Mask]:
        """Why, and where, DRA devices cannot be promised."""

        def compute() -> dict[Refusal, Mask]:
            said = [each.dra.get(device) for each in self.cloudlets]
            return {one: np.array([each == one for each in said]) for one in dict.fromkeys(said) if one}

        return self._remember(("dra", device), compute)

    def hosts(self, chain: Chain, accelerator: Assignment) -> Mask:
        """The cloudlets that would take the chain's pods now."""
        return self._remember(
            ("hosts", chain.functions, accelerator),
            lambda: np.array([not each for each in self.objections(chain, accelerator)], dtype=np.bool_),
        )

    def objections(self, chain: Chain, accelerator: Assignment, *, running: bool = False) -> list[Refusal | None]:
        """For each cloudlet, why the chain's pods cannot start there or, if `running`, cannot stay."""

        def compute() -> list[Refusal | None]:
            rules = node_rules_of(self.functions_of(chain), accelerator)
            sorts, sort_of = self._sorts(rules)
            found = [_objection(self.cloudlets[each[0]], rules, running=running) for each in sorts]
            return list(map(found.__getitem__, sort_of))

        return self._remember(("objections", chain.functions, accelerator, running), compute)

    def violation(self, chain: Chain, placement: Placement, *, running: bool = False) -> Refusal | None:
        """Which promise a placement breaks, capacity aside. Pods that are `running` there may stay through a cordon."""
        if fault := self.fault(chain):
            return fault
        name, accelerator = placement.cloudlet, placement.accelerator
        if (cloudlet := self.index.get(name)) is None:
            return Refusal(Reason.UNAVAILABLE, f"{name} is not a cloudlet")
        if accelerator not in self.accelerators(chain):
            return Refusal(Reason.AFFINITY, f"the chain cannot run on a {accelerator}")
        if accelerator is Accelerator.GPU and not self.affinity_set(chain.affinity)[cloudlet]:
            return Refusal(Reason.AFFINITY, f"{name} is outside spec.affinity")
        if isinstance(named := placement.assignment, tuple) and named != self.demand(chain, named).variants:
            return Refusal(Reason.AFFINITY, f"the chain's functions no longer have the variants {placement.hardware}")
        if objection := self.objections(chain, placement.assignment, running=running)[cloudlet]:
            return Refusal(objection.reason, f"{name} {objection.message}")
        return self._route_violation(chain, placement)

    def _route_violation(self, chain: Chain, placement: Placement) -> Refusal | None:
        route, via = placement.route, self.cloudlets[self.index[placement.cloudlet]].switch
        links: int | None = None if route else 0
        if self.network and chain.source is not None:
            legs = route.ingress, route.egress
            ends = tuple(leg[:1] + leg[-1:] for leg in legs)
            simple = all(len(set(leg)) == len(leg) for leg in legs)
            joined = ends == ((chain.source, via), (via, chain.destination))
            links = self.network.route_delay_ns(route) if simple and joined else None
        if links is None:
            return Refusal(Reason.UNREACHABLE, f"the route by way of {placement.cloudlet} is not in the EdgeTopology")
        delay = links + self.demand(chain, placement.assignment).delay_ns
        if chain.max_delay_ns is not None and delay > chain.max_delay_ns:
            bound = format_duration(chain.max_delay_ns)
            return Refusal(Reason.DELAY_BOUND, f"the delay {format_duration(delay)} exceeds maxDelay {bound}")
        if delay != placement.delay_ns:
            stated = format_duration(placement.delay_ns)
            return Refusal(Reason.DELAY_BOUND, f"the delay is {format_duration(delay)}, not {stated}")
        return None

    def _sorts(self, rules: Iterable[NodeRules]) -> tuple[list[list[int]], list[int]]:
        """Groups of cloudlets that these rules cannot tell apart, and the group of each cloudlet."""
        labels, named = looked_at(rules)

        def compute() -> tuple[list[list[int]], list[int]]:
            numbers: dict[tuple[object, ...], int] = {}
            keys = (
                (each.ready, each.cordoned, each.taints, named and each.name, *map(each.labels.get, labels))
                for each in self.cloudlets
            )
            sort_of = [numbers.setdefault(key, len(numbers)) for key in keys]
            sorts: list[list[int]] = [[] for _ in numbers]
            for cloudlet, sort in enumerate(sort_of):
                sorts[sort].append(cloudlet)
            return sorts, sort_of

        return self._remember(("sorts", labels, named), compute)

    def _selected(self, selector: Selector) -> Mask:
        return self._remember(
            ("selected", selector),
            lambda: np.array([selects(selector, cloudlet.labels) for cloudlet in self.cloudlets], dtype=np.bool_),
        )

    def _remember(self, key: tuple[object, ...], compute: Callable[[], _T]) -> _T:
        value: _T | None = self._memo.get(key)
        if value is None:
            if len(self._memo) >= _MEMO_LIMIT:  # the keys come from users, and an operator runs for months
                self._memo.clear()
            value = self._memo[key] = compute()
        return value


def _objection(cloudlet: Cloudlet, pods: Iterable[NodeRules], *, running: bool) -> Refusal | None:
    """The message follows the cloudlet's name."""
    if not all(rules.allows(cloudlet.name, cloudlet.labels) for rules in pods):
        return Refusal(Reason.NODE_SELECTOR, "does not match a function's node selector or affinity")
    if not running and not cloudlet.ready:
        return Refusal(Reason.UNAVAILABLE, "is not Ready")
    if not running and cloudlet.cordoned:
        return Refusal(Reason.UNAVAILABLE, "is cordoned")
    for taint in cloudlet.taints:
        # Kubernetes' own NoExecute taints only repeat that the node is not Ready.
        evicts = taint.effect == "NoExecute" and not taint.key.startswith("node.kubernetes.io/")
        if (evicts or not running) and not all(rules.tolerates(taint) for rules in pods):
            return Refusal(Reason.TAINT, f"has untolerated taint {taint}")
    return None
