"""Everything that holds whatever the load: the network, the cloudlets, the catalogue, and where a chain could go."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from chainsched.model.chains import Accelerator, Affinity, Chain, Function, Placement
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.demand import Demand, demand_of, node_rules_of
from chainsched.model.forest import Forest
from chainsched.model.network import UNREACHABLE, Ints, Mask, Network, Route
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import total
from chainsched.model.selectors import NodeRules, Selector, selects
from chainsched.model.units import format_duration

_MEMO_LIMIT = 20_000
_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Candidates:
    """Where a chain could run with one accelerator if nothing else ran, and its delay there by the shortest route."""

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
        self.cloudlets = tuple(sorted(cloudlets, key=lambda cloudlet: cloudlet.name))
        self.index = {cloudlet.name: position for position, cloudlet in enumerate(self.cloudlets)}
        self.functions = {function.name: function for function in functions}
        self.network = network
        self.function_faults = function_faults or {}
        self.network_fault = network_fault
        known = network.index if network else {}
        #: Each cloudlet's switch index; -1 if it has none in the network.
        self.switch_of: Ints = np.array([known.get(each.switch or "", -1) for each in self.cloudlets], dtype=np.int64)
        self._memo: dict[tuple[object, ...], Any] = {}

    @cached_property
    def distances_ns(self) -> Ints:
        """Shortest delays, indexed [switch, cloudlet]."""
        assert self.network
        distances = np.full((len(self.network.names), len(self.cloudlets)), UNREACHABLE, dtype=np.int64)
        for cloudlet, switch in enumerate(self.switch_of.tolist()):
            if switch >= 0:
                distances[:, cloudlet] = self.network.tree(switch).delays_ns
        return distances

    @cached_property
    def forest(self) -> Forest:
        assert self.network
        return Forest(self.network, self.switch_of)

    def endpoints(self, chain: Chain) -> tuple[int, int] | None:
        """The indexes of a sound chain's source and destination, or None if the network costs it nothing."""
        if self.network is None or chain.source is None or chain.destination is None:
            return None
        return self.network.index[chain.source], self.network.index[chain.destination]

    def fault(self, chain: Chain) -> Refusal | None:
        """What is wrong with the things that the chain names. A chain with no fault is sound."""
        return self.catalogue_fault(chain) or self.topology_fault(chain)

    def catalogue_fault(self, chain: Chain) -> Refusal | None:
        for name in chain.functions:
            if name in self.function_faults:
                return Refusal(Reason.INVALID_FUNCTION, self.function_faults[name])
            if name not in self.functions:
                return Refusal(Reason.UNKNOWN_FUNCTION, f"spec.functions: there is no NetworkFunction {name!r}")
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
        gpu = (Accelerator.GPU,) if any(function.gpu for function in self.functions_of(chain)) else ()
        return gpu if chain.affinity.hard else (*gpu, Accelerator.CPU)

    def demand(self, chain: Chain, accelerator: Accelerator) -> Demand:
        demand = self._remember(
            ("demand", chain.functions, chain.packet_rate, accelerator),
            lambda: demand_of(self.functions_of(chain), chain.packet_rate, accelerator),
        )
        surcharge = chain.surcharge.get(accelerator)
        return replace(demand, resources=total((demand.resources, surcharge))) if surcharge else demand

    def candidates(self, chain: Chain) -> list[Candidates]:
        """One entry for each accelerator that has any, the GPU first. Empty for a chain with a fault."""
        if self.fault(chain):
            return []
        links = self.link_delays_ns(chain)
        found = []
        for accelerator in self.accelerators(chain):
            demand = self.demand(chain, accelerator)
            allowed = self.hosts(chain, accelerator) & (links <= self.link_budget_ns(chain, demand))
            if accelerator is Accelerator.GPU:
                allowed &= self.affinity_set(chain.affinity)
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
        if ends is None:
            return np.zeros(len(self.cloudlets), dtype=np.int64)
        delays: Ints = self.distances_ns[ends[0]] + self.distances_ns[ends[1]]
        return delays

    def placement(self, chain: Chain, cloudlet: int, accelerator: Accelerator, route: Route | None = None) -> Placement:
        """The chain on one of its candidate cloudlets, by the given route or else the shortest."""
        host = self.cloudlets[cloudlet]
        delay = self.demand(chain, accelerator).delay_ns
        if self.network is None or chain.source is None or chain.destination is None:
            return Placement(host.name, accelerator, Route(), delay)
        route = route or self.network.shortest_route(chain.source, host.switch or "", chain.destination)
        links = self.network.route_delay_ns(route)
        return Placement(host.name, accelerator, route, delay + (UNREACHABLE if links is None else links))

    def rules(self, *routes: Route) -> dict[str, int]:
        return self.network.rules(*routes) if self.network else {}

    def affinity_set(self, affinity: Affinity) -> Mask:
        selected = self._selected(affinity.selector)
        if not affinity.cloudlets:
            return selected
        named = np.zeros(len(self.cloudlets), dtype=np.bool_)
        named[[self.index[name] for name in affinity.cloudlets if name in self.index]] = True
        return named & selected

    def hosts(self, chain: Chain, accelerator: Accelerator) -> Mask:
        """The cloudlets that would take the chain's pods now."""
        return self._remember(
            ("hosts", chain.functions, accelerator),
            lambda: np.array([not each for each in self.objections(chain, accelerator)], dtype=np.bool_),
        )

    def objections(self, chain: Chain, accelerator: Accelerator, *, running: bool = False) -> list[Refusal | None]:
        """For each cloudlet, why the chain's pods cannot start there or, if `running`, cannot stay."""

        def compute() -> list[Refusal | None]:
            rules = node_rules_of(self.functions_of(chain), accelerator)
            return [_objection(cloudlet, rules, running=running) for cloudlet in self.cloudlets]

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
        if objection := self.objections(chain, accelerator, running=running)[cloudlet]:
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
        delay = links + self.demand(chain, placement.accelerator).delay_ns
        if chain.max_delay_ns is not None and delay > chain.max_delay_ns:
            bound = format_duration(chain.max_delay_ns)
            return Refusal(Reason.DELAY_BOUND, f"the delay {format_duration(delay)} exceeds maxDelay {bound}")
        if delay != placement.delay_ns:
            stated = format_duration(placement.delay_ns)
            return Refusal(Reason.DELAY_BOUND, f"the delay is {format_duration(delay)}, not {stated}")
        return None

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
