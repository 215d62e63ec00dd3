"""PodDisruptionBudgets on a chain's pods."""

from tests.cluster.steps import budget, event_reasons, expect_place, expect_reason, pod_uids, settle
from tests.harness import wait_for
from tests.harness.builders import chain, function, node


def test_a_budget_for_every_pod_lets_a_chain_make_before_it_breaks(cluster, operator):
    cluster.apply(node("first"), function("f"), chain("c", "f", "f"), budget("c", minAvailable=2))
    running = operator()
    settle(cluster)
    cluster.apply(node("second"))
    cluster.kubectl("label", "node", "first", "chainsched.io/cloudlet-")
    cluster.kubectl("drain", "first", "--timeout", "30s")
    expect_place(cluster, "c", "second")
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
    cluster.delete("PodDisruptionBudget", "b")
    settle(cluster, running)
    assert "WARNING" not in running.log()
