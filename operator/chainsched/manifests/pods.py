"""Reading Pods, of chains and of other workloads."""

import re
import sys
from functools import lru_cache

from pydantic import Field

from chainsched.manifests import names
from chainsched.manifests.fields import Amounts, Foreign, Json, Text, validate
from chainsched.manifests.metadata import OwnerReference
from chainsched.manifests.podspec import Requirements, Sizes, amounts
from chainsched.model.bookings import Pod
from chainsched.model.resources import PODS, Resources, peak

UNSCHEDULABLE = "Unschedulable"
API_UNAVAILABLE = "the API server is busy or out of reach"  # the extender says it, and kube-scheduler quotes it
# With kube-scheduler's wording for an extender that does not answer. Neither speaks against the pod's node.
_OUTAGE = re.compile(rf'Post "[^"]*/(?:filter|prioritize|bind)": |{API_UNAVAILABLE}')
_ORDINARY_WAITS = ("", "ContainerCreating", "PodInitializing")


class _Metadata(Foreign):
    name: Text
    namespace: Text = "default"
    uid: Text = ""
    deletion_timestamp: object = None
    owner_references: list[OwnerReference] = Field(default_factory=list)
    annotations: object = None


class _Spec(Sizes):
    node_name: Text = ""


class _Explained(Foreign):
    reason: Text = ""
    message: Text = ""


class _Condition(_Explained):
    type: Text
    status: Text


class _State(Foreign):
    waiting: _Explained | None = None


class _ContainerStatus(Foreign):
    name: Text = ""
    resources: Requirements | None = None
    allocated_resources: Amounts | None = None
    state: _State | None = None


class _Status(_Explained):
    phase: Text = ""
    start_time: object = None
    conditions: list[_Condition] = Field(default_factory=list)
    container_statuses: list[_ContainerStatus] = Field(default_factory=list)
    init_container_statuses: list[_ContainerStatus] = Field(default_factory=list)


class _Pod(Foreign):
    metadata: _Metadata
    spec: _Spec
    status: _Status = Field(default_factory=lambda: _Status())


def read_pod(body: Json) -> Pod:
    pod = validate(_Pod, body)
    metadata, status = pod.metadata, pod.status
    containers = status.init_container_statuses + status.container_statuses
    held = {
        each.name: peak(
            (amounts(each.resources.requests if each.resources else {}), amounts(each.allocated_resources or {}))
        )
        for each in containers
        if each.resources or each.allocated_resources
    }
    owner = next(
        (
            each.uid or f"{metadata.namespace}/{each.name}"
            for each in metadata.owner_references
            if each.controller and each.kind == names.REQUEST_KIND and each.api_version.startswith(f"{names.GROUP}/")
        ),
        None,
    )
    annotations = metadata.annotations if owner and isinstance(metadata.annotations, dict) else {}
    return Pod(
        namespace=sys.intern(metadata.namespace),
        name=metadata.name,
        uid=metadata.uid,
        node=sys.intern(pod.spec.node_name) or None,
        requests=_shared((*pod.spec.requests(held).items(), (PODS, 1))),
        finished=status.phase in ("Succeeded", "Failed"),
        terminating=metadata.deletion_timestamp is not None,
        started=status.phase == "Running" or status.start_time is not None,
        owner=owner,
        pinned_to=annotations.get(names.PINNED_ANNOTATION),
        ready=bool(owner) and any(each.type == "Ready" and each.status == "True" for each in status.conditions),
        trouble=_trouble(status, containers) if owner else None,
    )


@lru_cache(maxsize=4096)
def _shared(requests: tuple[tuple[str, int], ...]) -> Resources:
    """Most pods of a cluster come in a few sizes."""
    return dict(requests)


def _trouble(status: _Status, containers: list[_ContainerStatus]) -> tuple[str, str] | None:
    if status.phase in ("Succeeded", "Failed"):
        return status.reason or status.phase, status.message
    for condition in status.conditions:
        if condition.type == "PodScheduled" and condition.reason in (UNSCHEDULABLE, "SchedulerError"):
            return "SchedulerWaiting" if _OUTAGE.search(condition.message) else UNSCHEDULABLE, condition.message
    for container in containers:
        if (waiting := container.state and container.state.waiting) and waiting.reason not in _ORDINARY_WAITS:
            return waiting.reason, waiting.message
    return None
