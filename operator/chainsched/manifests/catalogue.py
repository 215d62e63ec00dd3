"""Reading what the platform team owns: NetworkFunctions and the EdgeTopology."""

import json
from typing import Any

from chainsched.errors import InputError
from chainsched.manifests import names
from chainsched.manifests.fields import Json, validate
from chainsched.manifests.podspec import Template, amounts
from chainsched.manifests.specs import FunctionSpec, TopologySpec
from chainsched.model.chains import Function, Variant
from chainsched.model.network import Link, Network, RuleAccounting, Switch
from chainsched.model.resources import CPU, Resources
from chainsched.model.units import format_amount


def read_function(name: str, spec: object, *, strict: bool = False) -> Function:
    parsed = validate(FunctionSpec, spec, "spec", strict=strict)
    on_cpu = _variant(parsed.template, "spec.template", parsed.delay, {})
    if not (gpu := parsed.gpu):
        return Function(name, parsed.cpu_per_kpps, on_cpu)
    template, path = (parsed.template, "spec.template") if gpu.template is None else (gpu.template, "spec.gpu.template")
    return Function(name, parsed.cpu_per_kpps, on_cpu, _variant(template, path, gpu.delay, gpu.resources))


def _variant(template: Json, path: str, delay_ns: int, devices: Resources) -> Variant:
    """Keeps the template in the form that pods are built from: devices in, and every request spelled out."""
    validate(Template, template, path)
    template = _without_nulls(template)
    resources = template["spec"]["containers"][0].setdefault("resources", {})
    for device, count in devices.items():
        for side in ("requests", "limits"):
            resources.setdefault(side, {})[device] = str(count)
    if CPU in resources.get("limits", {}):
        resources.setdefault("requests", {}).setdefault(CPU, resources["limits"][CPU])

    spec = validate(Template, template, path).spec
    requests, running = spec.requests({}), spec.running_requests({})
    pod_level = spec.pod_level_requests(running)
    if CPU in pod_level:
        template["spec"]["resources"].setdefault("requests", {})[CPU] = format_amount(CPU, pod_level[CPU])
    spare = requests.get(CPU, 0) - amounts(spec.overhead or {}).get(CPU, 0) - running.get(CPU, 0)
    text = json.dumps(template, sort_keys=True, separators=(",", ":"), default=str)
    return Variant(delay_ns, requests, devices, spec.node_rules(), 0 if CPU in pod_level else spare, text)


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _without_nulls(each) for key, each in value.items() if each is not None}
    return [_without_nulls(each) for each in value] if isinstance(value, list) else value


def read_topology(name: str, spec: object, *, strict: bool = False) -> Network:
    if name != names.TOPOLOGY_NAME:
        raise InputError(f"metadata.name: the EdgeTopology must be named {names.TOPOLOGY_NAME}")
    parsed = validate(TopologySpec, spec, "spec", strict=strict)
    known: set[str] = set()
    for position, switch in enumerate(parsed.switches):
        if switch.name in known:
            raise InputError(f"spec.switches[{position}].name: {switch.name!r} is listed twice")
        known.add(switch.name)
    for position, link in enumerate(parsed.links):
        for field, end in (("from", link.from_), ("to", link.to)):
            if end not in known:
                raise InputError(f"spec.links[{position}].{field}: {end!r} is not in spec.switches")
    return Network(
        (Switch(each.name, each.rules, each.access_port) for each in parsed.switches),
        (Link(each.from_, each.to, each.delay, each.from_port, each.to_port) for each in parsed.links),
        RuleAccounting(parsed.rule_accounting),
    )
