"""Whether a booking still holds. The ledger's arithmetic alone is never a reason to stop pods that serve."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

from chainsched.lifecycle.backoff import Where
from chainsched.lifecycle.observations import Observation
from chainsched.lifecycle.versions import admitted_version, buildable
from chainsched.model.bookings import Booking, Pod, Verdict
from chainsched.model.chains import Accelerator
from chainsched.model.changes import NOT_READY_TAINTS
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.demand import node_rules_of
from chainsched.model.ledger import Ledger
from chainsched.model.reasons import Reason
from chainsched.model.selectors import NodeRules, Taint
from chainsched.model.site import Site
from chainsched.model.units import SECOND, format_duration

OVERDRAWN, DEVICE_UNHEALTHY, NOT_READY, DRAINING = "Overdrawn", "DeviceUnhealthy", "NewPodsNotReady", "Draining"
# kube-scheduler's view lags ours a little, and it tries again, so most of its first noes are not its last.
_PATIENCE_NS = {Verdict.NOT_NOW: 8 * SECOND, Verdict.CLASH: 8 * SECOND, Verdict.NEVER: 0, Verdict.REJECTED: 0}
# A DRA device counts twice while only some of a pod's claims are allocated, or a claim outlasts its pod.
_CLAIM_LAG_NS = 10 * SECOND


class Severity(IntEnum):
    NOTE = 0  # say so, and stay
    RISK = 1  # move if there is somewhere to go, else stay
    ASKED = 2  # a person's change rules the place out: leave it, even for nowhere
    BROKEN = 3  # the pods cannot run there and serve nobody: the same


@dataclass(frozen=True, slots=True)
class Trouble:
    severity: Severity
    reason: str
    message: str
    due_ns: int = 0  # nothing is done about it before
    avoid: Where | None = None  # from now on, for a while
    crowded: bool = False  # only while the chain's other pods are there

    @property
    def why(self) -> tuple[str, str]:
        return self.reason, self.message


def troubles(seen: Observation, booking: Booking) -> list[Trouble]:
    """The gravest first. An edit, or a name that has gone missing, is no trouble."""
    site, name = seen.site, booking.placement.cloudlet
    if (index := site.index.get(name)) is not None:
        found = (*_of_node(seen, booking, index), *_of_pods(seen, booking), *_of_route(seen, booking, index))
        return sorted(found, key=lambda each: -each.severity)
    if name in seen.world.nodes:
        return [Trouble(Severity.ASKED, Reason.UNAVAILABLE, f"{name} is no longer labelled as a cloudlet")]
    # Its kubelet may register again. If not, Kubernetes removes the pods.
    return [
        Trouble(Severity.RISK if seen.may_serve(booking) else Severity.BROKEN, Reason.UNAVAILABLE, f"{name} is gone")
    ]


def first_due(found: Iterable[Trouble], now_ns: int, least: Severity = Severity.RISK) -> Trouble | None:
    return next((each for each in found if each.severity >= least and each.due_ns <= now_ns), None)


def next_due_ns(found: Iterable[Trouble], now_ns: int) -> int | None:
    return min((each.due_ns for each in found if each.due_ns > now_ns), default=None)


def _of_node(seen: Observation, booking: Booking, index: int) -> Iterator[Trouble]:
    chain, placement, name = booking.chain, booking.placement, booking.placement.cloudlet
    site, bound = admitted_version(seen, booking).site, seen.is_bound(booking)
    cloudlet, known = site.cloudlets[index], not site.catalogue_fault(chain)
    if placement.accelerator is Accelerator.GPU and not site.affinity_set(chain.affinity)[index]:
        yield Trouble(Severity.ASKED, Reason.AFFINITY, f"{name} is no longer in spec.affinity")
    objection = site.objections(chain, placement.assignment, running=bound)[index] if known else None
    if objection and not (bound and objection.reason is Reason.TAINT):
        if booking.pod_names == buildable(seen, booking)[1]:  # else these are not the templates that it runs
            yield Trouble(Severity.ASKED if bound else Severity.BROKEN, objection.reason, f"{name} {objection.message}")
    elif not bound and (cloudlet.cordoned or not cloudlet.ready):
        yield Trouble(Severity.BROKEN, Reason.UNAVAILABLE, f"{name} is {'cordoned' if cloudlet.ready else 'not Ready'}")
    if bound and (cloudlet.taints or not cloudlet.ready):
        rules = node_rules_of(site.functions_of(chain), placement.assignment) if known else (NodeRules(),)
        yield from _of_taints(seen, cloudlet, rules)
    if cloudlet.cordoned and seen.is_ready(booking) and (objection_ := seen.budget_objection(seen.live_pods(booking))):
        yield Trouble(Severity.RISK, DRAINING, f"{name} is cordoned, and {objection_}")

    placed = {pod.name for pod in seen.live_pods(booking) if pod.node}
    if short := seen.overdrawn(name, [pod.requests for pod in booking.pods if pod.name not in placed]):
        since_ns = max([seen.released_ns, *(pod.changed_ns for pod in seen.pods.values())])
        due_ns = since_ns + _CLAIM_LAG_NS if short in cloudlet.dra else 0
        yield Trouble(Severity.BROKEN, Reason.CAPACITY, f"{name} no longer has enough {short}", due_ns)
    elif short := seen.overdrawn(name, [pod.requests for pod in booking.pods]):
        yield Trouble(Severity.NOTE, OVERDRAWN, f"{name} is overdrawn: its pods ask for more {short} than it reports")


def _of_taints(seen: Observation, cloudlet: Cloudlet, pods: Iterable[NodeRules]) -> Iterator[Trouble]:
    """A template's own tolerations say how long its pod stays. Kubernetes evicts it, if anyone does."""
    limits, since_ns = seen.world.limits, seen.world.changed_ns.get(cloudlet.name, 0)

    def stay_ns(rules: NodeRules, taints: Iterable[Taint], otherwise_ns: int) -> float:
        own = [each.seconds for each in map(rules.toleration_of, taints) if each]
        return max((float("inf") if each is None else each * SECOND for each in own), default=otherwise_ns)

    if not cloudlet.ready:
        keys = [each.key for each in cloudlet.taints if each.key in NOT_READY_TAINTS] or NOT_READY_TAINTS
        stay = min(stay_ns(each, [Taint(key, "NoExecute") for key in keys], limits.node_grace_ns) for each in pods)
        severity, due_ns = (Severity.NOTE, 0) if stay == float("inf") else (Severity.RISK, since_ns + int(stay))
        yield Trouble(severity, Reason.UNAVAILABLE, f"{cloudlet.name} is not Ready", due_ns)
    for taint in cloudlet.taints:
        lasting = taint.effect != "NoExecute" or taint.key in NOT_READY_TAINTS
        if not lasting and (stay := min(stay_ns(each, [taint], 0) for each in pods)) < float("inf"):
            due_ns = since_ns + int(stay) - limits.move_timeout_ns  # in time to be gone by then
            yield Trouble(Severity.RISK, Reason.TAINT, f"{cloudlet.name} has the taint {taint}", due_ns)


def _of_pods(seen: Observation, booking: Booking) -> Iterator[Trouble]:
    node = booking.placement.cloudlet
    if refused := seen.refusal(booking):
        yield Trouble(Severity.BROKEN, refused.reason, refused.message, 0, refused.where, refused.crowded)
    found = None
    for name in booking.pod_names:
        if pod := seen.pods.get(name):
            yield from _of_pod(seen, pod, node)
        elif name not in (found := found or buildable(seen, booking))[1]:
            fault = found[0].catalogue_fault(booking.chain)  # the pod comes back when its function does
            reason, cause = (fault.reason, fault.message) if fault else (Reason.PODS_REFUSED, "its template is gone")
            yield Trouble(Severity.NOTE if fault else Severity.BROKEN, reason, f"pod {name} cannot be made: {cause}")


def _of_pod(seen: Observation, pod: Pod, node: str) -> Iterator[Trouble]:
    if pod.terminating:
        return
    if pod.verdict in _PATIENCE_NS and pod.trouble:
        said = f"{node} refused pod {pod.name}: {' '.join(pod.trouble).strip()}"
        if pod.verdict is not Verdict.REJECTED:
            said = f"kube-scheduler cannot put pod {pod.name} on {node}: {pod.trouble[1]}"
        due_ns = pod.changed_ns + _PATIENCE_NS[pod.verdict]
        yield Trouble(Severity.BROKEN, Reason.PODS_REFUSED, said, due_ns, node, pod.verdict is Verdict.CLASH)
    elif pod.node and pod.node != node:
        said = f"something else bound pod {pod.name} to {pod.node}, not {node}"
        yield Trouble(Severity.RISK if pod.running else Severity.BROKEN, Reason.PODS_REFUSED, said, 0, node)
    elif pod.unhealthy and pod.live:
        said = f"pod {pod.name} holds an unhealthy {pod.unhealthy} of {node}"
        yield Trouble(Severity.RISK, DEVICE_UNHEALTHY, said)


def stuck_since_ns(seen: Observation, booking: Booking) -> int | None:
    """Since when a pod has been on a working node, or waiting for its volumes, and not got Ready."""
    node = booking.placement.cloudlet
    waits = [
        pod.changed_ns
        for pod in seen.live_pods(booking)
        if not pod.ready and (pod.node or pod.verdict is Verdict.PREPARING)
    ]
    if not waits or node not in seen.site.index or not seen.site.cloudlets[seen.site.index[node]].ready:
        return None
    return max(min(waits), seen.world.changed_ns.get(node, 0))


def _of_route(seen: Observation, booking: Booking, index: int) -> Iterator[Trouble]:
    """A topology that is missing, unreadable or without the chain's own ends is more likely a slip than the truth."""
    site, chain, route = seen.site, booking.chain, booking.placement.route
    if site.network is None or chain.source is None or site.topology_fault(chain):
        return
    links = site.network.route_delay_ns(route)
    if links is None or route.egress[:1] != (site.cloudlets[index].switch,):
        said = f"its route by way of {booking.placement.cloudlet} is not in the EdgeTopology"
        yield Trouble(Severity.ASKED, Reason.UNREACHABLE, said)
    elif chain.max_delay_ns is not None and (delay := links + booking.processing_ns) > chain.max_delay_ns:
        said = f"its route now takes {format_duration(delay)}, over maxDelay {format_duration(chain.max_delay_ns)}"
        yield Trouble(Severity.ASKED, Reason.DELAY_BOUND, said)
    elif (switch := seen.world.crowded_out.get(seen.key)) in route.ingress + route.egress:
        yield Trouble(Severity.ASKED, Reason.RULES, f"switch {switch} no longer has enough rules")


def changes_ns(old: Site, new: Site, changed_ns: Mapping[str, int], now_ns: int) -> dict[str, int]:
    """When each cloudlet's readiness or evicting taints last changed.

    After a general outage nodes come back one by one, and the first must not draw the others' chains to itself.
    """

    def evicting(cloudlet: Cloudlet) -> list[Taint]:
        return [each for each in cloudlet.taints if each.effect == "NoExecute" and each.key not in NOT_READY_TAINTS]

    found = dict(changed_ns)
    for name in new.renewed(old):
        before, after = old.cloudlet(name), new.cloudlet(name)
        if not after:
            del found[name]
        elif not before or (before.ready, evicting(before)) != (after.ready, evicting(after)):
            found[name] = now_ns
    were, are = ([each.name for each in site.cloudlets if not each.ready] for site in (old, new))
    recovering = len(were) > max(len(are), len(old.cloudlets) / 2)
    return found | dict.fromkeys(are if recovering else (), now_ns)


def crowded_out(ledger: Ledger, held: Iterable[tuple[str, Booking | None]]) -> dict[str, str]:
    """The chains that must leave a switch whose limit was lowered: those that carry the least."""
    network = ledger.site.network
    if network is None:
        return {}
    room = {network.names[at]: network.rule_capacity.item(at) for at in (ledger.free_rules < 0).nonzero()[0].tolist()}
    found, bookings = {}, {key: booking for key, booking in held if booking} if room else {}
    for key in sorted(bookings, key=lambda key: (-bookings[key].chain.packet_rate, key)):
        needs = {name: rules for name, rules in network.rules(bookings[key].way).items() if name in room}
        if switch := next((name for name, rules in needs.items() if rules > room[name]), None):
            found[key] = switch
        else:
            room |= {name: room[name] - rules for name, rules in needs.items()}
    return found
