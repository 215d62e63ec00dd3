"""Rebalancing a live cluster."""

import os
import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.cluster.steps import (
    SCR,
    call,
    event_reasons,
    expect_phases,
    expect_place,
    expect_reason,
    pod_uids,
    quota,
    settle,
)
from tests.harness import wait_for
from tests.harness.builders import budget, chain, function, node, topology

OFTEN = ("--rebalance-interval", "300ms")
ROUNDS = "chainsched_rebalance_rounds_total"


def block_the_gpu(cluster, **soft):
    """A soft chain holds the one GPU that a hard one needs, with a CPU cloudlet free beside it."""
    cluster.apply(node("gpu", gpus=1), function("f", gpus=1), chain("soft", "f", **soft))
    expect_place(cluster, "soft", "gpu", "GPU")
    cluster.apply(node("cpu"), chain("hard", "f", mode="Hard", cloudlets=["gpu"]))


def await_rounds(operator, count=3):
    start = operator.metrics().total(ROUNDS)
    wait_for(lambda: operator.metrics().total(ROUNDS) >= start + count, timeout=40)


@pytest.mark.parametrize(("policy", "mode"), [("heu-plus", "extender"), ("heu", "direct"), ("ilp", "direct")])
def test_a_move_makes_before_it_breaks_and_the_next_round_moves_nothing(cluster, operator, proxy, policy, mode):
    running = operator(*OFTEN, "--rebalance-policy", policy, kubeconfig=proxy.kubeconfig, binding=mode)
    eviction = proxy.hold(path="/eviction$")
    block_the_gpu(cluster)
    wait_for(lambda: eviction.hits, timeout=40)
    assert [each["status"]["phase"] for each in cluster.pods_of("soft")] == ["Running", "Running"]
    expect_phases(cluster, soft="Running", hard="Pending")
    eviction.release()
    expect_place(cluster, "hard", "gpu", "GPU")
    settle(cluster, running)

    proxy.requests.clear()
    await_rounds(running)
    assert not proxy.writes("/pods|chainsched.io")
    assert running.metrics().total("chainsched_rebalance_gained_packets_per_second_total") == 100_000


@pytest.mark.parametrize("policy", ["heu-plus", "appro"])
def test_a_soft_chain_takes_a_gpu_that_falls_idle(cluster, operator, policy):
    cluster.apply(node("n", gpus=1), function("f", gpus=1), chain("hard", "f", mode="Hard"), chain("soft", "f"))
    running = operator(*OFTEN, "--rebalance-policy", policy)
    expect_place(cluster, "soft", "n", "CPU")
    cluster.delete(SCR, "hard")
    expect_place(cluster, "soft", "n", "GPU")
    settle(cluster, running)


def test_a_new_route_makes_room_and_touches_no_pod(cluster, operator):
    links = [("a", "hub", "1ms"), ("hub", "b", "1ms"), ("a", "long", "5ms"), ("long", "b", "5ms")]
    cluster.apply(topology(*links, rules={"hub": 1}), node("n", switch="a"), function("f"))
    cluster.apply(chain("relaxed", "f", source="a", destination="b"))
    running = operator(*OFTEN)
    expect_place(cluster, "relaxed", "n")
    before = pod_uids(cluster, "relaxed")
    cluster.apply(chain("urgent", "f", source="a", destination="b", max_delay="3ms"))
    expect_place(cluster, "urgent", "n")
    assert (cluster.status("relaxed")["route"]["egress"], pod_uids(cluster, "relaxed")) == (["a", "long", "b"], before)
    settle(cluster, running)


def test_a_blocking_budget_defers_the_move_and_the_chain_stays_whole(cluster, operator):
    cluster.apply(budget("soft", minAvailable=5))
    running = operator(*OFTEN)
    block_the_gpu(cluster)
    (before,) = [each["metadata"]["uid"] for each in cluster.pods_of("soft") if "nvidia.com/gpu" in str(each["spec"])]
    wait_for(lambda: "MoveUndone" in event_reasons(cluster, "soft"), timeout=40)
    await_rounds(running, 10)
    settle(cluster, running)
    assert (pod_uids(cluster, "soft"), event_reasons(cluster, "soft").count("Moving")) == ({before}, 1)
    cluster.delete("PodDisruptionBudget", "soft")
    expect_place(cluster, "hard", "gpu", "GPU")


def test_a_move_whose_pods_never_get_ready_is_undone(cluster, operator):
    on_gpu = {"delay": "100us", "resources": {"nvidia.com/gpu": 1}, "template": function("f")["spec"]["template"]}
    cluster.apply(node("gpu", gpus=1), function("f", image="never-ready", gpu=on_gpu), chain("soft", "f"))
    running = operator(*OFTEN, "--move-timeout", "2s")
    expect_place(cluster, "soft", "gpu", "GPU")
    before = pod_uids(cluster, "soft")
    cluster.apply(chain("hard", "f", mode="Hard"))
    wait_for(lambda: "MoveUndone" in event_reasons(cluster, "soft"), timeout=40)
    settle(cluster, running)
    assert before <= pod_uids(cluster, "soft")
    expect_phases(cluster, soft="Running", hard="Pending")


def test_a_gpu_that_one_chains_quota_forbids_goes_to_another(cluster, operator):
    quota(cluster, {"requests.nvidia.com/gpu": "0"})
    cluster.apply(node("n", cpu="8"), function("f", gpus=1), chain("barred", "f", rate=200_000))
    cluster.apply(chain("allowed", "f", namespace=cluster.namespace("elsewhere")))
    operator("--rebalance-interval", "3s")
    settle(cluster)
    cluster.set_allocatable("n", {"nvidia.com/gpu": 1})
    wait_for(lambda: cluster.status("allowed", namespace="elsewhere")["accelerator"], equals="GPU", timeout=40)
    assert event_reasons(cluster, "barred").count("MoveUndone") <= 1


def test_a_chain_may_opt_out_and_a_dry_run_only_reports(cluster, operator):
    running = operator(*OFTEN, "--rebalance-dry-run")
    block_the_gpu(cluster, rebalancing="Never")
    expect_reason(cluster, "hard", "InsufficientCapacity")
    await_rounds(running)
    assert running.metrics().total(ROUNDS, outcome="dry_run") == 0

    cluster.apply(chain("soft", "f"))
    wait_for(lambda: running.metrics().total("chainsched_rebalance_planned_gain_packets_per_second"), equals=100_000)
    await_rounds(running)
    expect_phases(cluster, soft="Running", hard="Pending")
    assert "Moving" not in event_reasons(cluster, "soft")


def solver_of(operator):
    children = ["pgrep", "-P", str(operator.process.pid), "-f", "solving"]
    return int(wait_for(lambda: subprocess.run(children, capture_output=True).stdout))


def cpu_seconds(pid):
    try:
        return int(Path(f"/proc/{pid}/stat").read_text().split()[13]) / os.sysconf("SC_CLK_TCK")
    except OSError:  # it has ended
        return 0


def test_the_extender_answers_and_binds_while_a_solver_works_flat_out(cluster, operator):
    """Filling eight nodes of odd sizes to the last millicore keeps `ilp` busy up to its time limit."""
    dice = random.Random(1)
    cluster.apply(node(f"n{number}", cpu=f"{dice.randrange(9000, 11000)}m") for number in range(8))
    cluster.apply(function("f"), function("free", cpu_per_kpps=0))
    cluster.apply(chain(f"c{number}", "f", rate=dice.randrange(2000, 5000) * 100) for number in range(32))
    flags = ("--rebalance-policy", "ilp", "--rebalance-time-limit", "1m")
    running = operator(*OFTEN, *flags, binding="extender")
    settle(cluster)
    solver = wait_for(lambda: cpu_seconds(pid := solver_of(running)) > 2 and pid, timeout=120)  # past its imports
    rounds, began = running.metrics().total(ROUNDS), cpu_seconds(solver)

    subject = cluster.list("Pod")[0]
    question = {"Pod": subject, "NodeNames": [f"n{number}" for number in range(8)]}
    with ThreadPoolExecutor(16) as callers:  # as many as kube-scheduler has workers
        answers = callers.map(lambda _: call(running, "filter", question)["NodeNames"], range(400))
        cluster.apply(chain("meanwhile", "free", rate=1))
        wait_for(lambda: cluster.status("meanwhile")["phase"], equals="Running")
    assert list(answers) == [[subject["spec"]["nodeName"]]] * 400
    wait_for(lambda: cpu_seconds(solver) > began)
    assert (solver_of(running), running.metrics().total(ROUNDS), running.ready()) == (solver, rounds, True)
    assert running.stop() == 0
    assert not Path(f"/proc/{solver}").exists(), "the solver ends with the operator"


def test_the_operator_answers_and_admits_while_a_solver_is_stuck(cluster, operator):
    running = operator(*OFTEN, binding="extender")
    block_the_gpu(cluster)
    solver = solver_of(running)
    os.kill(solver, signal.SIGSTOP)
    assert call(running, "filter", {"Pod": cluster.pods_of("soft")[0], "NodeNames": ["gpu"]})["NodeNames"] == ["gpu"]
    cluster.apply(function("plain"), chain("meanwhile", "plain"))
    expect_phases(cluster, soft="Running", hard="Pending", meanwhile="Running")
    os.kill(solver, signal.SIGKILL)
    wait_for(lambda: running.metrics().total(ROUNDS, outcome="failed"))
    expect_place(cluster, "hard", "gpu", "GPU")
