"""What kube-scheduler sends to an extender. Its own keys are PascalCase, and the objects inside are camelCase."""

from pydantic import Field

from chainsched.manifests import names
from chainsched.manifests.fields import Foreign, Json, ObjectName, Text


class _Named(Foreign):
    name: Text = ""
    annotations: dict[Text, Text] = Field(default_factory=dict)


class Subject(Foreign):
    metadata: _Named


class _NodeList(Foreign):
    items: list[Json] = Field(default_factory=list)


class FilterArguments(Foreign):
    """Also those of prioritize. The nodes come by name or whole, as `nodeCacheCapable` says."""

    pod: Subject = Field(alias="Pod")
    nodes: _NodeList | None = Field(default=None, alias="Nodes")
    node_names: list[Text] | None = Field(default=None, alias="NodeNames")

    @property
    def offered(self) -> list[str]:
        if self.node_names is None and self.nodes:
            return [_name(node) for node in self.nodes.items]
        return self.node_names or []

    def keeping(self, name: str | None) -> Json:
        """The part of a filter's answer that lets this node through, in the form in which it was offered."""
        if self.node_names is None and self.nodes:
            return {"Nodes": {"items": [node for node in self.nodes.items if _name(node) == name]}}
        return {"NodeNames": [each for each in self.offered if each == name]}


class BindArguments(Foreign):
    name: ObjectName = Field(alias="PodName")
    namespace: ObjectName = Field(alias="PodNamespace")
    uid: Text = Field(alias="PodUID")
    node: ObjectName = Field(alias="Node")


def pinned_node(pod: Subject) -> str | None:
    return pod.metadata.annotations.get(names.PINNED_ANNOTATION)


def _name(node: Json) -> str:
    metadata = node.get("metadata")
    return str(metadata.get("name", "")) if isinstance(metadata, dict) else ""
