import highspy
import pytest
from hypothesis import given, settings

from chainsched.model.chains import Accelerator
from chainsched.model.ledger import Ledger
from chainsched.policies import program
from chainsched.policies.ilp import Ilp
from chainsched.policies.planning import run_policy
from chainsched.policies.registry import make_policy
from chainsched.simulation.bound import lp_bound
from tests.builders import chain, cloudlet, ledger, network, workloads

# Greed takes the largest and then has room for no other.
KNAPSACK = chain("large", rate=60_000), chain("one", rate=50_000), chain("two", rate=50_000)


def brute_force(books, chains):
    """Tries every cloudlet and accelerator for every chain, with the ledger as the only judge."""
    if not chains:
        return 0
    first, *rest = chains
    site, best = books.site, brute_force(books, rest)
    for position in range(len(site.cloudlets)):
        for accelerator in Accelerator:
            placement = site.placement(first, position, accelerator)
            if not books.check(first, placement):
                books.admit(first, placement)
                best = max(best, first.packet_rate + brute_force(books, rest))
                books.release(first.key)
    return best


@settings(max_examples=80)
@given(workloads(most=6))
def test_it_finds_what_brute_force_finds_and_the_lp_bounds_both(workload):
    site, chains = workload
    best = brute_force(Ledger(site), chains)
    plan = run_policy(Ilp(), Ledger(site), chains)
    assert plan.throughput == best
    assert plan.details == {"solver": "solved", "bound": best, "gap": 0}
    assert lp_bound(site, chains) >= best - 1e-3


def test_it_beats_greed():
    assert run_policy(Ilp(), ledger(cloudlet("a", cpu=1000)), KNAPSACK).throughput == 100_000


@pytest.mark.parametrize(("accounting", "admitted"), [("PerChain", 3), ("PerLeg", 1)])
def test_chains_on_different_cloudlets_share_a_switchs_rules(accounting, admitted):
    star = network(("hub", "x", 1), ("hub", "y", 1), rules={"hub": 3}, accounting=accounting)
    books = ledger(cloudlet("a", switch="x"), cloudlet("b", switch="y"), network=star)
    chains = [chain(f"c{number}", ends=("hub", "hub")) for number in range(6)]
    assert len(run_policy(Ilp(), books, chains).admissions) == admitted
    assert lp_bound(books.site, chains) == pytest.approx(300_000 if accounting == "PerChain" else 150_000)


def test_of_equal_plans_it_returns_the_quicker():
    books = ledger(cloudlet("far", switch="y"), cloudlet("near", switch="x"), network=network(("x", "y", 9)))
    assert Ilp().plan(books, [chain("c", ends=("x", "x"))]).placements["default/c"].cloudlet == "near"


def crash(_highs):
    raise RuntimeError("no luck")


def give_up(_highs):
    return highspy.HighsStatus.kError


@pytest.mark.parametrize("name", ["ilp", "appro", "moa"])
@pytest.mark.parametrize(
    ("time_limit", "patch", "status"),
    [
        pytest.param(1e-9, None, "time limit", id="no time to build the program"),
        pytest.param(None, (highspy.Highs, "run", crash), "failed: ", id="the solver crashes"),
        pytest.param(None, (highspy.Highs, "run", give_up), "failed: ", id="the solver returns nothing"),
        pytest.param(None, (program, "MOST_VARIABLES", 2), "too large: over 2 variables", id="too many variables"),
    ],
)
def test_without_the_solver_the_plan_is_greedy_and_says_why(monkeypatch, name, time_limit, patch, status):
    if patch:
        monkeypatch.setattr(*patch)
    plan = run_policy(make_policy(name, time_limit=time_limit), ledger(cloudlet("a", cpu=1000)), KNAPSACK)
    assert [each.chain.name for each in plan.admissions] == ["large"]
    assert plan.details["solver"].startswith(status)
    assert "gap" not in plan.details


def test_a_search_that_is_stopped_at_its_start_claims_no_gap(monkeypatch):
    run = highspy.Highs.run

    def hurried(highs):
        highs.setOptionValue("time_limit", 0.0)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", hurried)
    chains = [chain(f"c{number}", rate=30_000 + 1700 * number) for number in range(20)]
    plan = run_policy(Ilp(), ledger(cloudlet("a", cpu=2001), cloudlet("b", cpu=3001)), chains)
    assert plan.details == {"solver": "time limit"}
    assert plan.admissions
