"""PodDisruptionBudgets on a chain's pods."""

import pytest

from tests.cluster.steps import catch_up, event_reasons, expect_place, expect_reason, pod_uids, settle
from tests.harness import wait_for
from tests.harness.builders import budget, chain, function, node
from tests.harness.history import Recording


def test_a_budget_for_every_pod_lets_a_chain_make_before_it_breaks(cluster, operator):
    cluster.apply(node("first"), function("f"), chain("c", "f", "f"), budget("c", minAvailable=2))
    running = operator()
    settle(cluster)
    cluster.apply(node("second"))
    cluster.kubectl("label", "node", "first", "chainsched.io/cloudlet-")
    cluster.kubectl("drain", "first", "--timeout", "30s")
    expect_place(cluster, "c", "second")
    settle(cluster, running)


@pytest.mark.parametrize(
    "terms", [{"minAvailable": 2}, {"maxUnavailable": 0}, {"maxUnavailable": 1}, {"minAvailable": "50%"}], ids=str
)
def test_a_drain_that_a_budget_forbids_ends_with_no_gap(cluster, operator, terms):
    cluster.apply(node("first"), function("f"), chain("c", "f", "f"), chain("free", "f"), budget("c", **terms))
    running = operator()
    settle(cluster)
    cluster.apply(node("second"))
    with Recording(cluster, ["Pod"]) as recording:
        cluster.kubectl("cordon", "first")
        expect_place(cluster, "c", "second")
        assert cluster.status("free")["cloudlet"] == "first"
        cluster.kubectl("drain", "first", "--timeout", "30s")
        settle(cluster, running)
        serving, counts = set(), []
        for _, _, type_, pod in recording.take():
            metadata, conditions = pod["metadata"], pod["status"].get("conditions", ())
            ready = any((each["type"], each["status"]) == ("Ready", "True") for each in conditions)
            up = ready and type_ != "DELETED" and "deletionTimestamp" not in metadata
            if metadata["labels"]["chainsched.io/chain"] == "c":
                (serving.add if up else serving.discard)((pod["spec"].get("nodeName"), metadata["name"]))
                counts.append(max(sum(node == at for at, _ in serving) for node in ("first", "second")))
    assert set(counts[1:]) == {2}


def test_a_budget_that_lets_some_of_a_chains_pods_go_gets_none_of_them_stopped(cluster, operator):
    cluster.apply(node("n", cpu="3"), function("f"), chain("c", "f", "f"), budget("c", minAvailable=1))
    running = operator()
    settle(cluster)
    wait_for(lambda: cluster.get("PodDisruptionBudget", "c")["status"]["disruptionsAllowed"], equals=1)
    before = pod_uids(cluster, "c")
    cluster.apply(chain("c", "f", "f", rate=150_000))
    assert "forbids evicting" in expect_reason(cluster, "c", "DisruptionBudget", of="UpToDate")
    catch_up(cluster)
    settle(cluster)
    assert pod_uids(cluster, "c") == before
    cluster.delete("PodDisruptionBudget", "c")
    wait_for(lambda: cluster.status("c")["packetRate"], equals=150_000)
    settle(cluster, running)


def test_old_pods_that_a_budget_keeps_are_reported_and_hold_up_nothing_else(cluster, operator):
    cluster.apply(node("first"), function("f"), chain("c", "f"), budget("c", maxUnavailable=0))
    running = operator("--max-moves", "1")
    settle(cluster)
    old = pod_uids(cluster, "c")
    cluster.apply(node("second"))
    cluster.kubectl("label", "node", "first", "chainsched.io/cloudlet-")
    assert "forbids evicting" in expect_reason(cluster, "c", "DisruptionBudget", of="UpToDate")
    assert (cluster.status("c")["cloudlet"], old < pod_uids(cluster, "c")) == ("second", True)

    cluster.apply(function("g"), chain("other", "g"))
    expect_place(cluster, "other", "second")
    cluster.apply(function("g", image="example.org/g:2"))
    wait_for(lambda: "Moved" in event_reasons(cluster, "other"))
    cluster.delete("PodDisruptionBudget", "c")
    settle(cluster, running)
    assert "WARNING" not in running.log()
