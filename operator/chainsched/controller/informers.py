"""The cluster as last seen: one informer for each kind that chainsched reads, and the `Site` that they add up to."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from chainsched.cluster.clock import Clock
from chainsched.cluster.informer import Informer
from chainsched.cluster.resources import NODES, PODS, Resource
from chainsched.controller.devices import Devices
from chainsched.errors import InputError
from chainsched.manifests import names
from chainsched.manifests.budgets import read_budget
from chainsched.manifests.catalogue import read_function, read_topology
from chainsched.manifests.fields import Json
from chainsched.manifests.nodes import read_node
from chainsched.manifests.pods import read_pod
from chainsched.manifests.requests import Request
from chainsched.manifests.revisions import REVISION_LABEL, Revision, read_revision
from chainsched.manifests.tenants import read_priority_class, read_quota
from chainsched.model.bookings import Pod
from chainsched.model.budgets import Budget
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.network import Network
from chainsched.model.site import Site
from chainsched.model.tenants import PriorityClass, Tenant

T = TypeVar("T")

REQUESTS, FUNCTIONS, TOPOLOGIES = (
    Resource(names.API_VERSION, kind, names.PLURALS[kind])
    for kind in (names.REQUEST_KIND, names.FUNCTION_KIND, names.TOPOLOGY_KIND)
)
BUDGETS = Resource("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets")
QUOTAS = Resource(names.API_VERSION, names.QUOTA_KIND, names.PLURALS[names.QUOTA_KIND])
CLASSES = Resource("scheduling.k8s.io/v1", "PriorityClass", "priorityclasses")
REVISIONS = Resource("apps/v1", "ControllerRevision", "controllerrevisions")
# `kubectl replace --force` and GitOps tools delete before they create. With no topology, every route would be free.
_TOPOLOGY_LINGERS_SECONDS = 30


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    labels: Mapping[str, str]
    cloudlet: Cloudlet | None


@dataclass(frozen=True, slots=True)
class Listing(Generic[T]):
    """A cluster-scoped object of ours: what it means, or why it cannot be used."""

    name: str
    generation: int
    value: T | None
    fault: str | None
    status: Json


def listing_reader(read: Callable[[str, Any], T]) -> Callable[[Json, Listing[T] | None], Listing[T]]:
    def read_listing(body: Json, previous: Listing[T] | None) -> Listing[T]:
        name, generation, status = body["metadata"]["name"], body["metadata"]["generation"], body.get("status") or {}
        if previous and previous.generation == generation:
            return replace(previous, status=status)
        try:
            return Listing(name, generation, read(name, body.get("spec")), None, status)
        except InputError as error:
            return Listing(name, generation, None, str(error), status)

    return read_listing


class Informers:
    def __init__(self, clock: Clock, *, direct: bool = False) -> None:
        self.requests = Informer[Request](REQUESTS, Request.read, clock)
        self.functions = Informer[Listing[Revision]](FUNCTIONS, listing_reader(_read_function), clock)
        self.topologies = Informer[Listing[Network]](TOPOLOGIES, listing_reader(self._read_topology), clock)
        self.nodes = Informer[Node](NODES, _read_node, clock)
        self.pods = Informer[Pod](PODS, lambda body, old: self._in_time(read_pod(body), old), clock)
        self.budgets = Informer[Budget](BUDGETS, lambda body, _: read_budget(body), clock, optional=True)
        self.revisions = Informer[Revision](
            REVISIONS, lambda body, _: read_revision(body), clock, labels=REVISION_LABEL, optional=True
        )
        self.quotas = Informer[Listing[Tenant]](QUOTAS, _read_quota, clock, optional=True)
        self.classes = Informer[PriorityClass](CLASSES, lambda body, _: read_priority_class(body), clock, optional=True)
        self.all: list[Informer[Any]] = [self.requests, self.functions, self.topologies, self.nodes, self.pods]
        self.all += [self.budgets, self.revisions]
        self.all += [self.quotas, self.classes]
        self.devices = Devices(clock, self.requests, self.pods, direct=direct)
        self.all += self.devices.informers
        #: Called whenever `site` would give another answer.
        self.site_handlers: list[Callable[[], None]] = []
        self._clock = clock
        self._cloudlets: dict[str, Cloudlet] = {}  # by name
        self._deleted_topology: Listing[Network] | None = None
        self.nodes.handlers.append(self._on_node)
        self.functions.handlers.append(self._on_listing)
        self.topologies.handlers += [self._on_topology, self._on_listing]

    @property
    def synced(self) -> bool:
        return all(each.synced for each in self.all)

    def site(self) -> Site:
        functions = self.functions.objects.values()
        named = (each for each in self.topologies.objects.values() if each.name == names.TOPOLOGY_NAME)
        topology = next(named, self._deleted_topology)
        today = [each.value.function for each in functions if each.value]
        earlier = (each.function for each in self.revisions.objects.values())
        return Site(
            self.devices.added_to(list(self._cloudlets.values()), [*today, *earlier]),
            today,
            topology.value if topology else None,
            function_faults={
                each.name: f"NetworkFunction {each.name}: {each.fault}" for each in functions if each.fault
            },
            network_fault=f"EdgeTopology {topology.name}: {topology.fault}" if topology and topology.fault else None,
        )

    def assume(self, uid: str, **changes: Any) -> None:
        """A pod has been bound or deleted, and the watch has yet to show it."""
        if old := self.pods.objects.get(uid):
            new = self.pods.objects[uid] = self._in_time(replace(old, **changes), old)
            for handler in self.pods.handlers:
                handler(old, new)

    def _in_time(self, pod: Pod, old: Pod | None) -> Pod:
        """What was assumed is kept, and a chain's pod is stamped by our clock: a node's own may be wrong."""
        if old and ((old.node and not pod.node) or old.terminating > pod.terminating):
            pod = replace(pod, node=old.node or pod.node, terminating=old.terminating or pod.terminating)
        if pod.labels is None:
            return pod
        now_ns = self._clock.now_ns()
        changed_ns = old.changed_ns if old and _phase(old) == _phase(pod) else now_ns
        return replace(pod, seen_ns=old.seen_ns if old else now_ns, changed_ns=changed_ns)

    def _site_changed(self) -> None:
        for handler in self.site_handlers:
            handler()

    def _on_node(self, old: Node | None, new: Node | None) -> None:
        if new and new.cloudlet:
            self._cloudlets[new.name] = new.cloudlet
        elif old and old.cloudlet and self._cloudlets.get(old.name) is old.cloudlet:  # else a namesake has come since
            del self._cloudlets[old.name]
        else:
            return
        self._site_changed()

    def _on_listing(self, old: Listing[Any] | None, new: Listing[Any] | None) -> None:
        if not (old and new and old.generation == new.generation):
            self._site_changed()

    def _read_topology(self, name: str, spec: object) -> Network:
        """A change is read in a thread, which is also the place to find the routes that the next decision needs."""
        network = read_topology(name, spec)
        Site(list(self._cloudlets.values()), (), network).prepare()
        return network

    def _on_topology(self, old: Listing[Network] | None, new: Listing[Network] | None) -> None:
        if old and not new and old.name == names.TOPOLOGY_NAME:
            self._deleted_topology = old
            asyncio.get_running_loop().call_later(_TOPOLOGY_LINGERS_SECONDS, self._forget_topology, old)

    def _forget_topology(self, deleted: Listing[Network]) -> None:
        if self._deleted_topology is deleted:
            self._deleted_topology = None
            self._site_changed()


def _phase(pod: Pod) -> tuple[object, ...]:
    return pod.node, pod.verdict, pod.ready, pod.held_back, pod.unhealthy, pod.unwired, pod.terminating


def _read_function(name: str, spec: Json) -> Revision:
    return Revision(read_function(name, spec), spec)


def _read_quota(body: Json, previous: Listing[Tenant] | None) -> Listing[Tenant]:
    return listing_reader(lambda _name, _spec: read_quota(body))(body, previous)


def _read_node(body: Json, _: Node | None) -> Node:
    cloudlet = read_node(body)
    return Node(body["metadata"]["name"], cloudlet.labels if cloudlet else body["metadata"].get("labels", {}), cloudlet)
