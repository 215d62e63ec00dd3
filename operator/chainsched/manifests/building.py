"""Building a chain's pods."""

import json
from collections.abc import Mapping

from chainsched.manifests import names, parameters
from chainsched.manifests.fields import Json
from chainsched.model.bookings import BookedPod, Booking
from chainsched.model.chains import Accelerator, Chain, Placement
from chainsched.model.changes import NOT_READY_TAINTS
from chainsched.model.demand import device_tolerations, variants_of
from chainsched.model.parameters import settings
from chainsched.model.resources import CPU
from chainsched.model.selectors import Taint
from chainsched.model.site import Site
from chainsched.model.units import SECOND, format_amount, parse_amount

_USUAL_TOLERATION_NS = 300 * SECOND  # what the API server gives a pod that says nothing


def book(site: Site, chain: Chain, spec: Mapping[str, object], placement: Placement) -> Booking:
    """The pods that a sound chain gets in a placement."""
    demand = site.demand(chain, placement.assignment)
    pods = tuple(map(BookedPod, pod_names(site, chain, placement), demand.pods))
    return Booking(chain, spec, placement, pods, demand.delay_ns, revisions_of(site, chain))


def revisions_of(site: Site, chain: Chain) -> tuple[str, ...]:
    return tuple([site.functions[name].revision for name in chain.functions])


def pod_names(site: Site, chain: Chain, placement: Placement) -> tuple[str, ...]:
    """A name is a digest of all that shapes the pod, and of nothing else.

    So a pod cannot be made twice, an edit replaces only the pods that it changes, and a new route replaces none.
    Changing what goes into the digest would roll every pod in a cluster on upgrade.
    """
    found = []
    around = ("", *chain.functions, "")
    functions = site.functions_of(chain)
    for position, variant in enumerate(variants_of(functions, placement.assignment)):
        function = functions[position]
        shape = (
            chain.key,
            placement.cloudlet,
            placement.accelerator.value,
            *around[position : position + 3],
            str(function.traffic_millicores(chain.packet_rate, variant)),
            variant.template,
            *([f"priorityClassName={chain.priority_class}"] if chain.priority_class else ()),
            *parameters.shape_of(settings(function.parameters, chain.parameters.get(position, {}))),
        )
        # 63 characters at the most and no dots, so that the name is also the pod's host name.
        stem = f"{chain.name[:29]}-{position}-{function.name[:20]}".replace(".", "-")
        found.append(f"{stem}-{names.digest('|'.join(shape), 8)}")
    return tuple(found)


def build_pod(
    site: Site, booking: Booking, position: int, *, bound: bool = False, gated: bool = False, outlast_ns: int = 0
) -> Json:
    """The site's catalogue must be the one that the booking was made from: compare `pod_names`.

    A `bound` pod gets its node at once, unless a RuntimeClass may add to it or a gate holds it back. Kubernetes is told
    to leave it on a node that is not Ready for `outlast_ns`, if that is longer than usual and the template is silent.
    A `gated` pod is not Ready until the operator says so.
    """
    chain, placement = booking.chain, booking.placement
    functions = site.functions_of(chain)
    function = functions[position]
    variant = variants_of(functions, placement.assignment)[position]
    template = json.loads(variant.template)
    given = settings(function.parameters, chain.parameters.get(position, {}))
    parameters.attach_objects(template, given, chain.namespace)
    metadata, spec = template.get("metadata", {}), template["spec"]

    _add_cpu(spec, function.traffic_millicores(chain.packet_rate, variant))
    if bound and spec.keys().isdisjoint(("runtimeClassName", "schedulingGates")):
        spec["nodeName"] = placement.cloudlet
    else:
        _pin(spec, placement.cloudlet)
    spec["schedulerName"] = names.SCHEDULER_NAME
    if gated:
        spec.setdefault("readinessGates", []).append({"conditionType": names.WHOLE_GATE})
    if chain.priority_class:  # the API server fills in the other two from the class, and refuses any that differ
        spec["priorityClassName"] = chain.priority_class
        spec.pop("priority", None)
        spec.pop("preemptionPolicy", None)
    for toleration in device_tolerations(functions, placement.assignment):
        entry = {"key": toleration.key, "operator": toleration.operator, "effect": toleration.effect}
        if entry not in spec.setdefault("tolerations", []):
            spec["tolerations"].append(entry)
    for key in NOT_READY_TAINTS if outlast_ns > _USUAL_TOLERATION_NS else ():
        if not variant.node_rules.toleration_of(Taint(key, "NoExecute")):
            lasting = {"operator": "Exists", "effect": "NoExecute", "tolerationSeconds": -(-outlast_ns // SECOND)}
            spec.setdefault("tolerations", []).append({"key": key} | lasting)
    around = ("", *chain.functions, "")
    environment = {
        "CHAINSCHED_CHAIN": chain.name,
        "CHAINSCHED_NAMESPACE": chain.namespace,
        "CHAINSCHED_FUNCTION": function.name,
        "CHAINSCHED_POSITION": str(position),
        "CHAINSCHED_PREVIOUS": around[position],
        "CHAINSCHED_NEXT": around[position + 2],
        "CHAINSCHED_CLOUDLET": placement.cloudlet,
        "CHAINSCHED_ACCELERATOR": (Accelerator.CPU if variant is function.cpu else Accelerator.GPU).value,
        **parameters.variables(given),
    }
    for container in (*spec.get("initContainers", ()), *spec["containers"]):
        # Ours come first, so that the template's own variables can refer to them.
        own = [each for each in container.get("env", ()) if each["name"] not in environment]
        container["env"] = [{"name": name, "value": value} for name, value in environment.items()] + own

    labels = {
        names.CHAIN_LABEL: names.label_value(chain.name),
        names.FUNCTION_LABEL: names.label_value(function.name),
        names.POSITION_LABEL: str(position),
    }
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": booking.pods[position].name,
            "namespace": chain.namespace,
            "labels": metadata.get("labels", {}) | labels,
            "annotations": metadata.get("annotations", {}) | {names.PINNED_ANNOTATION: placement.cloudlet},
            "ownerReferences": [owner_reference(chain.name, chain.uid)],
        },
        "spec": spec,
    }


def owner_reference(chain: str, uid: str | None) -> Json:
    owner = {"apiVersion": names.API_VERSION, "kind": names.REQUEST_KIND, "name": chain, "uid": uid}
    return owner | {"controller": True, "blockOwnerDeletion": True}


def _add_cpu(spec: Json, millicores: int) -> None:
    """Limits grow with the request, which keeps the pod valid and its QoS class as the template had it."""
    if not millicores:
        return
    first = spec["containers"][0].setdefault("resources", {})
    first.setdefault("requests", {}).setdefault(CPU, 0)
    for resources in (first, spec.get("resources", {})):
        for side in (resources.get("requests", {}), resources.get("limits", {})):
            if CPU in side:
                side[CPU] = format_amount(CPU, parse_amount(CPU, side[CPU]) + millicores)


def _pin(spec: Json, node: str) -> None:
    """With the node's name in every term, kube-scheduler looks at that node alone and never samples it away."""
    spec.pop("nodeName", None)
    node_affinity = spec.setdefault("affinity", {}).setdefault("nodeAffinity", {})
    required = node_affinity.setdefault("requiredDuringSchedulingIgnoredDuringExecution", {"nodeSelectorTerms": [{}]})
    for term in required["nodeSelectorTerms"]:
        term.setdefault("matchFields", []).append({"key": "metadata.name", "operator": "In", "values": [node]})
