"""PriorityClasses and ChainQuotas as plain dictionaries."""

from tests.harness.builders import API_VERSION


def priority_class(name, value, **fields):
    head = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "metadata": {"name": name}}
    return head | {"value": value} | fields


def chain_quota(name, *namespaces, **spec):
    """By default for the namespace of that name."""
    spec = {"namespaces": list(namespaces or [name])} | spec
    return {"apiVersion": API_VERSION, "kind": "ChainQuota", "metadata": {"name": name}, "spec": spec}


#: With the field that is wrong.
MALFORMED_QUOTAS = {
    "no namespace": (chain_quota("q", namespaces=[]), "spec.namespaces"),
    "a pattern for a namespace": (chain_quota("q", "video-*"), "spec.namespaces[0]"),
    "no weight": (chain_quota("q", weight=0), "spec.weight"),
    "a misspelt field": (chain_quota("q", limits={"cpu": 1}), "spec.limits"),
    "a name that no pod requests": (chain_quota("q", limit={"gpu": 1}), "spec.limit"),
    "a ResourceQuota's name": (chain_quota("q", limit={"requests.nvidia.com/gpu": 1}), "spec.limit"),
    "a negative number": (chain_quota("q", guaranteed={"cpu": -1}), "spec.guaranteed"),
    "a negative quantity": (chain_quota("q", guaranteed={"cpu": "-1"}), "spec.guaranteed"),
    "no quantity": (chain_quota("q", guaranteed={"cpu": "lots"}), "spec.guaranteed"),
}
