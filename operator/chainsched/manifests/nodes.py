"""Reading Nodes."""

from pydantic import Field

from chainsched.manifests import names
from chainsched.manifests.fields import Amounts, Foreign, Json, Text, validate
from chainsched.manifests.metadata import Metadata
from chainsched.manifests.podspec import amounts
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.resources import PODS
from chainsched.model.selectors import Taint

_KUBELET_DEFAULT_PODS = 110


class _Taint(Foreign):
    key: Text
    effect: Text
    value: Text = ""


class _Spec(Foreign):
    unschedulable: bool = False
    taints: list[_Taint] = Field(default_factory=list)


class _Condition(Foreign):
    type: Text
    status: Text


class _Status(Foreign):
    capacity: Amounts = Field(default_factory=dict)
    allocatable: Amounts | None = None
    conditions: list[_Condition] = Field(default_factory=list)


class _Node(Foreign):
    metadata: Metadata
    spec: _Spec = Field(default_factory=lambda: _Spec())
    status: _Status = Field(default_factory=lambda: _Status())


def read_node(body: Json, *, sketch: bool = False) -> Cloudlet | None:
    """None unless the node is a cloudlet.

    A `sketch` comes from a file, where people leave out what a kubelet would report: with no word on them, the node is
    Ready and takes the usual number of pods.
    """
    node = validate(_Node, body)
    labels, status = node.metadata.labels, node.status
    if labels.get(names.CLOUDLET_LABEL) != "true":
        return None
    allocatable = amounts(status.capacity if status.allocatable is None else status.allocatable)
    if sketch:
        allocatable.setdefault(PODS, _KUBELET_DEFAULT_PODS)
    return Cloudlet(
        node.metadata.name,
        allocatable,
        switch=labels.get(names.SWITCH_LABEL),
        labels=labels,
        taints=tuple(Taint(each.key, each.effect, each.value) for each in node.spec.taints),
        ready=next((each.status == "True" for each in status.conditions if each.type == "Ready"), sketch),
        cordoned=node.spec.unschedulable or node.metadata.deletion_timestamp is not None,
    )
