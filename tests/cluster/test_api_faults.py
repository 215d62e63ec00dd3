"""The API server is slow, forgetful or out of reach."""

from tests.cluster.steps import SCR, catch_up, expect_phases, expect_place, expect_reason, pod_uids, settle
from tests.harness import wait_for
from tests.harness.builders import chain, function, node, pod, topology


def test_a_first_start_with_slow_lists_admits_nothing_early(cluster, operator, proxy):
    cluster.apply(
        node("n", gpus=1), pod("holder", node="n", gpus=1), function("f", gpus=1), chain("c", "f", mode="Hard")
    )
    pods = proxy.hold(method="LIST", path="/pods")
    running = operator(kubeconfig=proxy.kubeconfig, wait=False)
    wait_for(lambda: len({each.path for each in proxy.seen("WATCH", "chainsched.io|/nodes")}), equals=5)
    wait_for(lambda: running.get("/readyz"), equals=(503, "still reading Pod\n"))
    assert running.get("/healthz")[0] == 200
    assert cluster.status("c") == {"observedGeneration": 0}
    pods.release()
    expect_reason(cluster, "c", "InsufficientCapacity")
    assert not proxy.writes("/pods")


def test_a_restart_with_slow_lists_neither_drops_admitted_chains_nor_gives_their_room_away(cluster, operator, proxy):
    """Each kind in turn is the last to arrive. Without it a chain would seem to have lost something."""
    ends = {"source": "a", "destination": "a"}
    cluster.apply(node("n", cpu="2", switch="a"), topology(rules={"a": 9}), pod("holder", node="n", cpu=1))
    cluster.apply(function("f"), chain("admitted", "f", **ends))
    running = operator(kubeconfig=proxy.kubeconfig)
    expect_place(cluster, "admitted", "n")
    cluster.apply(function("f", cpu_per_kpps="20m"), chain("waiting", "f", rate=50_000, **ends))
    expect_reason(cluster, "admitted", "InsufficientCapacity", of="UpToDate")
    expect_reason(cluster, "waiting", "InsufficientCapacity")
    before = cluster.list(SCR), cluster.list("Pod")

    for kind in ("Pod", "Node", "NetworkFunction", "EdgeTopology", SCR, "ControllerRevision"):
        running.stop()
        slow = proxy.hold(method="LIST", path=f"/{cluster.path(kind).rpartition('/')[2]}$", query="limit=100")
        running.start(wait=False)
        running.process.wait_until(lambda kind=kind: running.get("/readyz") == (503, f"still reading {kind}\n"))
        assert cluster.get("Lease", "chainsched")["spec"]["holderIdentity"]
        slow.release()
        catch_up(cluster)
        assert (cluster.list(SCR), cluster.list("Pod")) == before, kind


def test_room_that_was_freed_during_a_watch_gap_comes_back(cluster, operator, proxy):
    cluster.apply(
        node("n", gpus=2), pod("holder", node="n", gpus=1), function("f", gpus=1), chain("old", "f", mode="Hard")
    )
    running = operator(kubeconfig=proxy.kubeconfig)
    expect_place(cluster, "old", "n", "GPU")
    cluster.apply(chain("new", "f", "f", mode="Hard"))
    expect_reason(cluster, "new", "InsufficientCapacity")

    gap = proxy.freeze_watches()
    cluster.delete(SCR, "old")
    cluster.delete("Pod", "holder")
    wait_for(lambda: "holder" not in cluster.phases("Pod"))
    proxy.cut_watches(expire=True)
    gap.release()
    expect_place(cluster, "new", "n", "GPU")
    settle(cluster, running)


def test_watches_that_keep_failing_recover(cluster, operator, proxy):
    cluster.apply(node("n"), function("f"))
    running = operator(kubeconfig=proxy.kubeconfig)
    outages = [proxy.fail(500, method="WATCH", path="/v1/"), proxy.fail(404, method="WATCH", path="chainsched.io")]
    proxy.cut_watches()
    wait_for(lambda: not running.ready())
    cluster.apply(chain("c", "f"))
    wait_for(lambda: all(each.hits > 5 for each in outages))
    proxy.release_all()
    expect_place(cluster, "c", "n")
    wait_for(running.ready)
    assert running.stop() == 0
    assert '"ERROR"' not in running.log()


def test_writes_whose_answers_are_lost_happen_once(cluster, operator, proxy, binding):
    cluster.apply(node("n", cpu="2"), function("f"))
    running = operator(kubeconfig=proxy.kubeconfig, binding=binding)
    lost = [proxy.lose_answer(path=path, times=2) for path in ("requests/.*/status$", "/pods$", "/binding$")]
    cluster.apply(chain("one", "f", "f"), chain("two", "f", "f"))
    settle(cluster, running)
    assert sorted(cluster.phases().values()) == ["Pending", "Running"]
    assert [rule.hits for rule in lost] == [2, 2, 2]


def test_throttling_and_server_errors_only_delay(cluster, operator, proxy):
    cluster.apply(node("n", cpu="8"), function("f"))
    running = operator(kubeconfig=proxy.kubeconfig)
    faults = proxy.random_faults(seed=3, rate=0.25, path="/pods|servicechainrequests")
    cluster.apply(*(chain(f"c{number}", "f", "f") for number in range(6)))
    settle(cluster, running, timeout=60)
    assert list(cluster.phases().values()).count("Running") == 4
    assert faults.hits


def test_throttled_tries_do_not_count_towards_giving_a_chain_up(cluster, operator, proxy):
    cluster.apply(node("n"), function("f"))
    running = operator(kubeconfig=proxy.kubeconfig)
    proxy.fail(429, method="POST", path="/pods$", times=2)
    refusal = proxy.fail(403, method="POST", path="/pods$", times=1)
    cluster.apply(chain("c", "f"))
    expect_place(cluster, "c", "n")
    assert (refusal.hits, running.metrics().total("chainsched_displacements_total")) == (1, 0)


def test_a_chain_whose_binding_always_fails_backs_off_and_the_others_go_on(cluster, operator, proxy):
    cluster.apply(node("n"), function("f"))
    operator(kubeconfig=proxy.kubeconfig)
    failing = proxy.fail(500, method="POST", path="/doomed-.*/binding")
    cluster.apply(chain("doomed", "f"), chain("fine", "f"))
    expect_place(cluster, "fine", "n")
    assert "cannot be bound to n" in expect_reason(cluster, "doomed", "PodsRefused")
    assert failing.hits < 20
    failing.release()
    expect_place(cluster, "doomed", "n")


def test_a_status_that_is_refused_holds_no_room(cluster, operator, proxy):
    cluster.apply(node("n", cpu="1"), function("f"))
    operator(kubeconfig=proxy.kubeconfig)
    refusal = proxy.fail(403, method="PUT", path="/barred/status")
    cluster.apply(chain("barred", "f"))
    wait_for(lambda: refusal.hits)
    cluster.apply(chain("fine", "f"))
    expect_phases(cluster, barred=None, fine="Running")


def test_a_restart_changes_nothing_and_writes_nothing(cluster, operator, proxy):
    cluster.apply(node("n", cpu="2", gpus=1), function("f", gpus=1), *(chain(name, "f") for name in "abc"))
    running = operator(kubeconfig=proxy.kubeconfig)
    settle(cluster, running)
    wait_for(lambda: cluster.get("NetworkFunction", "f")["status"]["chains"], equals=2)
    pods, prices = pod_uids(cluster, "a"), running.metrics().series("chainsched_shadow_price")
    running.stop()
    proxy.requests.clear()
    running.start()
    assert running.metrics().series("chainsched_shadow_price") == prices
    catch_up(cluster)
    assert [each.path for each in proxy.writes("/pods|chainsched.io") if "/marker/" not in each.path] == []
    assert pod_uids(cluster, "a") == pods


def test_with_the_operator_gone_pods_run_on_and_chains_and_namespaces_still_delete(cluster, operator):
    cluster.apply(node("n"), function("f"), chain("kept", "f"), chain("c", "f", namespace=cluster.namespace("doomed")))
    running = operator()
    settle(cluster)
    running.kill()
    cluster.kubectl("delete", "namespace", "doomed", "--timeout=60s")
    assert list(cluster.phases("Pod").values()) == ["Running"]
    cluster.kubectl("delete", "scr", "kept", "--timeout=10s")
    assert cluster.phases() == {}
