"""Two replicas, and leaders that stop, die or freeze."""

import pytest

from tests.cluster.steps import SCR, catch_up, expect_phases, expect_place, expect_reason, pod_uids, settle
from tests.harness import wait_for
from tests.harness.audit import THROUGHPUT
from tests.harness.builders import chain, function, node, pod

QUICK = ("--lease-duration", "3s")


def leads(replica):
    return replica.metrics().total("chainsched_leader") == 1


def test_a_standby_binds_adds_nothing_to_the_totals_and_takes_over_after_a_clean_stop(cluster, operator):
    cluster.apply(node("n"), function("f"))
    leader = operator("--lease-duration", "5s", binding="extender", scheduler=False)
    standby = operator("--lease-duration", "5s", binding="extender")
    cluster.apply(chain("one", "f"))
    expect_place(cluster, "one", "n")
    settle(cluster, leader)
    assert (leads(leader), leads(standby), standby.metrics().total(THROUGHPUT)) == (True, False, 0)

    holder = cluster.get("Lease", "chainsched")["spec"]["holderIdentity"]
    assert leader.stop() == 0
    assert cluster.get("Lease", "chainsched")["spec"]["holderIdentity"] != holder, (
        "the Lease is given up, not left to expire"
    )
    cluster.apply(chain("two", "f"))
    expect_place(cluster, "two", "n")
    settle(cluster, standby)


def test_a_paused_leader_cannot_overcommit_and_resyncs_before_it_leads_again(cluster, operator, proxy):
    cluster.apply(node("n", gpus=1), function("f", gpus=1))
    first = operator(*QUICK, kubeconfig=proxy.kubeconfig)
    second = operator(*QUICK)
    late_write = proxy.hold(method="PUT", path="/stale/status")
    cluster.apply(chain("stale", "f", mode="Hard"))
    wait_for(lambda: late_write.hits)
    gap = proxy.freeze_watches()
    first.pause()
    cluster.apply(pod("holder", node="n", gpus=1))
    expect_reason(cluster, "stale", "InsufficientCapacity")

    late_write.release()
    first.resume()
    wait_for(lambda: [each.status for each in proxy.writes("/stale/status")], equals=[409])
    lists = proxy.hold(method="LIST", path="/pods")
    second.kill()
    wait_for(lambda: lists.hits)
    assert not leads(first)
    lists.release()
    wait_for(lambda: leads(first))
    gap.release()
    catch_up(cluster)
    expect_phases(cluster, stale="Pending")
    assert not proxy.writes("/pods")


def test_a_status_that_the_leader_did_not_write_is_put_right(cluster, operator):
    cluster.apply(node("n", cpu="1"), function("f"), chain("one", "f"))
    running = operator()
    expect_place(cluster, "one", "n")
    cluster.apply(chain("two", "f"))
    expect_reason(cluster, "two", "InsufficientCapacity")
    cluster.patch_status(SCR, "two", cluster.status("one"))
    expect_phases(cluster, one="Running", two="Pending")
    settle(cluster, running)


def test_a_chain_whose_status_was_erased_while_nobody_led_keeps_its_pods(cluster, operator):
    cluster.apply(node("n", cpu="1", gpus=1), function("f", gpus=1), chain("one", "f"), chain("two", "f"))
    running = operator()
    expect_phases(cluster, one="Running", two="Pending")
    before = pod_uids(cluster, "one")
    running.stop()
    cluster.patch_status(SCR, "one", None)
    running.start()
    settle(cluster, running)
    assert (pod_uids(cluster, "one"), cluster.status("one")["accelerator"]) == (before, "GPU")


@pytest.mark.parametrize(
    ("method", "path"),
    [
        pytest.param("POST", "/pods$", id="with no new pod made"),
        pytest.param("POST", "/binding$", id="with new pods unbound"),
        pytest.param("POST", "/eviction$", id="with both sets running"),
    ],
)
def test_a_kill_during_a_move_loses_and_duplicates_nothing(cluster, operator, proxy, method, path):
    cluster.apply(node("small", cpu="2"), function("f"), chain("c", "f", "f"))
    running = operator("--lease-duration", "2s", kubeconfig=proxy.kubeconfig)
    expect_place(cluster, "c", "small")
    before = pod_uids(cluster, "c")
    stuck = proxy.hold(method=method, path=path)
    cluster.apply(node("large", cpu="8"), chain("c", "f", "f", rate=300_000))
    wait_for(lambda: stuck.hits)
    running.kill()
    assert before <= pod_uids(cluster, "c")
    stuck.release()
    running.start()
    expect_place(cluster, "c", "large")
    settle(cluster, running)


def test_a_repair_whose_pods_can_no_longer_be_built_starts_over_after_a_restart(cluster, operator, proxy):
    cluster.apply(node("first"), function("f"), chain("c", "f"))
    running = operator("--lease-duration", "2s", kubeconfig=proxy.kubeconfig)
    expect_place(cluster, "c", "first")
    failing = proxy.fail(429, method="POST", path="/pods$")
    cluster.apply(node("second"), node("first", cloudlet=False))
    wait_for(lambda: failing.hits)
    running.kill()
    failing.release()
    cluster.apply(function("f", image="example.org/f:2"))
    running.start()
    expect_place(cluster, "c", "second")
    settle(cluster, running)
