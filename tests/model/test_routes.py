import numpy as np
import pytest
from hypothesis import given

from chainsched.model.fitting import fitting_placements
from chainsched.model.network import Route
from tests.builders import admit, chain, cloudlet, ledger, network, occupy, workloads

DIAMOND = ("s", "near", 1), ("near", "x", 1), ("s", "far", 2), ("far", "x", 2)


def routes(books, request, **options):
    return [each.route for each in fitting_placements(books, request, **options)]


def test_gpus_come_first_and_then_the_nearest():
    books = ledger(cloudlet("a", switch="x", gpus=1), cloudlet("b", switch="s"), network=network(*DIAMOND))
    found = [(each.cloudlet, each.accelerator) for each in fitting_placements(books, chain("c", "nids", ends="ss"))]
    assert found == [("a", "GPU"), ("b", "CPU"), ("a", "CPU")]


def test_a_full_switch_is_gone_round_within_the_delay_bound():
    books = ledger(cloudlet("a", switch="x"), network=network(*DIAMOND, rules={"near": 0}))
    assert routes(books, chain("c", ends="sx", max_delay_ms=6)) == [Route(("s", "far", "x"), ("x",))]
    assert routes(books, chain("c", ends="sx", max_delay_ms=5)) == []
    assert routes(books, chain("c", ends="sx"), detours=False) == []


@pytest.mark.parametrize(("accounting", "back"), [("PerLeg", "far"), ("PerChain", "near")])
def test_two_legs_share_a_last_rule_only_per_chain(accounting, back):
    books = ledger(cloudlet("a", switch="x"), network=network(*DIAMOND, rules={"near": 1}, accounting=accounting))
    assert routes(books, chain("c", ends="ss")) == [Route(("s", "near", "x"), ("x", back, "s"))]


def test_a_full_source_cannot_be_gone_round():
    books = ledger(cloudlet("a", switch="x"), network=network(*DIAMOND, rules={"s": 1}))
    occupy(books, rules={"s": 1})
    assert routes(books, chain("c", ends="sx")) == []


def test_a_moving_chain_reuses_its_own_rules():
    books = ledger(cloudlet("a", switch="x"), cloudlet("b", switch="x"), network=network(*DIAMOND, rules={"s": 1}))
    placement = admit(books, chain("c", ends="sx"), "a")
    assert routes(books, chain("c", ends="sx")) == [placement.route] * 2


@given(workloads(most=4))
def test_routes_costed_together_cost_what_each_does_alone(workload):
    site, chains = workload
    costs = 3.0 ** np.arange(len(site.network.names))
    for request in filter(lambda each: each.source, chains):
        for found in site.candidates(request):
            alone = [site.placement(request, each, found.demand.accelerator).route for each in found.cloudlets]
            expected = [sum(n * costs[site.network.index[at]] for at, n in site.rules(each).items()) for each in alone]
            assert site.forest.route_costs(site.endpoints(request), found.cloudlets, costs).tolist() == expected


def test_a_long_route_is_costed_to_its_end():
    line = network(*((f"s{number}", f"s{number + 1}", 1) for number in range(30)))
    site = ledger(cloudlet("a", switch="s30"), network=line).site
    assert site.forest.route_costs((0, 28), np.array([0]), np.ones(31)).tolist() == [31 + 3]
