"""Heu-plus: feasible, full, repeatable, and close to the relaxation."""

import highspy
import pytest
from hypothesis import given, settings

from chainsched.model.chains import Accelerator
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Charge, Ledger
from chainsched.policies.heu import Heu
from chainsched.policies.heu_plus import HeuPlus
from chainsched.policies.heu_plus.clock import Clock
from chainsched.policies.planning import run_policy
from chainsched.simulation.bound import lp_bound
from chainsched.simulation.workloads import Workload, generate
from tests.builders import MS, admit, chain, cloudlet, function, ledger, network, occupy, workloads


def placed(books, chains, **options):
    plan = run_policy(HeuPlus(**options), books, chains)
    return {admission.chain.name: admission.placement for admission in plan.admissions}


def knapsack():
    """Largest first takes 600 of the 1000 and is stuck."""
    rates = {"big": 60_000, "one": 50_000, "two": 50_000}
    return ledger(cloudlet("edge", cpu=1000)), [chain(name, rate=rate) for name, rate in rates.items()]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(workloads())
def test_a_plan_fits_beside_earlier_chains_leaves_no_room_unused_and_is_no_worse_than_heu(workload):
    site, chains = workload
    books = Ledger(site)
    run_policy(Heu(), books, chains[:2])
    occupy(books, "edge-0", cpu=1500, rules={"s0": 2})
    before, waiting = (dict(books.admissions), dict(books.charges)), chains[2:]

    proposal = HeuPlus().plan(books, waiting)

    assert (books.admissions, books.charges) == before
    assert "stopped" not in proposal.details
    rival = books.copy()
    run_policy(Heu(), rival, waiting)
    for each in waiting:
        if each.key in proposal.placements:
            books.admit(each, proposal.placements[each.key])
    assert books.throughput >= rival.throughput
    for each in waiting:
        offered = [placement.accelerator for placement in fitting_placements(books, each)]
        if each.key not in proposal.placements:
            assert not offered
        elif proposal.placements[each.key].accelerator is Accelerator.CPU:
            assert Accelerator.GPU not in offered


@pytest.mark.parametrize(
    ("workload", "share"),
    [
        pytest.param(
            Workload(kind="paper", network="isp", size=90, seed=0), 1.02, id="scarce rules: detours beat the bound"
        ),
        pytest.param(Workload(kind="edge", network="metro", size=60, seed=1), 0.98, id="scarce GPUs and tight delays"),
    ],
)
def test_generated_workloads_come_close_to_the_bound(workload, share):
    site, chains = generate(workload)
    assert run_policy(HeuPlus(), Ledger(site), chains).throughput >= share * lp_bound(site, chains)


def test_the_same_seed_gives_the_same_plan():
    site, chains = generate(Workload(kind="mixed", network="metro", size=60))
    assert HeuPlus(seed=3).plan(Ledger(site), chains) == HeuPlus(seed=3).plan(Ledger(site), chains)


def test_two_small_chains_beat_one_large():
    assert placed(*knapsack()).keys() == {"one", "two"}


@pytest.mark.parametrize("accounting", ["PerLeg", "PerChain"])
def test_the_chain_with_time_to_spare_leaves_the_last_rule_to_the_one_without(accounting):
    links = ("a", "hub", 1), ("hub", "b", 1), ("a", "ring", 3), ("ring", "b", 3)
    books = ledger(cloudlet("edge", switch="b"), network=network(*links, rules={"hub": 1}, accounting=accounting))
    chains = [chain("patient", ends=("a", "b"), rate=200_000), chain("urgent", ends=("a", "b"), max_delay_ms=4)]

    routes = {name: placement.route.ingress for name, placement in placed(books, chains).items()}

    assert routes == {"patient": ("a", "ring", "b"), "urgent": ("a", "hub", "b")}


def test_with_room_everywhere_a_chain_gets_the_nearest_gpu():
    nodes = cloudlet("cpu", switch="a"), cloudlet("far", gpus=1, switch="c"), cloudlet("near", gpus=1, switch="b")
    books = ledger(*nodes, network=network(("a", "b", 5), ("b", "c", 5)))

    placement = placed(books, [chain("soft", "nids", ends=("a", "a"))])["soft"]

    assert (placement.cloudlet, placement.accelerator, placement.delay_ns) == ("near", Accelerator.GPU, 11 * MS)


def test_a_soft_chain_leaves_the_only_gpu_to_a_hard_one():
    chains = [chain("soft", "nids", rate=200_000), chain("hard", "nids", hard=True)]
    plan = placed(ledger(cloudlet("edge", gpus=1)), chains)
    assert {name: placement.accelerator for name, placement in plan.items()} == {"soft": "CPU", "hard": "GPU"}


def test_the_price_of_a_millicore_is_the_traffic_that_it_would_carry():
    books, chains = knapsack()
    prices = {price.resource: price.value for price in HeuPlus().plan(books, chains).prices}
    assert prices == pytest.approx({"cpu": 100, "memory": 0, "pods": 0}, rel=0.01)


def test_room_that_a_waiting_chain_still_holds_is_not_given_away():
    books = ledger(cloudlet("edge", cpu=2000))
    books.record("default/late", Charge({"edge": {"cpu": 1000}}))
    assert len(placed(books, [chain("early"), chain("other"), chain("late", rate=10_000)])) == 1


def test_an_admitted_chain_is_not_planned_again():
    books = ledger(cloudlet("edge"))
    admit(books, chain("old"), "edge")
    assert HeuPlus().plan(books, [chain("old"), chain("new")]).placements.keys() == {"default/new"}


@pytest.mark.parametrize(
    ("nodes", "chains"),
    [
        pytest.param([], [chain("one")], id="no cloudlets"),
        pytest.param([cloudlet("edge")], [], id="no chains"),
        pytest.param([cloudlet("edge")], [chain("one", "unknown")], id="an unknown function"),
        pytest.param([cloudlet("edge")], [chain("one", "nids", hard=True)], id="a device that no node has"),
        pytest.param([cloudlet("edge")], [chain("one", rate=2**63 - 1)], id="more than any node holds"),
    ],
)
def test_nothing_to_place_gives_an_empty_plan(nodes, chains):
    assert placed(ledger(*nodes), chains) == {}


def test_a_failing_solver_leaves_the_greedy_plan(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    plan = run_policy(HeuPlus(), *knapsack())
    assert (plan.throughput, plan.details) == (60_000, {"stopped": "solver: Solve error"})


def test_heu_is_matched_on_a_ledger_that_already_carries_traffic(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    books = ledger(cloudlet("edge", cpu=2000), functions=[function("firewall"), function("nat", millicores_per_kpps=1)])
    admit(books, chain("old"), "edge")
    assert placed(books, [chain("thrifty", "nat", rate=20_000), chain("large")]).keys() == {"large"}


@pytest.mark.parametrize("looks", [0, 5, 20, 60, 150])
def test_wherever_the_time_runs_out_the_plan_fits_and_is_no_worse_than_greedy(looks, monkeypatch):
    site, chains = generate(Workload(kind="paper", network="isp", size=60))
    greedy = run_policy(HeuPlus(time_limit=0), Ledger(site), chains)
    readings = iter([60.0] * looks)
    monkeypatch.setattr(Clock, "left", property(lambda _: next(readings, 0.0)))

    plan = run_policy(HeuPlus(), Ledger(site), chains)

    assert plan.details["stopped"] == "time limit"
    assert plan.throughput >= greedy.throughput > 0
