import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.policies.online import Online
from chainsched.policies.planning import run_policy
from tests.audit import audit
from tests.builders import admit, chain, cloudlet, ledger, network, occupy, workloads


def outcome(books, *chains, **options):
    plan = run_policy(Online(), books, chains, **options)
    placed = {each.chain.name: f"{each.placement.cloudlet} {each.placement.accelerator}" for each in plan.admissions}
    return placed | {each.chain.name: each.refusal.reason for each in plan.rejections}


def test_a_soft_chain_gets_the_gpu_the_next_a_cpu_and_a_hard_one_waits():
    chains = chain("first", "nids"), chain("second", "nids"), chain("hard", "nids", hard=True)
    assert outcome(ledger(cloudlet("a"), cloudlet("g", gpus=1)), *chains) == {
        "first": "g GPU",
        "second": "a CPU",
        "hard": "InsufficientCapacity",
    }


def test_contested_gpus_are_left_to_hard_chains():
    chains = chain("hard", "nids", hard=True), chain("soft", "nids"), chain("late", "nids", hard=True)
    assert outcome(ledger(cloudlet("g", gpus=2)), *chains) == {"hard": "g GPU", "soft": "g CPU", "late": "g GPU"}


def test_the_emptier_cloudlet_is_cheaper():
    books = ledger(cloudlet("a"), cloudlet("b"))
    occupy(books, "a", cpu=1)
    assert outcome(books, chain("c")) == {"c": "b CPU"}


@pytest.mark.parametrize(("taken", "chosen"), [(0, "a CPU"), (1, "b CPU"), (10, "b CPU")])
def test_rules_on_the_route_are_part_of_the_price(taken, chosen):
    star = network(("s", "x", 1), ("s", "y", 2), rules={"x": 10, "y": 10})
    books = ledger(cloudlet("a", switch="x"), cloudlet("b", switch="y"), network=star)
    occupy(books, rules={"x": taken})
    assert outcome(books, chain("c", ends="ss")) == {"c": chosen}


def test_prices_follow_utilisation_up_and_down():
    books, policy = ledger(cloudlet("a")), Online()
    admit(books, chain("c"), "a")
    assert [each.value for each in policy.prices(books)] == [pytest.approx(math.expm1(1 / 4) / 10)]
    books.release("default/c")
    assert [each.value for each in policy.prices(books)] == [0]


def test_a_chain_that_fits_is_priced_out_of_a_busy_cloudlet():
    books = ledger(cloudlet("a"))
    occupy(books, "a", cpu=3000)
    assert Online(epsilon=0.1).place(books, chain("c")).cloudlet == "a"
    assert Online(epsilon=1).place(books, chain("c")) is None


@pytest.mark.parametrize(("arrival", "result"), [(14, "InsufficientCapacity"), (15, "a CPU")])
def test_a_chain_leaves_before_an_arrival_of_the_same_instant(arrival, result):
    chains = chain("late", created_ns=arrival), chain("early", created_ns=5, lifetime_ns=10)
    assert outcome(ledger(cloudlet("a", cpu=1000)), *chains) == {"early": "a CPU", "late": result}


def test_chains_that_are_not_applied_yet_come_last_in_the_given_order():
    chains = chain("z"), chain("y"), chain("applied", created_ns=5)
    assert outcome(ledger(cloudlet("a", cpu=2000)), *chains)["y"] == "InsufficientCapacity"


def test_a_chain_that_was_there_already_leaves_too():
    books = ledger(cloudlet("a", cpu=1000))
    admit(books, chain("old"), "a")
    assert outcome(books, chain("new", created_ns=9), departures_ns={"default/old": 9}) == {"new": "a CPU"}


@pytest.mark.parametrize("placer", ["online", "first fit with detours"])
@settings(max_examples=120)
@given(workload=workloads(), data=st.data())
def test_no_arrivals_and_departures_overcommit_or_break_a_promise(placer, workload, data):
    site, chains = workload
    books, policy, present = Ledger(site), Online(), {}
    for request in chains:
        policy.observe(books, request)
        placement = (
            policy.place(books, request) if placer == "online" else next(fitting_placements(books, request), None)
        )
        if placement:
            books.admit(request, placement)
            present[request.key] = request, placement
        audit(site, present.values())
        if present and data.draw(st.integers(0, 3)) == 3:
            leaver = data.draw(st.sampled_from(sorted(present)))
            books.release(leaver)
            del present[leaver]

        used = audit(site, present.values())
        for position, host in enumerate(site.cloudlets):
            for resource, capacity in host.allocatable.items():
                assert books.free(resource)[position] == capacity - used[host.name, resource]
        taken = site.network.rule_capacity - books.free_rules
        assert taken.tolist() == [used[name, "rules"] for name in site.network.names]
