"""The CustomResourceDefinitions, generated from the Python types."""

import yaml
from pydantic import BaseModel

from chainsched.manifests import names
from chainsched.manifests.fields import Json, rules
from chainsched.manifests.specs import FunctionSpec, RequestSpec, TopologySpec
from chainsched.manifests.status import CatalogueStatus, FunctionStatus, RequestStatus
from chainsched.manifests.tenants import QuotaSpec, QuotaStatus


def _column(name: str, path: str, type_: str = "string", *, wide: bool = False) -> Json:
    return {"name": name, "type": type_, "jsonPath": path} | ({"priority": 1} if wide else {})


def _condition(type_: str, field: str) -> str:
    return f'.status.conditions[?(@.type=="{type_}")].{field}'


_AGE = _column("Age", ".metadata.creationTimestamp", "date")
# So that Helm and Flux wait for an object that no operator has seen yet.
_UNSEEN = {"default": {"observedGeneration": 0}}
_VALIDITY = [
    _column("Valid", _condition("Valid", "status")),
    _AGE,
    _column("Message", _condition("Valid", "message"), wide=True),
]


def definitions() -> list[Json]:
    return [
        _definition(
            names.QUOTA_KIND,
            "A tenant: some namespaces, what their chains are guaranteed, and the most that they may take.",
            QuotaSpec,
            QuotaStatus,
            columns=[
                _column("Weight", ".spec.weight", "integer"),
                _column("Chains", ".status.chains", "integer"),
                _column("Waiting", ".status.waiting", "integer"),
                _column("Share", ".status.share"),
                _column("Guarantee met", _condition("GuaranteeMet", "status")),
                *_VALIDITY,
                _column("Unmet", _condition("GuaranteeMet", "message"), wide=True),
                _column("Used", ".status.used", wide=True),
                _column("Borrowed", ".status.borrowed", wide=True),
            ],
        ),
        _definition(
            names.TOPOLOGY_KIND,
            "The switches and links between the cloudlets. A cluster has at most one, named default.",
            TopologySpec,
            CatalogueStatus,
            columns=[_column("Accounting", ".spec.ruleAccounting"), *_VALIDITY],
            checks=rules((f"self.metadata.name == '{names.TOPOLOGY_NAME}'", "the EdgeTopology must be named default")),
        ),
        _definition(
            names.FUNCTION_KIND,
            "A function that chains may name: its pod, its cost in CPU, and its delay on a CPU and on a GPU.",
            FunctionSpec,
            FunctionStatus,
            short_names=["nf"],
            columns=[
                _column("CPU/kpps", ".spec.cpuPerKpps"),
                _column("Delay", ".spec.delay"),
                _column("GPU delay", ".spec.gpu.delay"),
                _column("Chains", ".status.chains", "integer"),
                _column("Updated", ".status.updatedChains", "integer"),
                _column("Rollout", _condition("RolledOut", "reason")),
                *_VALIDITY,
                _column("Image", ".spec.template.spec.containers[0].image", wide=True),
                _column("Progress", _condition("RolledOut", "message"), wide=True),
            ],
        ),
        _definition(
            names.REQUEST_KIND,
            "Asks for traffic to pass through a chain of network functions within a delay bound.",
            RequestSpec,
            RequestStatus,
            scope="Namespaced",
            short_names=["scr"],
            selectable=names.CLOUDLET_FIELDS,
            columns=[
                _column("Phase", ".status.phase"),
                _column("Rate", ".spec.packetRate"),
                _column("Cloudlet", ".status.cloudlet"),
                _column("Accelerator", ".status.accelerator"),
                _column("Delay", ".status.delay"),
                _column("Reason", _condition("Admitted", "reason")),
                _AGE,
                _column("Source", ".spec.source", wide=True),
                _column("Destination", ".spec.destination", wide=True),
                _column("Max delay", ".spec.maxDelay", wide=True),
                _column("Affinity", ".spec.affinity.mode", wide=True),
                _column("Priority", ".spec.priorityClassName", wide=True),
                _column("Degraded", _condition("Degraded", "reason"), wide=True),
                _column("Outdated", _condition("UpToDate", "reason"), wide=True),
                _column("Message", _condition("Ready", "message"), wide=True),
            ],
        ),
    ]


def to_yaml(definition: Json) -> str:
    return yaml.dump(definition, Dumper=_Dumper, sort_keys=False, width=116, explicit_start=True)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _definition(
    kind: str,
    description: str,
    spec: type[BaseModel],
    status: type[BaseModel],
    *,
    columns: list[Json],
    scope: str = "Cluster",
    short_names: list[str] | None = None,
    checks: Json | None = None,
    selectable: tuple[str, ...] = (),
) -> Json:
    schema = {
        "type": "object",
        "description": description,
        "required": ["spec"],
        "properties": {
            "apiVersion": {"type": "string", "description": f"Always {names.API_VERSION}."},
            "kind": {"type": "string", "description": f"Always {kind}."},
            "metadata": {"type": "object"},
            "spec": _schema(spec, "What is asked for."),
            "status": _schema(status, "What chainsched made of it. Written by chainsched alone.") | _UNSEEN,
        },
    } | (checks or {})
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{names.PLURALS[kind]}.{names.GROUP}"},
        "spec": {
            "group": names.GROUP,
            "scope": scope,
            "names": {
                "kind": kind,
                "listKind": f"{kind}List",
                "plural": names.PLURALS[kind],
                "singular": kind.lower(),
                "categories": ["chainsched"],
            }
            | ({"shortNames": short_names} if short_names else {}),
            "versions": [
                {
                    "name": names.VERSION,
                    "served": True,
                    "storage": True,
                    "subresources": {"status": {}},
                    "additionalPrinterColumns": columns,
                    "schema": {"openAPIV3Schema": schema},
                }
                | ({"selectableFields": [{"jsonPath": f".{field}"} for field in selectable]} if selectable else {})
            ],
        },
    }


def _schema(model: type[BaseModel], description: str) -> Json:
    schema: Json = model.model_json_schema() | {"description": description}
    return _structural(schema, schema.pop("$defs", {}))


def _structural(schema: Json, shared: Json) -> Json:
    """JSON Schema as Kubernetes takes it: no references, no nulls, no titles."""
    schema = dict(schema)
    if {"type": "null"} in schema.get("anyOf", ()):
        return _structural(schema.pop("anyOf")[0] | schema, shared)
    if reference := schema.pop("$ref", None):
        return _structural(shared[reference.rpartition("/")[2]] | schema, shared)
    for key in ("title", "propertyNames"):
        schema.pop(key, None)
    if patterned := schema.pop("patternProperties", None):
        (schema["additionalProperties"],) = patterned.values()
    # An empty default says nothing, unless it lets the defaults inside an object take effect.
    if schema.get("default") in (None, [], "") or (schema.get("default") == {} and "properties" not in schema):
        schema.pop("default", None)
    if "description" in schema:
        schema["description"] = " ".join(schema["description"].split())
    if "properties" in schema:
        schema["properties"] = {name: _structural(each, shared) for name, each in schema["properties"].items()}
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = _structural(schema[key], shared)
    return dict(sorted(schema.items(), key=lambda item: (item[0] != "description", item[0] == "properties", item[0])))
