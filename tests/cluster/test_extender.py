"""The extender's three verbs, called as kube-scheduler calls them."""

from tests.cluster.steps import SCR, call, expect_place, pod_uids
from tests.harness import condition, wait_for
from tests.harness.builders import chain, function, node, pod


def bind(operator, subject, target):
    metadata = subject["metadata"]
    names = {"PodName": metadata["name"], "PodNamespace": metadata["namespace"], "PodUID": metadata["uid"]}
    return call(operator, "bind", names | {"Node": target})["Error"]


def test_only_the_chains_node_passes_and_only_its_pods_are_bound(cluster, operator):
    cluster.apply(node("chosen"), node("other", cloudlet=False), function("f"), chain("c", "f"))
    running = operator(binding="extender", scheduler=False)
    (ours,) = wait_for(lambda: cluster.pods_of("c"))
    by_name = {"Pod": ours, "Nodes": None, "NodeNames": ["other", "chosen"]}

    answer = call(running, "filter", by_name)
    assert (answer["NodeNames"], list(answer["FailedAndUnresolvableNodes"])) == (["chosen"], ["other"])
    assert call(running, "filter", by_name | {"NodeNames": ["other"]})["NodeNames"] == []
    whole = {"Pod": ours, "Nodes": {"items": cluster.list("Node")}, "NodeNames": None}
    assert call(running, "filter", whole)["Nodes"]["items"] == whole["Nodes"]["items"][:1]
    assert call(running, "prioritize", by_name) == [{"Host": "other", "Score": 0}, {"Host": "chosen", "Score": 10}]

    stranger = cluster.create(pod("stranger", schedulerName="chainsched"))
    assert call(running, "filter", by_name | {"Pod": stranger})["NodeNames"] == []
    assert "no admitted chain" in bind(running, stranger, "chosen")
    assert "on chosen, not other" in bind(running, ours, "other")
    assert call(running, "bind", b"{")["Error"] == "the body is not JSON"
    assert call(running, "filter", {})["Error"] == "Pod: is required"

    assert bind(running, ours, "chosen") == ""
    assert bind(running, ours, "chosen") == "", "a repeated bind is harmless"
    expect_place(cluster, "c", "chosen")


def test_an_extender_that_is_down_or_throttled_is_not_held_against_the_node(cluster, operator, proxy):
    def expect_wait(cause):
        def message():
            return condition(cluster.get(SCR, "c"), "Ready")["message"]

        wait_for(lambda: cause in message())
        assert "SchedulerWaiting" in message()

    cluster.apply(node("n"), function("f"))
    operator(binding="extender", scheduler=False)
    beside_scheduler = operator(binding="extender", kubeconfig=proxy.kubeconfig)
    beside_scheduler.kill()
    cluster.apply(chain("c", "f"))
    expect_wait("connection refused")
    before = pod_uids(cluster, "c")

    throttle = proxy.fail(429, method="POST", path="/binding")
    beside_scheduler.start()
    expect_wait("the API server is busy")
    throttle.release()
    expect_place(cluster, "c", "n")
    assert pod_uids(cluster, "c") == before


def test_a_backlog_of_bindings_keeps_no_other_answer_waiting(cluster, operator, proxy):
    cluster.apply(node("n", cpu="64"), function("f"), *(chain(f"c{number}", "f", "f") for number in range(20)))
    backlog = proxy.hold(method="POST", path="/binding")
    running = operator(binding="extender", kubeconfig=proxy.kubeconfig)
    wait_for(lambda: backlog.hits, equals=40)
    stranger = cluster.create(pod("stranger"))
    assert "no admitted chain" in bind(running, stranger, "n")
    backlog.release()
    wait_for(lambda: set(cluster.phases().values()), equals={"Running"})
