"""What Prometheus scrapes.

Gauges are worked out from the cache at each scrape, so a series goes when its object does. Only the leader has one,
so a standby adds nothing to a sum. Those that grow with the cluster are worked out from a snapshot, and only as
their samples are read.
"""

from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter, itemgetter
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from chainsched import __version__
from chainsched.cluster.exposition import Stream, StreamedGauge
from chainsched.controller.cache import Cache
from chainsched.controller.tenants import standings_in
from chainsched.lifecycle.observations import without_held_room
from chainsched.lifecycle.placed import DISPLACED
from chainsched.lifecycle.reporting import DELETING
from chainsched.lifecycle.states import Event
from chainsched.manifests.requests import Request
from chainsched.manifests.status import ADMITTED, UP_TO_DATE
from chainsched.model.bookings import Phase, Pod, Record
from chainsched.model.chains import Accelerator
from chainsched.model.ledger import Ledger
from chainsched.model.network import UNLIMITED
from chainsched.model.reasons import Reason
from chainsched.model.resources import CPU
from chainsched.model.site import Site
from chainsched.policies.interface import RULES, ArrivalPolicy

Leading = Callable[[], tuple[Cache, ArrivalPolicy] | None]
Series = Mapping[Any, float]  # by the values of the labels
_MOST_SERIES = 5000  # of prices, and of utilisation: the highest
_ROUND_OUTCOMES = ("applied", "unchanged", "dry_run", "skipped", "failed")
_MOVE_OUTCOMES = {"Moved": "moved", "Rerouted": "rerouted", "MoveUndone": "undone", "PlacedAnew": "placed_anew"}


class Metrics(Collector):
    def __init__(self, leading: Leading) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._leading = leading
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)

        def counter(name: str, text: str, label: str = "", values: Iterable[str] = ()) -> Counter:
            made = Counter(f"chainsched_{name}", text, [label] if label else [], registry=registry)
            for value in values:  # from zero, so that the first increase shows
                made.labels(value)
            return made

        self._admissions = counter("admissions", "Chains given a placement.", "accelerator", Accelerator)
        self._refusals = counter("refusals", "Times that a chain began to wait, or was rejected.", "reason", Reason)
        self._displacements = counter("displacements", "Chains that served, lost their place and found no other.")
        self._preemptions = counter("preemptions", "Chains that were stopped for a priority or a quota.")
        self._moves = counter("moves", "Changes to admitted chains' placements.", "outcome", _MOVE_OUTCOMES.values())
        self.api_errors = counter("api_errors", "Writes for a chain that failed and are tried again.")
        self.rounds = counter("rebalance_rounds", "Rebalancing rounds.", "outcome", _ROUND_OUTCOMES)
        self.gained = counter("rebalance_gained_packets_per_second", "The rates of the chains that rounds admitted.")
        self.planned_gain = Gauge(
            "chainsched_rebalance_planned_gain_packets_per_second",
            "What the last plan would add to the throughput, in a dry run too.",
            registry=registry,
        )
        self.planned_moves = Gauge(
            "chainsched_rebalance_planned_moves", "Moves and new routes in the last plan.", registry=registry
        )
        self.solve_seconds = Histogram(
            "chainsched_rebalance_solve_duration_seconds",
            "How long planning a round took.",
            buckets=(0.1, 1, 2.5, 5, 10, 30, 60, 120),
            registry=registry,
        )
        self._latency = Histogram(
            "chainsched_admission_duration_seconds",
            "From first seeing a request to its first status being stored.",
            buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60),
            registry=registry,
        )

    def note_change(self, old: Record, new: Record, event: Event | None, waited_seconds: float) -> None:
        """For each record that is stored."""
        before, after = old.condition(ADMITTED), new.condition(ADMITTED)
        if after and after.reason == DELETING:
            return
        if before is None:
            self._latency.observe(waited_seconds)
        if new.booking and not old.booking:
            self._admissions.labels(new.booking.placement.accelerator).inc()
        if (
            after
            and not after.holds
            and new.phase is not Phase.EXPIRED
            and (not before or before.reason != after.reason)
        ):
            self._refusals.labels(after.reason).inc()
        if event and event.reason == DISPLACED:
            self._displacements.inc()
        if event and event.reason == Reason.PREEMPTED:
            self._preemptions.inc()
        if event and event.reason in _MOVE_OUTCOMES:
            self._moves.labels(_MOVE_OUTCOMES[event.reason]).inc()

    def forget_plan(self) -> None:
        self.planned_gain.set(0)
        self.planned_moves.set(0)

    def collect(self) -> Iterator[Metric]:
        leading = self._leading()
        yield _gauge("build_info", "The running version.", ["version"], {(__version__,): 1})
        yield _gauge("leader", "1 on the replica that leads and has its ledger complete.", [], {(): bool(leading)})
        if leading:
            cache, policy = leading
            cache.refresh()
            yield from _chain_gauges(cache)
            yield from _quota_gauges(cache)
            ledger, labels = without_held_room(cache.world.ledger), ["resource", "cloudlet", "switch"]
            prices = (((each.resource, each.cloudlet, each.switch), each.value) for each in policy.prices(ledger))
            yield _gauge("shadow_price", "The arrival policy's current dual price.", labels, _highest(prices))
            used = _highest(_utilisation(ledger))
            yield _gauge("utilisation_ratio", "The share that is taken, by chains and by other pods.", labels, used)
            yield _gauge(
                "overdrawn", "1 where more is taken than there is.", labels, dict.fromkeys(_overdrawn(ledger), 1)
            )
            faults = {("NetworkFunction",): len(ledger.site.function_faults)}
            faults["EdgeTopology",] = bool(ledger.site.network_fault)
            yield _gauge("invalid_objects", "Objects whose Valid condition is False.", ["kind"], faults)


def _gauge(name: str, text: str, labels: list[str], values: Series | Stream) -> Metric:
    return StreamedGauge(f"chainsched_{name}", text, labels, values.items() if isinstance(values, Mapping) else values)


def _highest(series: Iterable[tuple[tuple[str, str, str], float]]) -> Stream:
    found = []
    for each in series:
        found.append(each)
        yield None
    yield from sorted(found, key=itemgetter(1), reverse=True)[:_MOST_SERIES]


def _chain_gauges(cache: Cache) -> Iterator[Metric]:
    chains = [(each.request, each.stored, each.pods) for each in cache.entries.values()]
    counting = _tally(cache.world.ledger.site, chains, tallies := dict[str, Series]())

    def series(name: str) -> Stream:
        yield from counting
        yield from tallies[name].items()

    for name, text, labels in (
        ("throughput_packets_per_second", "Traffic admitted now.", ["cloudlet", "accelerator"]),
        ("served_packets_per_second", "The same, of chains with sound pods.", ["cloudlet", "accelerator"]),
        ("offered_packets_per_second", "Traffic admitted or waiting.", []),
        ("chains", "Requests by phase.", ["phase"]),
        ("pending_chains", "Pending requests by the reason that they wait.", ["reason"]),
        ("gpu_fallback_chains", "Soft chains that could use a GPU and run on CPUs.", []),
        ("outdated_chains", "Admitted chains whose UpToDate condition is False.", []),
        ("held_chains", "Pending chains that room is held for.", []),
    ):
        yield _gauge(name, text, labels, series(name))
    yield _gauge("moves_in_flight", "Chains that hold two placements.", [], {(): len(cache.world.moving)})


def _tally(
    site: Site, chains: Iterable[tuple[Request | None, Record, Mapping[str, Pod]]], into: dict[str, Series]
) -> Iterator[None]:
    listed = site.cloudlets if len(site.cloudlets) * len(Accelerator) <= _MOST_SERIES else ()  # even at zero
    throughput = Tally({(each.name, kind.value): 0 for each in listed for kind in Accelerator})
    served = Tally(throughput)
    phases = Tally({(phase.value,): 0 for phase in Phase})
    waiting = Tally[tuple[str]]()
    offered = fallbacks = outdated = held = 0
    for request, record, present in chains:
        yield
        held += record.hold is not None
        if request is None or request.deleting:
            continue
        phases[record.phase.value,] += 1
        booking = record.booking
        if chain := booking.chain if booking else request.chain:
            offered += 0 if record.final else chain.packet_rate
        if booking:
            chain, placement = booking.chain, booking.placement
            throughput[placement.cloudlet, placement.accelerator.value] += chain.packet_rate
            pods = [present.get(name) for name in booking.pod_names]
            if all(pod and pod.live and pod.ready and not pod.unhealthy for pod in pods):
                served[placement.cloudlet, placement.accelerator.value] += chain.packet_rate
            outdated += record.condition(UP_TO_DATE) is not None
            if placement.accelerator is Accelerator.CPU and not site.catalogue_fault(chain):
                fallbacks += Accelerator.GPU in site.accelerators(chain)
        elif not record.final and (condition := record.condition(ADMITTED)):
            waiting[condition.reason,] += 1
    into |= {
        "throughput_packets_per_second": throughput,
        "served_packets_per_second": served,
        "offered_packets_per_second": {(): offered},
        "chains": phases,
        "pending_chains": waiting,
        "gpu_fallback_chains": {(): fallbacks},
        "outdated_chains": {(): outdated},
        "held_chains": {(): held},
    }


def _quota_gauges(cache: Cache) -> Iterator[Metric]:
    found = standings_in(cache)
    for name, text, amounts in (
        ("used", "What a tenant's chains take. CPU is in cores.", attrgetter("used")),
        ("borrowed", "The part of that which is beyond its guarantee.", attrgetter("borrowed")),
        ("guaranteed", "Its guarantee.", attrgetter("quota.guaranteed")),
        ("limit", "Its limit.", attrgetter("quota.limit")),
    ):
        values = {
            (quota, resource): amount / 1000 if resource == CPU else amount
            for quota, each in found.items()
            for resource, amount in amounts(each).items()
        }
        yield _gauge(f"quota_{name}", text, ["quota", "resource"], values)
    shares = {(quota,): each.share for quota, each in found.items()}
    yield _gauge("quota_share_ratio", "The dominant share that a tenant borrows, over its weight.", ["quota"], shares)
    met = {(quota,): each.unmet is None for quota, each in found.items()}
    yield _gauge("quota_guarantee_met", "0 while a quota's GuaranteeMet condition is False.", ["quota"], met)


def _overdrawn(ledger: Ledger) -> Iterator[tuple[str, str, str]]:
    yield from ((name, cloudlet, "") for cloudlet, short in ledger.overdrawn().items() for name in short)
    if network := ledger.site.network:
        yield from ((RULES, "", network.names[at]) for at in (ledger.free_rules < 0).nonzero()[0].tolist())


def _utilisation(ledger: Ledger) -> Iterator[tuple[tuple[str, str, str], float]]:
    for cloudlet in ledger.site.cloudlets:
        left = ledger.left(cloudlet.name)
        for resource, capacity in cloudlet.allocatable.items():
            if capacity:
                yield (resource, cloudlet.name, ""), 1 - left[resource] / capacity
    if network := ledger.site.network:
        for name, capacity, free in zip(
            network.names, network.rule_capacity.tolist(), ledger.free_rules.tolist(), strict=True
        ):
            if 0 < capacity < UNLIMITED:
                yield (RULES, "", name), 1 - free / capacity
