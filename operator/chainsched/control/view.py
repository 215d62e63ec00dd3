"""The cluster as last seen: one mirror for each kind that chainsched reads."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from chainsched.control.mirror import Mirror
from chainsched.errors import InputError
from chainsched.manifests import names
from chainsched.manifests.catalogue import read_function, read_topology
from chainsched.manifests.fields import Json
from chainsched.manifests.nodes import read_node
from chainsched.manifests.pods import read_pod
from chainsched.manifests.requests import Request
from chainsched.model.bookings import Pod
from chainsched.model.chains import Function
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.network import Network
from chainsched.model.site import Site

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    cloudlet: Cloudlet | None


@dataclass(frozen=True, slots=True)
class Listing(Generic[T]):
    """A NetworkFunction or the EdgeTopology: what it means, or why it cannot be used."""

    name: str
    generation: int
    value: T | None
    fault: str | None
    status: Json


def _listing_reader(read: Callable[[str, object], T]) -> Callable[[Json, Listing[T] | None], Listing[T]]:
    def read_listing(body: Json, previous: Listing[T] | None) -> Listing[T]:
        name, generation, status = body["metadata"]["name"], body["metadata"]["generation"], body.get("status") or {}
        if previous and previous.generation == generation:
            return replace(previous, status=status)
        try:
            return Listing(name, generation, read(name, body.get("spec")), None, status)
        except InputError as error:
            return Listing(name, generation, None, str(error), status)

    return read_listing


class View:
    def __init__(self) -> None:
        self.requests = Mirror[Request](names.REQUEST_KIND, Request.read)
        self.functions = Mirror[Listing[Function]](names.FUNCTION_KIND, _listing_reader(read_function))
        self.topologies = Mirror[Listing[Network]](names.TOPOLOGY_KIND, _listing_reader(read_topology))
        self.nodes = Mirror[Node]("Node", lambda body, _: Node(body["metadata"]["name"], read_node(body)))
        self.pods = Mirror[Pod]("Pod", lambda body, _: read_pod(body))
        self.mirrors: tuple[Mirror[Any], ...] = (self.requests, self.functions, self.topologies, self.nodes, self.pods)

    @property
    def current(self) -> bool:
        return all(mirror.current for mirror in self.mirrors)

    async def listed_since(self, moment: float) -> None:
        await asyncio.gather(*(mirror.listed_since(moment) for mirror in self.mirrors))

    def site(self) -> Site:
        functions = self.functions.objects.values()
        topology = next((each for each in self.topologies.objects.values() if each.name == names.TOPOLOGY_NAME), None)
        return Site(
            {node.name: node.cloudlet for node in self.nodes.objects.values() if node.cloudlet}.values(),
            (each.value for each in functions if each.value),
            topology.value if topology else None,
            function_faults={
                each.name: f"NetworkFunction {each.name}: {each.fault}" for each in functions if each.fault
            },
            network_fault=f"EdgeTopology {topology.name}: {topology.fault}" if topology and topology.fault else None,
        )
