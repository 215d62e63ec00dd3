from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chainsched.errors import RefusedError
from chainsched.model.chains import Accelerator
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Charge, Ledger
from chainsched.model.network import Route
from chainsched.model.selectors import Taint
from chainsched.model.site import Site
from tests.builders import GPU, MS, admit, chain, cloudlet, function, ledger, network, occupy, sites, workloads


@pytest.mark.parametrize(("resource", "room"), [("cpu", 1000), ("memory", 64), ("pods", 1), ("gpus", 1)])
def test_an_exact_fit_is_admitted_and_one_unit_less_is_not(resource, room):
    catalogue = [function("nids", gpus=1, memory=64)]
    exact, short = (ledger(cloudlet("a", **{"gpus": 1, resource: n}), functions=catalogue) for n in (room, room - 1))
    admit(exact, chain("c", "nids"), "a", "GPU")
    assert exact.left("a")[GPU if resource == "gpus" else resource] == 0
    with pytest.raises(RefusedError, match="too little free"):
        admit(short, chain("c", "nids"), "a", "GPU")
    assert short.charges == {}


def test_cpu_is_rounded_up_for_each_pod_and_charged_on_a_gpu_too():
    books = ledger(cloudlet("a", gpus=1))
    admit(books, chain("c", "firewall", "nids", rate=101), "a", "GPU")
    assert books.charges["default/c"].nodes == {"a": {"cpu": 4, "pods": 2, GPU: 1}}


@pytest.mark.parametrize(
    ("accounting", "rules"), [("PerLeg", {"s": 1, "m": 2, "x": 2, "d": 1}), ("PerChain", dict.fromkeys("smxd", 1))]
)
def test_rules_of_a_route_that_doubles_back(accounting, rules):
    spur = network(("s", "m", 1), ("m", "d", 2), ("m", "x", 4), accounting=accounting)
    books = ledger(cloudlet("a", switch="x"), network=spur)
    placement = admit(books, chain("c", ends="sd", max_delay_ms=13), "a")
    assert (placement.route, placement.delay_ns) == (Route(("s", "m", "x"), ("x", "m", "d")), 13 * MS)
    assert books.charges["default/c"].rules == rules


def test_the_quickest_of_parallel_links_and_the_fewest_hops_win():
    links = network(("s", "d", 9), ("d", "s", 2), ("s", "m", 0), ("m", "d", 2))
    placement = admit(ledger(cloudlet("a", switch="s"), network=links), chain("c", ends="sd"), "a")
    assert (placement.route.egress, placement.delay_ns) == (("s", "d"), 4 * MS)


PROPOSALS = {
    "a hard chain on a CPU": ({"hard": True}, {}, "cannot run on a CPU"),
    "a GPU outside the set": ({"cloudlets": ["b"]}, {"accelerator": Accelerator.GPU}, "outside spec.affinity"),
    "a node that is no cloudlet": ({}, {"cloudlet": "b"}, "not a cloudlet"),
    "a delay past the bound": ({"max_delay_ms": 2}, {}, "3ms exceeds maxDelay 2ms"),
    "an understated delay": ({}, {"delay_ns": MS}, "the delay is 3ms, not 1ms"),
    "a route that stops short": ({}, {"route": Route(("s",), ("s",))}, "not in the EdgeTopology"),
    "no route": ({}, {"route": Route()}, "not in the EdgeTopology"),
}


@pytest.mark.parametrize(("asked", "proposed", "cause"), PROPOSALS.values(), ids=PROPOSALS)
def test_a_wrong_proposal_is_refused(asked, proposed, cause):
    books = ledger(cloudlet("a", gpus=1, switch="s"), network=network(("s", "d", 1)))
    request = chain("c", "nids", ends="sd", **asked)
    with pytest.raises(RefusedError, match=cause):
        books.admit(request, replace(books.site.placement(request, 0, Accelerator.CPU), **proposed))


NODES = {
    "cordoned": ({"cordoned": True}, True),
    "not ready": ({"ready": False, "taints": (Taint("node.kubernetes.io/not-ready", "NoExecute"),)}, True),
    "tainted NoSchedule": ({"taints": (Taint("drain", "NoSchedule"),)}, True),
    "tainted NoExecute": ({"taints": (Taint("drain", "NoExecute"),)}, False),
}


@pytest.mark.parametrize(("state", "may_stay"), NODES.values(), ids=NODES)
def test_a_closed_node_takes_no_chain_but_may_keep_one(state, may_stay):
    site = ledger(cloudlet("a", **state)).site
    placement = site.placement(chain("c"), 0, Accelerator.CPU)
    assert site.candidates(chain("c")) == []
    assert (site.violation(chain("c"), placement, running=True) is None) is may_stay


def test_only_a_gpu_placement_gets_past_the_gpu_taint():
    site = ledger(cloudlet("a", gpus=1, taints=(Taint(GPU, "NoSchedule", "present"),))).site
    assert [each.demand.accelerator for each in site.candidates(chain("c", "firewall", "nids"))] == ["GPU"]


def test_an_overdrawn_resource_stops_only_those_that_need_more_of_it():
    books = ledger(cloudlet("a", gpus=1))
    occupy(books, "a", gpus=2)
    assert "needs 1, has 0" in books.reserve("late", Charge({"a": {GPU: 1}})).message
    assert books.reserve("late", Charge({"a": {"cpu": 1}})) is None


def test_an_overdraft_is_listed_while_it_lasts_even_of_a_resource_that_no_node_has():
    books = ledger(cloudlet("a", cpu=1000), cloudlet("b", cpu=1000))
    books.record("full", Charge({"a": {"cpu": 1000}}))
    books.record("over", Charge({"b": {"cpu": 1001, "example.org/gone": 1}}))
    twin = books.copy()
    books.release("over")
    assert (twin.overdrawn(), books.overdrawn()) == ({"b": ["cpu", "example.org/gone"]}, {})


def test_a_move_needs_room_beside_the_old_pods_and_then_frees_theirs():
    books = ledger(cloudlet("a", cpu=1000, gpus=1), cloudlet("b"))
    admit(books, chain("c", "nids"), "a")
    with pytest.raises(RefusedError, match="too little free cpu"):
        admit(books, chain("c", "nids"), "a", "GPU")
    admit(books, chain("c", "nids"), "b")
    assert books.free("cpu").tolist() == [1000, 3000]


def test_a_copy_is_independent():
    books = ledger(cloudlet("a", switch="s"), network=network(rules={"s": 2}))
    admit(books.copy(), chain("c", ends="ss"), "a")
    assert (books.free("cpu")[0], books.left("a")["cpu"], books.free_rules[0], books.throughput) == (4000, 4000, 2, 0)


@settings(max_examples=60)
@given(workloads(most=8), sites(), st.randoms(use_true_random=False))
def test_on_another_site_all_is_as_if_every_charge_were_recorded_again(workload, other, random):
    site, chains = workload
    books = Ledger(site)
    for request in chains:
        if placement := next(fitting_placements(books, request), None):
            books.admit(request, placement)
    occupy(books, random.choice([*site.index, *other.index]), cpu=10**6, rules=dict.fromkeys(other.network.names, 1))
    cloudlets = {each.name: each for each in (*other.cloudlets, *site.cloudlets) if random.random() < 0.7}
    changed = Site(cloudlets.values(), (), random.choice([site.network, other.network, None]))

    for old, new in ((books, changed), (books.on(changed), site)):
        found, expected = old.on(new), Ledger(new)
        for key, charge in books.charges.items():
            expected.record(key, charge)
        assert (found.charges, found.admissions) == (books.charges, books.admissions)
        assert (found.overdrawn(), found.free_rules.tolist()) == (expected.overdrawn(), expected.free_rules.tolist())
        assert all(found.left(name) == expected.left(name) for name in new.index)
        assert found.resources == expected.resources
        for name in (*old.resources, *expected.resources):
            assert found.free(name).tolist() == expected.free(name).tolist()
            assert found.capacity(name).tolist() == expected.capacity(name).tolist()


def test_on_another_site_shared_devices_are_counted_by_its_own_weights():
    def sharing(name, weights):
        joint = f"shared-devices-{name}"
        host = replace(cloudlet("a"), allocatable={"x/half": 8, "x/whole": 4, joint: 8}, joints={joint: weights})
        return Site([host], ())

    books = Ledger(sharing("old", {"x/half": 1, "x/whole": 2}))
    books.record("c", Charge({"a": {"x/half": 1, "x/whole": 1}}))
    moved = books.on(sharing("new", {"x/half": 1, "x/whole": 4}))
    assert moved.left("a") == {"x/half": 7, "x/whole": 3, "shared-devices-new": 3}
    assert moved.on(books.site).left("a") == books.left("a") == {"x/half": 7, "x/whole": 3, "shared-devices-old": 5}
