"""Edits that the cluster's admission refuses or enlarges, and replacements with no room to spare."""

from tests.cluster.steps import core, event_reasons, expect_reason, pod_uids, quota, settle
from tests.harness import wait_for
from tests.harness.builders import chain, function, node

DEFAULT_MEMORY = core("LimitRange", limits=[{"type": "Container", "defaultRequest": {"memory": "2Gi"}}])


def expect_rate(cluster, rate):
    wait_for(lambda: cluster.status("c")["packetRate"], equals=rate, timeout=20)
    settle(cluster)


def test_a_replacement_that_a_limit_range_refuses_stops_no_pod(cluster, operator):
    resources = {"requests": {"cpu": "100m"}, "limits": {"cpu": "100m"}}
    limited = {"containers": [{"name": "vnf", "image": "i", "resources": resources}]}
    cluster.apply(core("LimitRange", limits=[{"type": "Container", "max": {"cpu": "2500m"}}]))
    cluster.apply(node("n"), function("f", pod_spec=limited), chain("c", "f", rate=200_000))
    operator()
    settle(cluster)
    before = pod_uids(cluster, "c")
    cluster.apply(chain("c", "f", rate=300_000))
    assert "maximum cpu usage" in expect_reason(cluster, "c", "PodsRefused", of="UpToDate")
    settle(cluster)
    assert pod_uids(cluster, "c") == before
    cluster.delete("LimitRange", "rule")
    expect_rate(cluster, 300_000)


def test_a_replacement_needs_quota_for_its_growth_alone(cluster, operator):
    quota(cluster, {"requests.cpu": "2500m", "pods": "1"})
    cluster.apply(node("n"), function("f"), chain("c", "f", rate=200_000))
    operator()
    settle(cluster)
    before = pod_uids(cluster, "c")
    cluster.apply(chain("c", "f", rate=300_000))
    assert "exceeded quota" in expect_reason(cluster, "c", "PodsRefused", of="UpToDate")
    settle(cluster)
    assert pod_uids(cluster, "c") == before
    quota(cluster, {"requests.cpu": "3", "pods": "1"})
    expect_rate(cluster, 300_000)


def test_a_replacement_that_would_be_enlarged_beyond_the_node_stops_no_pod(cluster, operator):
    cluster.apply(node("n", memory="1Gi"), function("f"), chain("c", "f", rate=200_000))
    operator()
    settle(cluster)
    before = pod_uids(cluster, "c")
    cluster.apply(DEFAULT_MEMORY, chain("c", "f", rate=300_000))
    assert "memory" in expect_reason(cluster, "c", "InsufficientCapacity", of="UpToDate")
    settle(cluster)
    assert pod_uids(cluster, "c") == before
    cluster.delete("LimitRange", "rule")
    expect_rate(cluster, 300_000)


def test_enlarged_pods_that_fit_only_in_the_old_ones_room_replace_them(cluster, operator):
    cluster.apply(node("n", memory="3Gi"), function("f"), DEFAULT_MEMORY, chain("c", "f"))
    operator()
    settle(cluster)
    cluster.apply(chain("c", "f", rate=200_000))
    expect_rate(cluster, 200_000)


def test_a_replacement_waits_for_the_room_of_a_pod_that_is_slow_to_stop(cluster, operator, proxy):
    cluster.apply(node("n"), function("small"), function("large", cpu_per_kpps="30m"), chain("c", "small", "large"))
    running = operator(kubeconfig=proxy.kubeconfig)
    settle(cluster)
    small, large = (each["name"] for each in cluster.status("c")["booking"]["pods"])
    trial = proxy.hold(path=f"/{large}/eviction$")
    cluster.apply(chain("c", "large", "small"))
    wait_for(lambda: trial.hits)
    slow = proxy.fail(429, path=f"/{large}/eviction$")
    trial.release()
    wait_for(lambda: cluster.find("Pod", small) is None)
    tries = slow.hits
    wait_for(lambda: slow.hits >= tries + 2)
    assert list(cluster.phases("Pod")) == [large]
    slow.release()
    settle(cluster, running)
    assert "MoveUndone" not in event_reasons(cluster, "c")
