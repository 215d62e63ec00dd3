"""Kubernetes objects as plain dictionaries. Further keyword arguments become fields of `spec`."""

API_VERSION = "chainsched.io/v1alpha1"
GPU = "nvidia.com/gpu"


def _given(**fields):
    return {name: value for name, value in fields.items() if value is not None}


def _object(api_version, kind, name, spec, *, namespace=None, labels=None):
    metadata = _given(name=name, namespace=namespace, labels=labels or None)
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}


def ready_conditions(ready):
    return [{"type": "Ready", "status": str(ready)}]


def node(
    name,
    *,
    cpu="4",
    memory="16Gi",
    gpus=0,
    pods=110,
    resources=None,
    switch=None,
    cloudlet=True,
    ready=True,
    labels=None,
    **spec,
):
    """A node with its status, which the API server takes only on creation: see `Cluster.set_allocatable`."""
    own_labels = {"kubernetes.io/hostname": name}
    if cloudlet:
        own_labels["chainsched.io/cloudlet"] = "true"
    if switch:
        own_labels["chainsched.io/switch"] = switch
    amounts = {"cpu": cpu, "memory": memory, "pods": pods} | ({GPU: gpus} if gpus else {}) | (resources or {})
    room = {resource: str(amount) for resource, amount in amounts.items()}
    status = {"capacity": room, "allocatable": dict(room), "conditions": ready_conditions(ready)}
    return _object("v1", "Node", name, spec, labels=own_labels | (labels or {})) | {"status": status}


def container(name="main", *, image="example.org/workload:1", cpu=None, memory=None, gpus=0, **fields):
    resources = {"requests": {key: str(amount) for key, amount in _given(cpu=cpu, memory=memory).items()}}
    if gpus:
        resources["requests"][GPU] = str(gpus)
        resources["limits"] = {GPU: str(gpus)}
    return {"name": name, "image": image, "resources": resources, **fields}


def pod(
    name,
    *,
    node=None,
    cpu=None,
    memory=None,
    gpus=0,
    image="example.org/workload:1",
    namespace="default",
    labels=None,
    **spec,
):
    """Another workload's pod, bound already if `node` is given."""
    containers = [container(image=image, cpu=cpu, memory=memory, gpus=gpus)]
    spec = _given(nodeName=node, containers=containers) | spec
    return _object("v1", "Pod", name, spec, namespace=namespace, labels=labels)


def function(
    name, *, cpu_per_kpps="10m", delay="1ms", gpus=0, gpu_delay="100us", image=None, memory=None, pod_spec=None, **spec
):
    """A NetworkFunction, with a GPU variant if `gpus` is given. `pod_spec` adds to its template."""
    containers = [container("vnf", image=image or f"example.org/{name}:1", memory=memory)]
    fields = _given(
        cpuPerKpps=cpu_per_kpps,
        delay=delay,
        template={"spec": {"containers": containers} | (pod_spec or {})},
        gpu={"delay": gpu_delay, "resources": {GPU: gpus}} if gpus else None,
    )
    return _object(API_VERSION, "NetworkFunction", name, fields | spec)


def topology(*links, rules=None, **spec):
    """An EdgeTopology of links such as ("london", "paris", "4ms"). `rules` maps switches to their limits."""
    rules = rules or {}
    names = dict.fromkeys([*(end for link in links for end in link[:2]), *rules])
    fields = {
        "switches": [_given(name=name, rules=rules.get(name)) for name in names],
        "links": [{"from": start, "to": end, "delay": delay} for start, end, delay in links],
    }
    return _object(API_VERSION, "EdgeTopology", "default", fields | spec)


def given(function, **parameters):
    """A function of a chain, with values for its parameters."""
    return {"name": function, "parameters": parameters}


def chain(
    name,
    *functions,
    rate=100_000,
    max_delay="100ms",
    mode=None,
    cloudlets=None,
    selector=None,
    namespace="default",
    labels=None,
    **spec,
):
    """A ServiceChainRequest. At the default rate a default function asks for one CPU. See also `given`."""
    fields = _given(
        functions=[each if isinstance(each, dict) else {"name": each} for each in functions],
        packetRate=rate,
        maxDelay=max_delay,
        affinity=_given(mode=mode, cloudlets=cloudlets, selector=selector) or None,
    )
    return _object(API_VERSION, "ServiceChainRequest", name, fields | spec, namespace=namespace, labels=labels)


def budget(chain, **spec):
    """A PodDisruptionBudget on a chain's pods, with the chain's name."""
    spec = {"selector": {"matchLabels": {"chainsched.io/chain": chain}}} | spec
    return _object("policy/v1", "PodDisruptionBudget", chain, spec, namespace="default")
