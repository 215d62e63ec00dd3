"""The operator, kube-scheduler and the claim controller, on nodes that publish their devices by DRA."""

from collections import Counter

import pytest

from tests.cli.commands import EXAMPLES, data_of
from tests.cluster.steps import SCR, catch_up, event_reasons, expect_phases, expect_place, expect_reason, pod_uids
from tests.harness import dra, wait_for
from tests.harness.builders import GPU, chain, function, node, pod
from tests.harness.dra import claiming_function, resource_slice
from tests.harness.history import Recording

CATALOGUE = [
    dra.device_class(resource=GPU),
    *(dra.claim_template(model, dra.request(dra.is_model(model))) for model in ("a100", "t4")),
    *(claiming_function(model, model) for model in ("a100", "t4")),
    function("plain", gpus=1),
]


def hard(name, *functions, **fields):
    return chain(name, *functions, **{"mode": "Hard", "rate": 1000} | fields)


def devices_in_use(cluster):
    allocations = (each.get("status", {}).get("allocation") for each in cluster.list("ResourceClaim"))
    return Counter(result["pool"] for each in allocations if each for result in each["devices"]["results"])


def unschedulable(recording):
    """The pods that kube-scheduler ever found no device for."""
    said = ((pod, each) for *_, pod in recording.take() for each in pod["status"].get("conditions", ()))
    return {pod["metadata"]["name"] for pod, each in said if "cannot allocate" in each.get("message", "")}


def test_chains_fill_a_mixed_cluster_exactly_beside_other_pods(cluster, operator):
    models = {"t4s": ["t4"] * 3, "a100s": ["a100"] * 3, "both": ["a100", "t4", "a100", "t4", "t4"]}
    cluster.apply(CATALOGUE, node("plugin", gpus=3), map(node, models))
    cluster.apply(resource_slice(name, *each) for name, each in models.items())
    cluster.start_scheduler()
    for name, asks in {"plugin": {"gpus": 1}, "t4s": {"gpus": 1}, "both": dra.claiming("t4")}.items():
        cluster.create(pod(f"other-{name}", nodeSelector={"kubernetes.io/hostname": name}, **asks))
    wait_for(lambda: list(cluster.phases("Pod").values()), equals=["Running"] * 3)
    operator("--rebalance-interval=0s", binding="extender")

    def tally():
        return Counter(cluster.phases().values()), devices_in_use(cluster)

    full = Counter({name: len(each) for name, each in models.items()})
    with Recording(cluster, ["Pod"]) as recording:
        cluster.apply(hard(f"{name}-{number}", name) for number in range(6) for name in ("plain", "a100", "t4"))
        wait_for(tally, 60, equals=({"Running": 11, "Pending": 7}, full))
        assert unschedulable(recording) == set()
        leaving = [each["metadata"]["name"] for each in cluster.list(SCR) if each["status"].get("cloudlet") == "both"]
        for name in leaving:
            cluster.delete(SCR, name)
        cluster.apply(hard(f"late-{number}", "plain") for number in range(4))
        wait_for(tally, 60, equals=({"Running": 11, "Pending": 7}, full))
        assert unschedulable(recording) == set()
    assert len(leaving) == 4
    assert not {"Displaced", "PlacedAnew"} & {each["reason"] for each in cluster.list("Event")}

    # The same picture from a dump, and from the cluster itself.
    kinds = "nodes,pods,chainsched,deviceclasses,resourceslices,resourceclaims,resourceclaimtemplates"
    dump = cluster.kubectl("get", kinds, "-A", "-o", "json").stdout
    planned = data_of("plan", "-f", "-", stdin=dump)
    assert (len(planned["placements"]), len(planned["rejections"])) == (11, 7)
    # Where claims and a resource share a node's devices, only their sum need be full.
    loads = sorted(planned["bottlenecks"], key=lambda each: each["utilisation"])
    fullest = {each["cloudlet"]: each["utilisation"] for each in loads}
    assert set(fullest.values()) == {1}
    waiting = planned["rejections"][0]
    explained = data_of("explain", waiting["name"], "--kubeconfig", cluster.kubeconfig)
    assert explained["message"] == waiting["message"]


def test_a_vanished_slice_stops_no_chain_and_a_waiting_one_starts_when_it_returns(cluster, operator):
    cluster.apply(CATALOGUE, node("edge"), resource_slice("edge", "t4", "t4", "t4"), hard("old", "plain", "t4"))
    operator(binding="extender")
    expect_place(cluster, "old", "edge", "GPU")
    pods = pod_uids(cluster, "old")

    cluster.delete("ResourceSlice", "edge")
    expect_reason(cluster, "old", "Overdrawn", of="Degraded")
    cluster.apply(hard("new", "plain"))
    expect_reason(cluster, "new", "InsufficientCapacity")
    cluster.apply(resource_slice("edge", "t4", "t4", "t4", generation=2))
    expect_phases(cluster, old="Running", new="Running")
    wait_for(lambda: [each for each in cluster.status("old")["conditions"] if each["type"] == "Degraded"], equals=[])
    assert pod_uids(cluster, "old") == pods


def test_a_chain_keeps_its_place_while_its_own_claims_come_and_go(cluster, operator):
    twice = claiming_function("twice", "t4", "t4", parameters=[{"name": "RULES"}])
    cluster.apply(CATALOGUE, twice, node("edge"), resource_slice("edge", "t4", "t4"), hard("c", "twice"))
    operator("--rebalance-interval=0s", binding="extender")
    expect_place(cluster, "c", "edge", "GPU")
    # Somewhere that a hasty repair would go.
    cluster.apply(node("spare", unschedulable=True), resource_slice("spare", "t4", "t4"), hard("rival", "t4"))
    expect_reason(cluster, "rival", "InsufficientCapacity")

    def replaced(before):
        wait_for(lambda: pod_uids(cluster, "c") - before and cluster.phases("Pod"))
        wait_for(lambda: list(cluster.phases("Pod").values()), equals=["Running"])
        expect_place(cluster, "c", "edge", "GPU")

    before = pod_uids(cluster, "c")
    cluster.patch(SCR, "c", {"spec": {"functions": [{"name": "twice", "parameters": {"RULES": "new"}}]}})
    replaced(before)
    assert cluster.status("rival")["phase"] == "Pending"
    cluster.delete(SCR, "rival")
    cluster.patch("Node", "spare", {"spec": {"unschedulable": False}})
    catch_up(cluster)
    before = pod_uids(cluster, "c")
    cluster.delete("Pod", cluster.pods_of("c")[0]["metadata"]["name"], grace=0)
    replaced(before)
    assert not {"Displaced", "PlacedAnew", "MoveUndone"} & set(event_reasons(cluster, "c"))


def test_a_victims_claim_that_outlasts_its_pod_costs_no_second_victim(cluster, operator, proxy):
    gold = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "metadata": {"name": "gold"}, "value": 9}
    cluster.apply(CATALOGUE, gold, node("edge"), resource_slice("edge", "t4", "t4"), hard("a", "t4"), hard("b", "t4"))
    operator("--rebalance-interval=0s", binding="extender", kubeconfig=proxy.kubeconfig)
    expect_phases(cluster, a="Running", b="Running")
    catch_up(cluster)
    unseen = proxy.freeze_watches("/resourceclaims")
    cluster.apply(hard("urgent", "plain", priorityClassName="gold"))
    wait_for(lambda: len(cluster.list("Pod")) < 2)
    catch_up(cluster)
    unseen.release()
    expect_place(cluster, "urgent", "edge", "GPU")
    assert len([each for each in "ab" if "Preempted" in event_reasons(cluster, each)]) == 1
    assert sorted(cluster.phases().values()) == ["Pending", "Running", "Running"]
    cluster.delete("PriorityClass", "gold")


def test_a_chain_leaves_a_device_that_is_tainted_for_eviction(cluster, operator):
    cluster.apply(CATALOGUE, node("a"), resource_slice("a", "t4"), hard("c", "t4"))
    operator("--rebalance-interval=0s", binding="extender")
    expect_place(cluster, "c", "a", "GPU")
    cluster.apply(node("b"), resource_slice("b", "t4"), dra.taint_rule("broken", "NoExecute", pool="a"))
    expect_place(cluster, "c", "b", "GPU")


def test_direct_binding_uses_device_plugins_and_says_what_dra_needs(cluster, operator):
    cluster.apply(CATALOGUE, node("edge"), resource_slice("edge", "t4"))
    cluster.apply(hard("plain", "plain"), hard("claiming", "t4"), chain("soft", "plain"))
    operator("--rebalance-interval=0s", binding="direct")
    for name in ("plain", "claiming"):
        assert "--binding extender" in expect_reason(cluster, name, "NeedsExtender")
    expect_place(cluster, "soft", "edge", "CPU")
    cluster.apply(node("plugin", gpus=1))
    expect_place(cluster, "plain", "plugin", "GPU")


@pytest.mark.parametrize(("status", "path"), [(404, "resource.k8s.io"), (403, "/resourceclaims")])
def test_without_the_api_or_the_right_claims_are_left_to_kube_scheduler(cluster, operator, proxy, status, path):
    cluster.apply(CATALOGUE, node("edge"), resource_slice("edge", "t4", "t4"), hard("plain", "plain"), hard("c", "t4"))
    refusing = proxy.fail(status, path=path)
    running = operator(binding="extender", kubeconfig=proxy.kubeconfig)
    expect_place(cluster, "c", "edge", "GPU")
    expect_reason(cluster, "plain", "InsufficientCapacity")
    assert ("DRA devices are not counted" in running.log()) is (status == 403)
    if status == 403:
        refusing.release()
        wait_for(cluster.phases, 60, equals={"plain": "Running", "c": "Running"})


def test_the_examples_run(cluster, operator):
    cluster.kubectl("apply", "-f", EXAMPLES / "dra", "-f", EXAMPLES / "parameters")
    operator("--arrival-policy=online", binding="extender")
    expect_phases(cluster, inspection="Running", sorting="Pending", guests="Running", staff="Running")
    cluster.delete("ConfigMap", "staff-rules")
    assert "warnings" not in cluster.get("NetworkFunction", "port-filter")["status"]
    cluster.patch("NetworkFunction", "port-filter", {"spec": {"cpuStep": None}})
    (warning,) = wait_for(lambda: cluster.get("NetworkFunction", "port-filter")["status"]["warnings"])
    assert "set spec.cpuStep" in warning
