"""From `kubectl apply` to running pods."""

import random

from tests.cli.commands import data_of, run
from tests.cluster.steps import SCR, event_reasons, expect_phases, expect_place, expect_reason, pod_uids, settle
from tests.harness import wait_for
from tests.harness.audit import THROUGHPUT
from tests.harness.builders import GPU, chain, function, node, pod, topology

GPU_TAINT = [{"key": GPU, "effect": "NoSchedule"}]


def test_chains_get_gpus_fall_back_wait_and_take_freed_room(cluster, operator, binding):
    running = operator(binding=binding)
    cluster.apply(
        topology(("london", "paris", "4ms")),
        node("gpu", gpus=1, switch="london", taints=GPU_TAINT),
        node("cpu", switch="paris"),
        function("firewall"),
        function("nids", gpus=1, delay="7ms", gpu_delay="700us"),
    )
    ends = {"source": "london", "destination": "paris"}
    cluster.apply(chain("hard", "firewall", "nids", rate="120k", mode="Hard", **ends))
    expect_place(cluster, "hard", "gpu", "GPU")
    status = cluster.status("hard")
    assert (status["route"], status["delay"]) == ({"ingress": ["london"], "egress": ["london", "paris"]}, "5.7ms")
    assert {
        each["metadata"]["labels"]["chainsched.io/function"]: each["spec"]["containers"][0]["resources"]["requests"]
        for each in cluster.pods_of("hard")
    } == {"firewall": {"cpu": "1200m"}, "nids": {"cpu": "1200m", GPU: "1"}}

    cluster.apply(chain("soft", "nids", **ends), chain("second", "nids", mode="Hard", **ends))
    expect_place(cluster, "soft", "cpu", "CPU")
    assert f"too little free {GPU}" in expect_reason(cluster, "second", "InsufficientCapacity")
    settle(cluster, running)
    assert running.metrics().total(THROUGHPUT) == 220_000
    assert running.metrics().total("chainsched_shadow_price", resource=GPU, cloudlet="gpu") > 0

    cluster.delete(SCR, "hard")
    expect_place(cluster, "second", "gpu", "GPU")
    settle(cluster, running)
    wait_for(lambda: sorted(event_reasons(cluster, "second")), equals=["Admitted", "InsufficientCapacity"])

    (before,) = cluster.pods_of("soft")
    cluster.delete("Pod", before["metadata"]["name"])
    wait_for(lambda: pod_uids(cluster, "soft") - {before["metadata"]["uid"]})
    settle(cluster, running)
    assert running.stop() == 0
    assert "WARNING" not in running.log()


def test_a_crowded_cluster_settles_within_every_capacity(cluster, operator, binding):
    dice, switches = random.Random(1), [f"s{number}" for number in range(8)]
    ring = [(one, other, "1ms") for one, other in zip(switches, switches[1:] + switches[:1], strict=True)]
    running = operator(binding=binding)
    cluster.apply(
        topology(*ring, rules=dict.fromkeys(switches, 24)),
        *(node(f"n{number}", cpu="8", gpus=number % 3, switch=switches[2 * number]) for number in range(4)),
        function("plain", cpu_per_kpps="3333u", memory="1Gi"),
        function("heavy", gpus=1, delay="4ms"),
    )
    requests = [
        chain(
            f"c{number}",
            "plain",
            "heavy",
            rate=dice.randint(20_000, 150_000),
            max_delay=f"{dice.randint(4, 14)}ms",
            mode=dice.choice(["Soft", "Soft", "Hard"]),
            source=dice.choice(switches),
            destination=dice.choice(switches),
        )
        for number in range(60)
    ]
    cluster.apply(*requests, workers=4)
    settle(cluster, running)
    assert set(cluster.phases().values()) == {"Running", "Pending"}


def test_each_bad_reference_is_named_and_the_chain_recovers_when_it_is_mended(cluster, operator):
    operator()
    cluster.apply(
        topology(("a", "b", "1ms"), rules={"island": 9}), node("n", gpus=1, cpu="8", switch="a"), function("f")
    )
    cluster.apply(
        chain("function", "missing"),
        chain("switch", "f", source="a", destination="nowhere"),
        chain("island", "f", source="a", destination="island"),
        chain("hard", "f", mode="Hard"),
        chain("late", "f", source="a", destination="b", max_delay="1ms"),
        chain("good", "f"),
    )
    assert "'missing'" in expect_reason(cluster, "function", "UnknownFunction")
    assert "spec.destination: the EdgeTopology has no switch 'nowhere'" in expect_reason(
        cluster, "switch", "UnknownSwitch"
    )
    assert "no route from a to island" in expect_reason(cluster, "island", "Unreachable")
    assert "no function has a GPU variant: f" in expect_reason(cluster, "hard", "NoGPUFunction")
    assert "maxDelay 1ms (best 2ms)" in expect_reason(cluster, "late", "DelayBound")
    expect_place(cluster, "good", "n")

    cluster.apply(function("missing"), function("g", gpus=1))
    cluster.apply(topology(("a", "b", "0s"), ("a", "nowhere", "1ms"), ("b", "island", "1ms")))
    cluster.apply(chain("hard", "g", mode="Hard"))
    wait_for(lambda: set(cluster.phases().values()), equals={"Running"})
    settle(cluster)


def test_first_use_needs_only_a_label_on_a_node(cluster, operator):
    operator()
    cluster.apply(node("n", cloudlet=False), function("f"), chain("c", "f", source="a", destination="b"))
    assert "chainsched.io/cloudlet=true" in expect_reason(cluster, "c", "NoCloudlets")
    cluster.kubectl("label", "node", "n", "chainsched.io/cloudlet=true")
    expect_place(cluster, "c", "n")


def test_tainted_cordoned_and_unready_nodes_are_left_out_and_tolerations_count(cluster, operator, binding):
    taint = {"key": "team", "value": "radio", "effect": "NoSchedule"}
    cluster.apply(
        node("tainted", taints=[taint]),
        node("cordoned", unschedulable=True),
        node("down", ready=False),
        function("plain"),
        function("tolerant", pod_spec={"tolerations": [taint]}),
        chain("refused", "plain"),
        chain("tolerated", "tolerant"),
    )
    operator(binding=binding)
    expect_place(cluster, "tolerated", "tainted")
    message = expect_reason(cluster, "refused", "UntoleratedTaint")
    assert all(part in message for part in ("1 is cordoned", "1 is not Ready", "taint team=radio:NoSchedule"))
    cluster.kubectl("uncordon", "cordoned")
    expect_place(cluster, "refused", "cordoned")


def test_other_pods_are_charged_with_their_sidecars_and_an_exact_fit_is_admitted(cluster, operator):
    sidecar = {"name": "side", "image": "i", "restartPolicy": "Always", "resources": {"requests": {"cpu": "1500m"}}}
    cluster.apply(node("n", cpu="4"), pod("other", node="n", cpu="1.5", initContainers=[sidecar]), function("f"))
    operator()
    cluster.apply(chain("over", "f", rate=100_001))
    assert "needs 1001m, most free 1" in expect_reason(cluster, "over", "InsufficientCapacity")
    cluster.apply(chain("exact", "f", rate="1e5"))
    expect_place(cluster, "exact", "n")
    cluster.delete("Pod", "other")
    expect_place(cluster, "over", "n")


def test_a_lifetime_ends_and_a_rejection_is_final(cluster, operator):
    cluster.apply(node("n", cpu="1"), function("f"))
    running = operator()
    cluster.apply(chain("brief", "f", lifetime="3s"))
    wait_for(lambda: cluster.status("brief")["cloudlet"])
    cluster.apply(chain("impatient", "f", onRejection="Fail"), chain("patient", "f"))
    expect_phases(cluster, brief="Expired", impatient="Rejected", patient="Running")
    settle(cluster, running)
    cluster.delete(SCR, "patient")
    cluster.apply(chain("later", "f"))
    expect_phases(cluster, brief="Expired", impatient="Rejected", later="Running")


def test_the_longest_names_make_valid_pods(cluster, operator):
    stem = ".".join(["a" * 28] * 8)
    cluster.apply(node("n", cpu="8"), function(f"{stem}.f"))
    operator()
    cluster.apply(chain(f"{stem}.one", f"{stem}.f", f"{stem}.f"), chain(f"{stem}.two", f"{stem}.f"))
    wait_for(lambda: list(cluster.phases().values()), equals=["Running", "Running"])
    assert len({each["metadata"]["labels"]["chainsched.io/chain"] for each in cluster.list("Pod")}) == 2


def test_fifty_requests_race_for_one_gpu_and_one_wins(cluster, operator, binding):
    cluster.apply(node("n", cpu="64", gpus=1), function("f", gpus=1))
    running = operator(binding=binding)
    cluster.apply(*(chain(f"c{number}", "f", mode="Hard") for number in range(50)), workers=16)
    settle(cluster, running)
    assert list(cluster.phases().values()).count("Running") == 1


def test_a_generated_workload_is_placed_in_a_cluster_as_in_a_plan(cluster, operator, tmp_path):
    path = tmp_path / "workload.yaml"
    path.write_text(run("simulate", "--kind", "mixed", "--size", 20, "--emit-manifests").stdout)
    plan = data_of("plan", "-f", path, "--policy", "online")
    assert plan["placements"]
    cluster.kubectl("apply", "-f", str(path))
    settle(cluster, operator("--arrival-policy=online", "--rebalance-interval=0s"))
    statuses = {name: cluster.status(name) for name, phase in cluster.phases().items() if phase == "Running"}
    assert {name: each["cloudlet"] for name, each in statuses.items()} == {
        each["name"]: each["cloudlet"] for each in plan["placements"]
    }
