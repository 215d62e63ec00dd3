"""What a kubelet says of a pod, and what becomes of its chain. The operator is a process, to take other flags."""

from collections import defaultdict
from itertools import groupby

import pytest

from localcluster.kubelets.images import BUSYBOX
from localcluster.simulated.faults import annotations_for
from tests.cluster.steps import catch_up, expect_phases, expect_place
from tests.harness import builders, condition, wait_for
from tests.harness.builders import budget, chain, node
from tests.harness.history import Recording
from tests.kubelets.steps import function, pod, resize, running, serve

SERVED = "chainsched_served_packets_per_second"


def test_a_chain_whose_sysctl_one_kubelet_forbids_runs_where_it_is_allowed(cluster, operator):
    lenient = node("lenient")
    lenient["metadata"]["annotations"] = annotations_for(allowed_unsafe_sysctls="net.ipv4.ip_forward")
    cluster.add_nodes(node("strict"), lenient)
    cluster.kubectl("cordon", "lenient")
    operator()
    forwarding = {"securityContext": {"sysctls": [{"name": "net.ipv4.ip_forward", "value": "1"}]}}
    cluster.apply(function("router", pod_spec=forwarding), chain("video", "router"))
    wait_for(lambda: "SysctlForbidden" in str(cluster.status("video")["conditions"]))
    cluster.kubectl("uncordon", "lenient")
    expect_place(cluster, "video", "lenient")
    (name,) = (each["metadata"]["name"] for each in cluster.pods_of("video"))
    assert cluster.exec(name, "cat", "/proc/sys/net/ipv4/ip_forward") == "1\n"
    assert {(each["node"], each["reason"]) for each in cluster.refusals()} == {("strict", "SysctlForbidden")}


def test_no_chain_gives_way_to_a_size_that_the_kubelet_has_deferred(cluster, operator):
    cluster.add_nodes(node("edge", cpu=4))
    operator("--node-grace=0s")  # so that no patience hides a wrong decision
    neighbour = {"name": "growing", "namespace": cluster.namespace("other")}
    cluster.apply(function("firewall"), pod(**neighbour, node="edge", cpu=1))
    serve(cluster, chain("one", "firewall"), chain("two", "firewall"))
    before = running(cluster)

    resize(cluster, **neighbour, cpu=4)
    wait_for(lambda: condition(cluster.get("Pod", **neighbour), "PodResizePending")["reason"], equals="Deferred")
    catch_up(cluster)
    expect_phases(cluster, one="Running", two="Running")
    assert running(cluster) == before


def test_a_chain_that_crashes_on_one_node_moves_and_is_not_counted_meanwhile(cluster, operator):
    broken, _ = cluster.add_nodes(node("broken"), node("sound"))
    broken.run("touch", "/var/lib/broken")
    cluster.kubectl("cordon", "sound")
    process = operator("--move-timeout=8s")
    container = builders.container(
        image=BUSYBOX,
        command=["sh", "-c", "test ! -e /node/broken && touch /tmp/up && exec sleep 86400"],
        readinessProbe={"exec": {"command": ["test", "-e", "/tmp/up"]}, "periodSeconds": 1},
        volumeMounts=[{"name": "node", "mountPath": "/node"}],
    )
    spec = {"containers": [container], "volumes": [{"name": "node", "hostPath": {"path": "/var/lib"}}]}
    cluster.apply(function("picky", pod_spec=spec), chain("video", "picky"))
    wait_for(lambda: cluster.pods_of("video")[0]["status"]["containerStatuses"][0]["restartCount"])
    assert process.metrics().total(SERVED) == 0
    cluster.kubectl("uncordon", "sound")
    wait_for(lambda: cluster.status("video")["cloudlet"], 60, equals="sound")
    expect_place(cluster, "video", "sound")
    wait_for(lambda: process.metrics().total(SERVED), equals=100_000)


def serving_nodes(recording, functions):
    """After each change to a pod, the nodes that have every function Ready and not told to stop."""
    ready = defaultdict(set)
    for _, _, change, body in recording.take():
        if body["metadata"]["namespace"] != "default":
            continue
        pods, uid = ready[body["spec"].get("nodeName")], body["metadata"]["uid"]
        is_ready = any((c["type"], c["status"]) == ("Ready", "True") for c in body["status"].get("conditions", ()))
        if is_ready and change != "DELETED" and "deletionTimestamp" not in body["metadata"]:
            pods.add(uid)
        else:
            pods.discard(uid)
        yield {name for name, pods in ready.items() if len(pods) >= functions}


@pytest.mark.parametrize(
    "rule", [{"minAvailable": 2}, pytest.param({"maxUnavailable": 0}, marks=pytest.mark.slow)], ids=str
)
def test_a_drain_under_a_budget_ends_with_no_gap_in_service(cluster, operator, rule):
    old, _ = cluster.add_nodes(node("old"), node("new"))
    cluster.kubectl("cordon", "new")
    operator()
    # Longer than the five seconds after which kubectl tries again, by when the other new pod could be Ready.
    # The gates then open just after its third try, and well before its fourth.
    slow_start = {"initContainers": [builders.container("load-rules", image=BUSYBOX, command=["sleep", "7"])]}
    cluster.apply(function("firewall"), function("nids", pod_spec=slow_start), budget("video", **rule))
    serve(cluster, chain("video", "firewall", "nids"))
    wait_for(lambda: cluster.get("PodDisruptionBudget", "video")["status"]["conditions"])
    cluster.kubectl("uncordon", "new")

    with Recording(cluster, ["Pod"]) as recording:
        cluster.kubectl("drain", "old", "--timeout=90s")
        expect_place(cluster, "video", "new")
        serving = [nodes for nodes, _ in groupby(serving_nodes(recording, functions=2))]
    # The recording begins by listing the pods, one at a time.
    assert serving == [set(), {"old"}, {"old", "new"}, {"new"}]
    wait_for(old.containers, equals=set())
