import json
import os
import subprocess
import sys

import pytest
from hypothesis import given, settings

from chainsched.errors import InputError
from chainsched.model.ledger import Ledger
from chainsched.policies.interface import BatchPolicy
from chainsched.policies.planning import run_policy
from chainsched.policies.registry import (
    ARRIVAL_POLICIES,
    BATCH_POLICIES,
    POLICIES,
    arrival_policy,
    batch_policy,
    make_policy,
)
from tests.audit import audit
from tests.builders import chain, cloudlet, function, ledger, network, occupy, workloads

every_policy = pytest.mark.parametrize("name", POLICIES)


def outcome(name, books, *chains):
    plan = run_policy(make_policy(name), books, chains)
    placed = {each.chain.name: f"{each.placement.cloudlet} {each.placement.accelerator}" for each in plan.admissions}
    return placed | {each.chain.name: each.refusal.reason for each in plan.rejections}


@every_policy
@settings(max_examples=30)
@given(workload=workloads())
def test_a_plan_fits_beside_what_runs_already_and_accounts_for_every_chain(name, workload):
    site, chains = workload
    books, later = Ledger(site), chains[3:]
    earlier = run_policy(make_policy("nearest"), books, chains[:3]).admissions
    policy = make_policy(name)
    if isinstance(policy, BatchPolicy):
        before = dict(books.charges), books.free_rules.tolist()
        assert set(policy.plan(books, later).placements) <= {each.key for each in later}
        assert (books.charges, books.free_rules.tolist()) == before

    plan = run_policy(policy, books, later)
    audit(site, [(each.chain, each.placement) for each in earlier + plan.admissions])
    assert all(books.admissions[each.chain.key] == each for each in earlier)
    assert sorted(each.chain.key for each in plan.admissions + plan.rejections) == sorted(each.key for each in later)


@every_policy
def test_with_nothing_scarce_everything_is_admitted_and_a_soft_chain_gets_its_gpu(name):
    books = ledger(cloudlet("a", cpu=64_000, gpus=16), cloudlet("b", cpu=64_000))
    found = outcome(name, books, chain("soft", "nids"), chain("hard", "nids", hard=True), chain("plain"))
    assert (found["soft"], found["hard"], found["plain"][2:]) == ("a GPU", "a GPU", "CPU")


@every_policy
def test_nothing_to_place_or_nowhere_to_place_it_is_a_plain_result(name):
    assert outcome(name, ledger(cloudlet("a"))) == {}
    assert outcome(name, ledger(), chain("c")) == {"c": "NoCloudlets"}


@every_policy
def test_a_faulty_chain_does_not_stop_the_others(name):
    books = ledger(cloudlet("a", switch="x"), network=network(("x", "y", 1)))
    chains = chain("typo", "nat"), chain("lost", ends=("x", "z")), chain("rigid", hard=True), chain("fine")
    assert outcome(name, books, *chains) == {
        "typo": "UnknownFunction",
        "lost": "UnknownSwitch",
        "rigid": "NoGPUFunction",
        "fine": "a CPU",
    }


@every_policy
def test_a_node_that_other_pods_overdraw_takes_nothing(name):
    books = ledger(cloudlet("a"), cloudlet("b", cpu=64_000))
    occupy(books, "a", cpu=5000)
    assert outcome(name, books, chain("c")) == {"c": "b CPU"}


@every_policy
def test_one_byte_too_many_is_not_lost_in_a_solvers_tolerance(name):
    books = ledger(cloudlet("a", cpu=64_000, memory=2**41 - 1), functions=[function("firewall", memory=2**40)])
    assert sorted(outcome(name, books, chain("one"), chain("two")).values()) == ["InsufficientCapacity", "a CPU"]


PLAN_ALL = """
import json
from chainsched.model.ledger import Ledger
from chainsched.policies.planning import run_policy
from chainsched.policies.registry import POLICIES, make_policy
from chainsched.simulation.workloads import Workload, generate

site, chains = generate(Workload(kind="edge", size=12, cloudlet_ratio=0.25, load=0.6, seed=4))
plans = {name: run_policy(make_policy(name, seed=7, time_limit=600), Ledger(site), chains) for name in POLICIES}
placed = {name: {each.chain.name: str(each.placement) for each in plan.admissions} for name, plan in plans.items()}
print(json.dumps(placed))
"""


def test_one_seed_gives_one_plan_in_any_process_and_solvers_print_nothing():
    runs = [
        subprocess.run(
            [sys.executable, "-c", PLAN_ALL], env=os.environ | {"PYTHONHASHSEED": salt}, capture_output=True, check=True
        )
        for salt in ("1", "2")
    ]
    first, second = (json.loads(run.stdout) for run in runs)
    assert first == second
    assert all(first[name] for name in POLICIES)
    assert runs[0].stderr == b""


@pytest.mark.parametrize(("make", "names"), [(arrival_policy, ARRIVAL_POLICIES), (batch_policy, BATCH_POLICIES)])
def test_the_operator_is_given_only_policies_of_the_kind_it_asks_for(make, names):
    assert [type(make(name)) for name in names] == [type(make_policy(name)) for name in names]
    for other in sorted({*POLICIES, "best"} - set(names)):
        with pytest.raises(InputError, match=f"choose from {', '.join(names)}$"):
            make(other)
