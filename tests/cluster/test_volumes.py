"""Templates that need what only kube-scheduler checks: volumes above all."""

import pytest

from tests.cluster.steps import event_reasons, expect_place, expect_reason, pod_uids
from tests.harness import wait_for
from tests.harness.builders import chain, function, node

SIZE = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
MOUNTED = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}
EPHEMERAL = {"volumes": [{"name": "data", "ephemeral": {"volumeClaimTemplate": {"spec": SIZE}}}]}


def claim(name, **metadata):
    return {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": {"name": name} | metadata, "spec": SIZE}


def bind(cluster, name, host):
    """As the volume controller, which does not run here, would."""
    term = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": [host]}]}
    spec = {"capacity": {"storage": "1Gi"}, "accessModes": ["ReadWriteOnce"], "local": {"path": "/data"}}
    spec["nodeAffinity"] = {"required": {"nodeSelectorTerms": [term]}}
    cluster.apply({"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "disk"}, "spec": spec})
    done = {"annotations": {"pv.kubernetes.io/bind-completed": "yes"}}
    cluster.patch("PersistentVolumeClaim", name, {"metadata": done, "spec": {"volumeName": "disk"}})
    cluster.patch_status("PersistentVolumeClaim", name, {"phase": "Bound"})


def test_a_volume_on_the_last_of_six_nodes_is_found_without_waiting_at_the_others(cluster, operator, binding):
    cluster.apply(*(node(f"n{number}", cpu=str(16 - number)) for number in range(6)), claim("data"))
    bind(cluster, "data", "n5")
    operator(binding=binding)
    cluster.apply(function("f", pod_spec=MOUNTED), function("plain"), chain("c", "plain", "f"))
    wait_for(lambda: cluster.status("c")["phase"], equals="Running")  # patience at each would outlast this wait
    expect_place(cluster, "c", "n5")


def test_a_pod_whose_volume_is_being_made_is_waited_for(cluster, operator):
    cluster.apply(node("n"), function("f", pod_spec=EPHEMERAL), chain("c", "f"))
    cluster.apply(function("g", pod_spec=MOUNTED), chain("hopeless", "g"))
    operator(binding="extender")
    (waiting,) = (each["metadata"] for each in wait_for(lambda: cluster.pods_of("c")))
    expect_reason(cluster, "hopeless", "PodsRefused")  # so the patience with any other refusal has run out
    owner = {"apiVersion": "v1", "kind": "Pod", "name": waiting["name"], "uid": waiting["uid"], "controller": True}
    cluster.apply(claim(f"{waiting['name']}-data", ownerReferences=[owner]))
    bind(cluster, f"{waiting['name']}-data", "n")
    expect_place(cluster, "c", "n")
    assert (pod_uids(cluster, "c"), event_reasons(cluster, "c")) == ({waiting["uid"]}, ["Admitted"])


def test_direct_binding_names_the_field_that_needs_the_extender(cluster, operator):
    near = {"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "zone", "labelSelector": {}}]}
    templates = {"affinity": {"affinity": {"podAffinity": near}}, "ephemeral": EPHEMERAL, "volumes": MOUNTED}
    cluster.apply(node("n"), claim("data"))
    cluster.apply(
        *(each for name, spec in templates.items() for each in (function(name, pod_spec=spec), chain(name, name)))
    )
    operator()
    for name, field in {"affinity": "affinity.podAffinity", "ephemeral": "volumes[0]", "volumes": "volumes"}.items():
        message = expect_reason(cluster, name, "NeedsExtender")
        assert f"spec.{field}" in message
        assert "--binding extender" in message
    assert cluster.list("Pod") == []
    bind(cluster, "data", "n")
    expect_place(cluster, "volumes", "n")


@pytest.fixture(autouse=True)
def _no_volumes_left(cluster):
    yield
    for kind in ("PersistentVolumeClaim", "PersistentVolume"):
        wait_for(lambda kind=kind: cluster._delete_all(kind), equals=[])
