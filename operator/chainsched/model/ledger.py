"""The one account of who holds what on each node and switch."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from chainsched.errors import RefusedError
from chainsched.model.chains import Assignment, Chain, Placement
from chainsched.model.dra.names import describe, with_joints, without_joints
from chainsched.model.network import UNLIMITED, Ints, Mask
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import Resources, excess, peak, total
from chainsched.model.site import Candidates, Site
from chainsched.model.units import INT64_MAX, format_amount


@dataclass(frozen=True, slots=True)
class Charge:
    """What one holder takes: resources by node name, rules by switch name."""

    nodes: Mapping[str, Resources] = field(default_factory=dict)
    rules: Mapping[str, int] = field(default_factory=dict)

    def exceeds(self, other: "Charge") -> bool:
        """Whether it takes more of anything."""
        return bool(excess(self.rules, other.rules)) or any(
            excess(resources, other.nodes.get(node, {})) for node, resources in self.nodes.items()
        )


NOTHING = Charge()


@dataclass(frozen=True, slots=True)
class Admission:
    chain: Chain
    placement: Placement


class Ledger:
    """Decisions enter by `admit` and `reserve`, which refuse what does not fit; facts enter by `record`.

    Only a fact can overdraw it: a node that shrank, or another scheduler's pod. Free amounts are then negative, and
    nothing more that needs them is let in. The arrays that it hands out are live: read them, never write.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.admissions: dict[str, Admission] = {}
        self.charges: dict[str, Charge] = {}
        #: By switch index; close to UNLIMITED on a switch with no limit.
        self.free_rules: Ints = site.network.rule_capacity.copy() if site.network else np.zeros(0, dtype=np.int64)
        #: Every resource that some cloudlet has.
        self.resources = _resources_of(site)
        sizes = [each.allocatable for each in site.cloudlets]
        self._capacity = {name: _clipped([each.get(name, 0) for each in sizes]) for name in self.resources}
        self._free = {name: column.copy() for name, column in self._capacity.items()}
        self._none: Ints = np.zeros(len(site.cloudlets), dtype=np.int64)
        # Python integers are the truth, because they cannot overflow; the arrays follow them for speed.
        # A cloudlet's amounts are replaced and never changed, so that copies of the ledger can share them.
        self._left: dict[str, Resources] = {each.name: each.allocatable for each in site.cloudlets}
        self._ever_overdrawn: set[str] = set()

    def capacity(self, resource: str) -> Ints:
        """Allocatable, by cloudlet index."""
        return self._capacity.get(resource, self._none)

    def free(self, resource: str) -> Ints:
        """By cloudlet index."""
        return self._free.get(resource, self._none)

    def left(self, cloudlet: str) -> Resources:
        """What is free on one cloudlet."""
        return self._left.get(cloudlet, {})

    def left_for(self, key: str, cloudlet: str) -> Resources:
        """What would be free on one cloudlet without this holder."""
        return total((self.left(cloudlet), self.taken(self.charges.get(key, NOTHING), cloudlet)))

    def overdrawn(self) -> dict[str, list[str]]:
        """The resources of which less than nothing is free, by cloudlet."""
        return {
            cloudlet: short
            for cloudlet in sorted(self._ever_overdrawn)
            if (short := [name for name, amount in self._left[cloudlet].items() if amount < 0])
        }

    def overdrawn_for(self, cloudlet: str, needs: Iterable[Resources]) -> str | None:
        """One of the needed resources of which more is taken than the cloudlet has."""
        left = self.left(cloudlet)
        return next((name for requests in needs for name in requests if left.get(name, 0) < 0), None)

    def assignments(self, chain: Chain, like: Placement | None = None) -> tuple[Assignment, ...]:
        """The site's, and for a chain with too many to list, the quickest that fits the room of each cloudlet."""
        menu, hosts = self.site.menu(chain), self.site.cloudlets
        if not menu or menu.complete:
            return self.site.assignments(chain, like)
        fitted = menu.fitted(lambda at: (self.left(hosts[at].name), self.left_for(chain.key, hosts[at].name)))
        return self.site.assignments(chain, like, fitted)

    def candidates(self, chain: Chain) -> list[Candidates]:
        """As the site's, for `assignments`."""
        return self.site.candidates(chain, self.assignments)

    def room(self, candidates: Candidates) -> Mask:
        """For each candidate cloudlet, whether the pods fit. The route's rules are for `misfit` to judge."""
        fits = np.ones(len(self._none), dtype=np.bool_)
        for resource, amount in candidates.demand.resources.items():
            fits &= self.free(resource) >= amount
        return fits[candidates.cloudlets]

    @property
    def throughput(self) -> int:
        return sum(admission.chain.packet_rate for admission in self.admissions.values())

    def charge_for(self, chain: Chain, placement: Placement) -> Charge:
        demand = self.site.demand(chain, placement.assignment)
        resources = without_joints(demand.resources) if self.site.joints else demand.resources
        return Charge({placement.cloudlet: resources}, self.site.rules(chain.way(placement.route)))

    def misfit(self, chain: Chain, placement: Placement) -> Refusal | None:
        """Why there is no room. An admitted chain needs room beside itself: it makes before it breaks."""
        charge = self.charge_for(chain, placement)
        if old := self.admissions.get(chain.key):
            nodes = dict(self.charges[chain.key].nodes)
            if not _same_pods(old, chain, placement):
                here, new = placement.cloudlet, charge.nodes[placement.cloudlet]
                shares = old.placement.cloudlet == here and old.chain == chain
                more = self.site.growth(chain, old.placement.assignment, placement.assignment) if shares else new
                nodes[here] = peak((total((nodes.get(here, {}), more)), new))
            charge = Charge(nodes, self.site.rules(old.chain.way(old.placement.route), chain.way(placement.route)))
        return next(self.shortfalls(chain.key, charge), None)

    def check(self, chain: Chain, placement: Placement) -> Refusal | None:
        """Why `admit` would refuse."""
        old = self.admissions.get(chain.key)
        running = old is not None and _same_pods(old, chain, placement)
        return self.site.violation(chain, placement, running=running) or self.misfit(chain, placement)

    def admit(self, chain: Chain, placement: Placement) -> None:
        """Commit a placement, or move an admitted chain to it."""
        if refusal := self.check(chain, placement):
            raise RefusedError(f"{chain} cannot be placed on {placement.cloudlet}: {refusal.message}")
        self.record(chain.key, self.charge_for(chain, placement), Admission(chain, placement))

    def shortfalls(self, key: str, charge: Charge) -> Iterator[Refusal]:
        """Whatever would be overdrawn if the holder's charge grew to this one."""
        held = self.charges.get(key, NOTHING)
        for node in charge.nodes:
            left = self.left(node)
            for resource, more in excess(self.taken(charge, node), self.taken(held, node)).items():
                if more > (free := left.get(resource, 0)):
                    needs, has = format_amount(resource, more), format_amount(resource, max(0, free))
                    what = describe(self.site.joints, resource)
                    yield Refusal(Reason.CAPACITY, f"{node} has too little free {what} (needs {needs}, has {has})")
        if (network := self.site.network) and max(charge.rules.values(), default=0) > self.free_rules.min(
            initial=UNLIMITED
        ):
            for switch, more in excess(charge.rules, held.rules).items():
                if switch in network.index and more > self.free_rules.item(network.index[switch]):
                    yield Refusal(Reason.RULES, f"switch {switch} has no free rule")

    def reserve(self, key: str, charge: Charge) -> Refusal | None:
        """Make this the holder's charge if it fits; else say why and change nothing."""
        if refusal := next(self.shortfalls(key, charge), None):
            return refusal
        self.record(key, charge)
        return None

    def record(self, key: str, charge: Charge, admission: Admission | None = None) -> None:
        """Make this the holder's charge whether or not it fits: for what already is so."""
        self.release(key)
        self.charges[key] = charge
        if admission:
            self.admissions[key] = admission
        self._post(charge, -1)

    def release(self, key: str) -> None:
        self.admissions.pop(key, None)
        self._post(self.charges.pop(key, NOTHING), +1)

    def on(self, site: Site) -> "Ledger":
        """A ledger of another site, in which everyone holds what they do here. Only what is new is counted again."""
        new = self.copy()
        new.site = site
        nodes, switches = new._carry_nodes(self), new._carry_switches(self)
        for charge in self.charges.values() if nodes or switches else ():
            if not nodes.isdisjoint(charge.nodes) or (switches and not switches.isdisjoint(charge.rules)):
                uncounted = {name: charge.nodes[name] for name in charge.nodes if name in nodes}
                new._post(
                    Charge(uncounted, {name: charge.rules[name] for name in charge.rules if name in switches}), -1
                )
        return new

    def copy(self) -> "Ledger":
        """An independent ledger of the same site, for trying things out."""
        twin = copy.copy(self)
        twin.admissions, twin.charges = dict(self.admissions), dict(self.charges)
        twin.free_rules = self.free_rules.copy()
        twin._free = {name: column.copy() for name, column in self._free.items()}
        twin._left = dict(self._left)
        twin._ever_overdrawn = set(self._ever_overdrawn)
        return twin

    def taken(self, charge: Charge, node: str) -> Resources:
        """What a charge takes of one node."""
        return with_joints(self.site.joints, charge.nodes.get(node, {}))

    def _carry_nodes(self, old: "Ledger") -> set[str]:
        """Returns the cloudlets that the old ledger has no account of."""
        site, renewed = self.site, self.site.renewed(old.site) | old._ever_overdrawn
        pairs = {name: (old.site.cloudlet(name), site.cloudlet(name)) for name in renewed}
        if not all(was and now and was.allocatable.keys() == now.allocatable.keys() for was, now in pairs.values()):
            self.resources = _resources_of(site)
        places = np.fromiter(map(old.site.index.get, site.index, repeat(-1)), np.int64, len(site.index))
        self._capacity = {name: np.append(old.capacity(name), 0)[places] for name in self.resources}
        self._free = {name: np.append(old.free(name), 0)[places] for name in self.resources}
        self._none, self._ever_overdrawn = np.zeros_like(places), set()
        for name, (was, now) in pairs.items():
            left = self._left.pop(name, {})
            if now:
                self._left[name], at = now.allocatable, site.index[name]
                for each in self.resources:
                    self._capacity[each][at] = self._free[each][at] = min(now.allocatable.get(each, 0), INT64_MAX)
            if now and was:
                taken = {each: was.allocatable.get(each, 0) - amount for each, amount in left.items()}
                self._post(Charge({name: without_joints(total((taken,)))}), -1)
        return {name for name, (was, _) in pairs.items() if not was}

    def _carry_switches(self, old: "Ledger") -> set[str]:
        """Returns the switches that the old ledger has no account of."""
        was, now = old.site.network, self.site.network
        if now is was:
            return set()
        self.free_rules = now.rule_capacity.copy() if now else np.zeros(0, dtype=np.int64)
        if not (now and was):
            return set(now.names if now else ())
        places = np.fromiter(map(was.index.get, now.names, repeat(-1)), np.int64, len(now.names))
        self.free_rules -= np.append(was.rule_capacity - old.free_rules, 0)[places]
        return set(now.named((places < 0).nonzero()[0].tolist()))

    def _post(self, charge: Charge, sign: int) -> None:
        for node, resources in charge.nodes.items():
            if (cloudlet := self.site.index.get(node)) is None:
                continue
            left = self._left[node] = dict(self._left[node])
            for resource, amount in with_joints(self.site.joints, resources).items():
                free = left[resource] = left.get(resource, 0) + sign * amount
                if free < 0:
                    self._ever_overdrawn.add(node)
                if resource in self._free:
                    self._free[resource][cloudlet] = max(-INT64_MAX, min(free, INT64_MAX))
        if network := self.site.network:
            free_rules, index = self.free_rules.data, network.index  # a memoryview is quicker item by item
            for switch, rules in charge.rules.items():
                if switch in index:
                    free_rules[index[switch]] += sign * rules


def _clipped(amounts: list[int]) -> Ints:
    return np.array(amounts if max(amounts) <= INT64_MAX else [min(each, INT64_MAX) for each in amounts], np.int64)


def _resources_of(site: Site) -> tuple[str, ...]:
    return tuple(sorted(set[str]().union(*(each.allocatable for each in site.cloudlets))))


def _same_pods(old: Admission, chain: Chain, placement: Placement) -> bool:
    return old.placement.has_pods_of(placement) and old.chain == chain
