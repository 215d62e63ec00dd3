from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

from chainsched.model import network as networks
from chainsched.model.fitting import fitting_placements
from chainsched.model.forest import EndTrees, Forest
from chainsched.model.network import UNREACHABLE, Network, Route, Switch
from chainsched.model.pockets import every_tree
from chainsched.model.verdicts import why_refused
from chainsched.simulation.networks import FAMILIES, generate_network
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


@given(workloads(most=4), st.randoms(use_true_random=False))
def test_trees_from_the_ends_answer_as_those_from_the_cloudlets(workload, random):
    site, chains = workload
    # Equally quick routes may differ, so no two are.
    links = [replace(each, delay_ns=each.delay_ns + 2**at) for at, each in enumerate(site.network.links)]
    untied = Network(site.network.switches, links, site.network.accounting)
    small, large = Forest(untied, site.switch_of), EndTrees(untied, site.switch_of)
    free = np.array([random.choice([0, 1, 1, 2, 2, 2]) for _ in untied.names])
    costs = np.where(free, 3.0 ** np.arange(len(free)), np.inf)
    for ends in filter(None, map(site.endpoints, chains)):
        delays = [np.minimum(each.delays_ns(ends), UNREACHABLE) for each in (small, large)]
        assert delays[0].tolist() == delays[1].tolist()
        cloudlets = (delays[0] < UNREACHABLE).nonzero()[0]
        assert large.route_costs(ends, cloudlets, costs).tolist() == small.route_costs(ends, cloudlets, costs).tolist()
        for at, host in enumerate(cloudlets.tolist()):
            assert large.legs(ends, host) == small.legs(ends, host)
            rules = untied.rules(Route(*map(untied.named, small.legs(ends, host))))
            short = {untied.index[name] for name, count in rules.items() if count > free[untied.index[name]]}
            assert {each.blockers(ends, cloudlets, free)[at] for each in (small, large)} <= (short or {-1})


@pytest.fixture
def searched(monkeypatch):
    """The root of every tree that is searched for alone."""
    roots, search = [], networks._search
    monkeypatch.setattr(networks, "_search", lambda graph, root: roots.append(root) or search(graph, root))
    return roots


def long_line(*, every):
    names = [f"s{number}" for number in range(1000)]
    line = network(*((one, other, 1) for one, other in pairwise(names)), rules={"s10": 0})
    return ledger(*(cloudlet(each, switch=each) for each in names[::every]), network=line)


@pytest.mark.parametrize(("every", "roots"), [(2, {5, 20}), (5, set(range(0, 1000, 5)))])
def test_a_decision_searches_from_its_ends_unless_cloudlets_are_few(searched, every, roots):
    refusal = why_refused(long_line(every=every), chain("c", ends=("s5", "s20")), detours=True)
    assert refusal.message.endswith("behind full switch s10")
    assert set(searched) == roots


@pytest.mark.parametrize(("every", "count"), [(2, 300), (5, 0)])
def test_a_prepared_site_searches_no_more(searched, every, count):
    site = long_line(every=every).site
    chains = [chain(f"c{at}", ends=(f"s{at}", f"s{at + 500}")) for at in range(300)]
    site.prepare([*chains[:count], chain("lost", ends=("s1", "nowhere")), chain("local")])
    searched.clear()
    by_the_first = [site.link_delays_ns(each)[site.index["s0"]] for each in chains]
    assert (by_the_first, searched) == ([(2 * at + 500) * 10**6 for at in range(300)], [])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("delays_ns", [range(1, 10**6), (0, 0, 1)], ids=["distinct", "tied"])
def test_trees_built_from_pockets_are_shortest(family, delays_ns):
    drawn, dice = generate_network(family, 120), Random(0)
    links = [replace(each, delay_ns=dice.choice(delays_ns)) for each in drawn.links if dice.random() < 0.9]
    graph = Network([*drawn.switches, Switch("alone")], links).graph
    roots, distances, parents = map(np.array, zip(*sorted(every_tree(graph), key=itemgetter(0)), strict=True))
    assert roots.tolist() == list(range(121))
    assert np.array_equal(distances, dijkstra(graph))
    assert np.array_equal(parents >= 0, (distances > 0) & (distances < np.inf))
    trees, switches = (parents >= 0).nonzero()
    before = parents[trees, switches]
    assert np.array_equal(distances[trees, before] + graph[before, switches], distances[trees, switches])


def test_a_delay_too_long_for_32_bits_stays_exact():
    assert network(("a", "b", 4000), ("b", "c", 4000)).tree(0).delays_ns.tolist() == [0, 4 * 10**9, 8 * 10**9]
