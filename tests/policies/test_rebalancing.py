"""What a round of rebalancing promises, under every batch policy."""

from dataclasses import replace

import highspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chainsched.errors import InputError, RefusedError
from chainsched.model.chains import Accelerator
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Admission, Charge, Ledger
from chainsched.model.resources import total
from chainsched.policies.heu_plus.clock import Clock
from chainsched.policies.online import Online
from chainsched.policies.planning import run_policy
from chainsched.policies.rebalancing import Round, plan_round
from chainsched.policies.registry import BATCH_POLICIES
from chainsched.simulation.workloads import Workload, generate
from tests.builders import admit, chain, cloudlet, ledger, network, occupy, workloads

every_policy = pytest.mark.parametrize("policy", BATCH_POLICIES)
quick = settings(derandomize=True, deadline=None, max_examples=30)


@st.composite
def clusters(draw):
    """Chains placed with no care, some held in place, some larger than planned, on a site that may be overdrawn."""
    site, chains = draw(workloads())
    books, seldom = Ledger(site), st.sampled_from([False] * 7 + [True])
    chains = [replace(each, movable=not draw(seldom)) for each in chains]
    for each in chains[: len(chains) // 2]:
        if placements := list(fitting_placements(books, each))[::-1]:
            books.admit(each, placement := draw(st.sampled_from(placements)))
            if draw(seldom):
                charge = books.charges[each.key]
                larger = {placement.cloudlet: total((charge.nodes[placement.cloudlet], {"cpu": 300}))}
                books.record(each.key, Charge(larger, charge.rules), books.admissions[each.key])
    if draw(seldom):
        occupy(books, "edge-0", cpu=1500, rules={"s0": 2})
    pinned = {key for key in books.admissions if draw(seldom)}
    return books, [each for each in chains if each.key not in books.admissions], pinned


def after(books, steps):
    books = books.copy()
    for step in steps:
        books.admit(step.chain, step.placement)
    return books


def after_arrivals(workload):
    site, chains = generate(workload)
    books = Ledger(site)
    return books, [rejection.chain for rejection in run_policy(Online(), books, chains).rejections]


def outline(steps):
    return [(step.chain.name, step.placement.cloudlet, step.placement.accelerator) for step in steps]


def check_promises(books, waiting, pinned, policy):
    before = books.copy()

    planned = plan_round(books, waiting, pinned=pinned, policy=policy)

    assert (books.admissions, books.charges) == (before.admissions, before.charges)
    end = after(books, planned.steps)
    assert planned.gain == end.throughput - books.throughput
    for at, step in enumerate(planned.steps):
        if was := after(books, planned.steps[:at]).admissions.get(step.chain.key):
            assert step.chain.movable
            assert step.chain.key not in pinned
            if (was.placement.accelerator, step.placement.accelerator) != (Accelerator.CPU, Accelerator.GPU):
                with pytest.raises(RefusedError):
                    after(books, planned.steps[:at] + planned.steps[at + 1 :])
    left = [each for each in waiting if each.key not in end.admissions]
    assert not [each for each in left if any(fitting_placements(end, each))]
    for key, running in end.admissions.items():
        if running.chain.movable and key not in pinned and running.placement.accelerator is Accelerator.CPU:
            assert Accelerator.GPU not in {each.accelerator for each in fitting_placements(end, running.chain)}
    assert plan_round(end, left, pinned=pinned, policy=policy) == Round()
    return planned


@every_policy
@quick
@given(clusters())
def test_a_round_keeps_its_promises(policy, cluster):
    check_promises(*cluster, policy)


@every_policy
@quick
@given(clusters())
def test_keys_and_the_order_of_input_change_nothing(policy, cluster):
    books, waiting, pinned = cluster

    def rekeyed(each):
        return replace(each, uid=each.name[::-1])

    twin = Ledger(books.site)
    for key, charge in reversed(books.charges.items()):
        if old := books.admissions.get(key):
            twin.record(rekeyed(old.chain).key, charge, Admission(rekeyed(old.chain), old.placement))
        else:
            twin.record(key, charge)
    twin_pinned = {rekeyed(books.admissions[key].chain).key for key in pinned}

    one = plan_round(books, waiting, pinned=pinned, policy=policy)
    other = plan_round(twin, [rekeyed(each) for each in reversed(waiting)], pinned=twin_pinned, policy=policy)

    assert [Admission(rekeyed(step.chain), step.placement) for step in one.steps] == other.steps


@pytest.mark.parametrize("policy", ["heu-plus", "heu", "appro"])
@pytest.mark.parametrize(
    ("workload", "least"),
    [
        pytest.param(Workload(kind="paper", network="isp", size=70), 0.2, id="scarce rules"),
        pytest.param(Workload(kind="edge", network="isp", size=100), 0.02, id="scarce GPUs"),
    ],
)
def test_a_round_wins_back_traffic_that_online_turned_away(policy, workload, least):
    books, waiting = after_arrivals(workload)
    assert check_promises(books, waiting, (), policy).gain >= least * books.throughput


def gpu_taken_by_a_soft_chain(**fields):
    books = ledger(cloudlet("gpu", cpu=1000, gpus=1), cloudlet("plain", cpu=1000))
    admit(books, chain("soft", "nids", rate=90_000, **fields), "gpu", "GPU")
    return books, [chain("hard", "nids", hard=True)]


@every_policy
def test_a_soft_chain_makes_way_for_a_hard_one(policy):
    planned = plan_round(*gpu_taken_by_a_soft_chain(), pinned=(), policy=policy)
    assert (outline(planned.steps), planned.gain) == ([("soft", "plain", "CPU"), ("hard", "gpu", "GPU")], 100_000)


@every_policy
@pytest.mark.parametrize(
    ("movable", "pinned"), [pytest.param(False, (), id="opted out"), pytest.param(True, {"default/soft"}, id="pinned")]
)
def test_a_chain_held_in_place_makes_way_for_nobody(policy, movable, pinned):
    assert plan_round(*gpu_taken_by_a_soft_chain(movable=movable), pinned=pinned, policy=policy) == Round()


@every_policy
def test_a_small_chain_is_not_dropped_for_a_large_one(policy):
    books = ledger(cloudlet("edge", cpu=1000))
    admit(books, chain("small", rate=1000), "edge")
    assert plan_round(books, [chain("large")], pinned=(), policy=policy) == Round()


@every_policy
def test_a_reroute_frees_a_rule_even_on_a_full_node(policy):
    links = ("a", "hub", 1), ("hub", "b", 1), ("a", "ring", 3), ("ring", "b", 3)
    books = ledger(
        cloudlet("full", cpu=1000, switch="b"),
        cloudlet("spare", cpu=500, switch="b"),
        network=network(*links, rules={"hub": 1}),
    )
    admit(books, chain("patient", ends=("a", "b")), "full")

    steps = plan_round(
        books, [chain("urgent", rate=50_000, ends=("a", "b"), max_delay_ms=4)], pinned=(), policy=policy
    ).steps

    assert outline(steps) == [("patient", "full", "CPU"), ("urgent", "spare", "CPU")]
    assert steps[0].placement.route.ingress == ("a", "ring", "b")


@every_policy
def test_two_chains_with_no_room_to_pass_each_other_stay(policy):
    books = ledger(cloudlet("gpu", cpu=1500, gpus=1), cloudlet("plain", cpu=1000))
    admit(books, chain("soft", "nids"), "gpu", "GPU")
    admit(books, chain("other", rate=60_000), "plain")
    waiting = [chain("hard", "nids", rate=90_000, hard=True)]
    assert plan_round(books, waiting, pinned=(), policy=policy) == Round()


@every_policy
def test_an_idle_gpu_is_taken_but_a_shorter_route_moves_nothing(policy):
    books = ledger(cloudlet("far", gpus=1, switch="b"), cloudlet("near", switch="a"), network=network(("a", "b", 5)))
    admit(books, chain("slow", ends=("a", "a")), "far")
    admit(books, chain("soft", "nids"), "near")
    planned = plan_round(books, [], pinned=(), policy=policy)
    assert (outline(planned.steps), planned.gain) == ([("soft", "far", "GPU")], 0)


@every_policy
def test_a_chain_whose_function_or_node_is_gone_stays_and_stops_no_other(policy):
    books, waiting = gpu_taken_by_a_soft_chain()
    placement = replace(books.admissions["default/soft"].placement, accelerator=Accelerator.CPU)
    for each, node in ((chain("orphan", "deleted"), "gpu"), (chain("stranded"), "lost")):
        books.record(each.key, Charge({node: {"pods": 1}}), Admission(each, replace(placement, cloudlet=node)))
    steps = plan_round(books, [chain("typo", "unknown"), *waiting], pinned=(), policy=policy).steps
    assert [step.chain.name for step in steps] == ["soft", "hard"]


@pytest.mark.parametrize("looks", [0, 10, 25, 40, 80])
def test_wherever_the_time_runs_out_the_steps_fit_and_fill_the_room(looks, monkeypatch):
    books, waiting = after_arrivals(Workload(kind="paper", network="isp", size=60))
    readings = iter([60.0] * looks)
    monkeypatch.setattr(Clock, "left", property(lambda _: next(readings, 0.0)))

    end = after(books, plan_round(books, waiting, pinned=(), policy="heu-plus").steps)

    assert not [each for each in waiting if each.key not in end.admissions and any(fitting_placements(end, each))]


def test_a_failing_solver_still_admits_what_fits(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    assert plan_round(ledger(cloudlet("edge")), [chain("one")], pinned=(), policy="heu-plus").gain == 100_000


def test_an_arrival_policy_cannot_rebalance():
    with pytest.raises(InputError, match="'online' is not a batch policy"):
        plan_round(ledger(), [], pinned=(), policy="online")
