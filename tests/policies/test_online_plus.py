from dataclasses import replace

import pytest
from hypothesis import given, settings

from chainsched.model.chains import Accelerator
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.reasons import Reason
from chainsched.policies.nearest import Nearest
from chainsched.policies.online import Online
from chainsched.policies.online_plus import OnlinePlus
from chainsched.policies.planning import run_policy
from chainsched.simulation.workloads import Workload, generate
from tests.builders import GPU, admit, chain, cloudlet, ledger, network, occupy, workloads


def many(count, *functions, prefix="chain", **fields):
    return [chain(f"{prefix}-{number}", *functions, **fields) for number in range(count)]


def prices(policy, books):
    return {(each.resource, each.cloudlet or each.switch): each.value for each in policy.prices(books)}


def experienced(books, count=12):
    """A policy with enough history to go by prices."""
    policy = OnlinePlus()
    for each in many(count, prefix="earlier", rate=1000):
        policy.observe(books, each)
    return policy


def offer(policy, books, request):
    policy.observe(books, request)
    return policy.place(books, request)


def gpu_rush():
    """Large and small hard chains take turns, and ask for five times the GPUs that there are."""
    books, policy = ledger(cloudlet("edge", cpu=400_000, gpus=20)), OnlinePlus()
    requests = [chain(f"c{n}", "nids", hard=True, rate=200_000 if n % 2 else 10_000) for n in range(100)]
    plan = run_policy(policy, books, requests)
    return books, policy, requests, plan


SMALL = chain("small", "nids", hard=True, rate=10_000)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(workloads(most=40))
def test_the_ledger_accepts_every_proposal_and_the_plan_repeats(workload):
    site, requests = workload
    first, second = (run_policy(OnlinePlus(), Ledger(site), requests) for _ in range(2))
    assert first.admissions == second.admissions


@settings(derandomize=True, deadline=None, max_examples=20)
@given(workloads(most=40))
def test_a_chain_as_large_as_any_is_admitted_whenever_it_fits(workload):
    site, requests = workload
    books, policy = Ledger(site), OnlinePlus()
    for request in (replace(each, packet_rate=20_000) for each in requests):
        placement = offer(policy, books, request)
        assert placement or not next(fitting_placements(books, request), None)
        if placement:
            books.admit(request, placement)


@pytest.mark.parametrize(
    ("books", "requests"),
    [
        pytest.param(
            ledger(cloudlet("edge", cpu=18_300)),
            [chain(f"c{n}", rate=1000 * (60 - n)) for n in range(60)],
            id="ever smaller chains take the last millicore",
        ),
        pytest.param(
            ledger(cloudlet("edge", cpu=60_000, gpus=30)),
            [chain(f"c{n}", "nids", hard=True, rate=1000 if n % 2 else 300_000) for n in range(30)],
            id="a tiny chain takes the last GPU",
        ),
        pytest.param(
            ledger(cloudlet("edge", cpu=160_000, pods=100)),
            [chain(f"c{n}", rate=1000 if n % 2 else 300_000) for n in range(100)],
            id="a tiny chain takes the last pod",
        ),
        pytest.param(
            ledger(
                cloudlet("edge", cpu=200_000, switch="b"), network=network(("a", "b", 1), rules={"a": 100, "b": 200})
            ),
            many(50, ends=("a", "a")),
            id="equal chains take the last rule",
        ),
    ],
)
def test_chains_that_fit_exactly_are_all_admitted(books, requests):
    assert run_policy(OnlinePlus(), books, requests).rejections == []


def fullest(books, request, placement):
    """The utilisation of the most used thing that a placement takes, by resource."""
    charge, site = books.charge_for(request, placement), books.site
    at, switches = site.index[placement.cloudlet], [site.network.index[name] for name in charge.rules]
    used = {name: 1 - books.free(name)[at] / books.capacity(name)[at] for name in charge.nodes[placement.cloudlet]}
    return used | {"rules": 1 - (books.free_rules / site.network.rule_capacity)[switches].min()}


def decisions(workload, share):
    """For the first arrivals: the books before each, what fitted, and what the policy chose."""
    site, requests = generate(workload)
    books, policy = Ledger(site), OnlinePlus()
    for request in requests[: round(share * len(requests))]:
        placement = offer(policy, books, request)
        yield books, request, list(fitting_placements(books, request)), placement
        if placement:
            books.admit(request, placement)


def quiet_spells(kind, load):
    for seed, family in enumerate(["isp", "metro", "waxman"] * 2):
        yield Workload(kind=kind, network=family, size=60, cloudlet_ratio=0.3, load=load, seed=seed)


KINDS = pytest.mark.parametrize("kind", ["paper", "edge", "mixed"])


@KINDS
@pytest.mark.parametrize(
    ("load", "share"),
    [
        pytest.param(0.1, 1, id="a tenth of the capacity"),
        pytest.param(0.27, 1, id="a quarter of the capacity"),
        pytest.param(1.2, 0.2, id="the first fifth of an overload"),
    ],
)
def test_at_low_load_all_that_fits_is_admitted_until_a_request_lacks_room(kind, load, share):
    admitted = 0
    for workload in quiet_spells(kind, load):
        for books, request, fitting, placement in decisions(workload, share):
            if not fitting and next(fitting_placements(Ledger(books.site), request), None):
                break
            assert placement or not fitting, (workload, request)
            admitted += bool(placement)
    assert admitted > 50


def test_with_room_for_all_a_refusal_waits_until_a_switch_is_nearly_full():
    books = ledger(cloudlet("edge", cpu=200_000, switch="a"), network=network(("a", "b", 1), rules={"b": 100}))
    requests = [chain(f"c{n}", ends=("a", "b"), rate=300_000 if n % 2 else 1000) for n in range(100)]
    plan = run_policy(OnlinePlus(), books, requests)
    assert {each.refusal.reason for each in plan.rejections} == {Reason.PRICED_OUT}
    assert 75 <= requests.index(plan.rejections[0].chain) < 80


@KINDS
def test_at_low_load_a_soft_chain_gets_an_idle_gpu(kind):
    checked = 0
    for workload in quiet_spells(kind, 0.15):
        for books, request, fitting, placement in decisions(workload, 1):
            if not fitting and next(fitting_placements(Ledger(books.site), request), None):
                break
            used = [fullest(books, request, each) for each in fitting if each.accelerator is Accelerator.GPU]
            if not request.affinity.hard and any(each[GPU] < 0.12 and each["rules"] < 0.14 for each in used):
                assert placement.accelerator is Accelerator.GPU, (workload, request)
                checked += 1
    assert checked > 15


def test_among_many_cloudlets_a_crowded_switch_is_still_avoided():
    spokes = [f"spoke-{number}" for number in range(40)]
    links = [("a", "hub", 1), ("a", "side", 9), *(("hub", each, 1) for each in spokes)]
    cloudlets = [cloudlet(each, switch=each) for each in [*spokes, "side"]]
    books = ledger(*cloudlets, network=network(*links, rules={"hub": 100}))
    occupy(books, rules={"hub": 90})
    assert offer(experienced(books), books, chain("new", ends=("a", "a"))).cloudlet == "side"


@pytest.mark.parametrize("gpus", [4, 40])
def test_soft_chains_take_every_gpu_that_nothing_else_needs(gpus):
    books = ledger(cloudlet("cpus", cpu=100_000), cloudlet("gpus", cpu=1000 * gpus, gpus=gpus))
    plan = run_policy(OnlinePlus(), books, many(gpus + 1, "nids"))
    assert [each.placement.accelerator for each in plan.admissions] == [Accelerator.GPU] * gpus + [Accelerator.CPU]


def test_soft_chains_leave_contended_gpus_to_hard_ones():
    requests = [chain(f"c{n}", "nids", hard=n % 2 == 0) for n in range(40)]
    plan = run_policy(OnlinePlus(), ledger(cloudlet("edge", cpu=100_000, gpus=24)), requests)
    assert plan.rejections == []


def test_with_nothing_scarce_the_lowest_delay_wins():
    links = network(("a", "b", 1), ("b", "c", 1), ("a", "c", 5), ("c", "d", 9), rules=dict.fromkeys("abcd", 1000))
    books = ledger(cloudlet("far", switch="d"), cloudlet("near", switch="c"), network=links)
    placement = offer(experienced(books), books, chain("new", ends=("a", "c")))
    assert (placement.cloudlet, placement.route.ingress) == ("near", ("a", "b", "c"))


@pytest.mark.parametrize("accounting", ["PerLeg", "PerChain"])
@pytest.mark.parametrize(
    ("used", "max_delay_ms", "ingress"),
    [
        pytest.param(90, None, ("a", "side", "z"), id="round a crowded switch"),
        pytest.param(90, 5, ("a", "hub", "z"), id="through it when the way round is too slow"),
        pytest.param(100, 6, ("a", "side", "z"), id="round a full switch, with no delay to spare"),
        pytest.param(130, 5, None, id="nowhere when it is overdrawn and the way round is too slow"),
    ],
)
def test_routes(accounting, used, max_delay_ms, ingress):
    links = ("a", "hub", 1), ("hub", "z", 1), ("a", "side", 2), ("side", "z", 2)
    books = ledger(cloudlet("edge", switch="z"), network=network(*links, rules={"hub": 100}, accounting=accounting))
    occupy(books, rules={"hub": used})
    placement = offer(experienced(books), books, chain("new", ends=("a", "z"), max_delay_ms=max_delay_ms))
    assert (placement and placement.route.ingress) == ingress


def test_under_pressure_a_freed_gpu_is_kept_for_a_large_chain():
    books, policy, _, plan = gpu_rush()
    books.release(plan.admissions[0].chain.key)
    assert offer(policy, books, SMALL) is None
    assert offer(policy, books, chain("large", "nids", hard=True, rate=200_000))


@pytest.mark.parametrize("others", [0, 15])
def test_an_emptied_cluster_takes_a_waiting_chain(others):
    books, policy, _, plan = gpu_rush()
    assert offer(policy, books, SMALL) is None
    for admission in plan.admissions:
        books.release(admission.chain.key)
    occupy(books, "edge", gpus=others)
    assert policy.place(books, SMALL)


def test_deleted_requests_hold_no_room():
    books, policy, _, plan = gpu_rush()
    books.release(plan.admissions[0].chain.key)
    assert offer(policy, books, SMALL) is None
    for rejection in plan.rejections:
        policy.forget(rejection.chain.key)
    assert policy.place(books, SMALL)


def test_retries_move_no_price():
    books, policy, _, plan = gpu_rush()
    before = prices(policy, books)
    assert not any(policy.place(books, each.chain) for each in plan.rejections * 3)
    assert prices(policy, books) == before


def test_prices_fall_on_release_and_stay_above_zero_while_in_use():
    books, policy, _, plan = gpu_rush()
    series = []
    for admission in plan.admissions:
        series.append(prices(policy, books)[GPU, "edge"])
        books.release(admission.chain.key)
    assert series == sorted(set(series), reverse=True)
    assert series[-1] > 0
    assert set(prices(policy, books).values()) == {0}


def test_there_is_a_price_for_each_resource_and_limited_switch():
    books = ledger(cloudlet("edge", switch="a"), network=network(("a", "b", 1), rules={"a": 50}))
    admit(books, chain("one", ends=("a", "b")), "edge")
    positive = {series: value > 0 for series, value in prices(OnlinePlus(), books).items()}
    assert positive == {("cpu", "edge"): True, ("pods", "edge"): True, ("memory", "edge"): False, ("rules", "a"): True}


def test_a_restart_with_a_short_history_gives_the_same_prices():
    books, policy, restarted = ledger(cloudlet("edge", gpus=2)), OnlinePlus(), OnlinePlus()
    run_policy(policy, books, requests := many(6, "nids"))
    for request in requests:
        restarted.observe(books, request)
    assert prices(restarted, books) == prices(policy, books)


def test_a_restart_under_pressure_still_keeps_room_for_large_chains():
    books, _, requests, plan = gpu_rush()
    restarted = OnlinePlus()
    for request in requests:
        restarted.observe(books, request)
    assert not any(restarted.place(books, each.chain) for each in plan.rejections)
    books.release(plan.admissions[0].chain.key)
    assert offer(restarted, books, SMALL) is None


def test_the_site_may_change_between_calls():
    _, policy, _, _ = gpu_rush()
    assert policy.place(ledger(), SMALL) is None
    assert policy.place(ledger(cloudlet("plain")), SMALL) is None
    grown = ledger(cloudlet("new", gpus=1, switch="a"), network=network(("a", "b", 1)))
    assert policy.place(grown, replace(SMALL, source="a", destination="b")).cloudlet == "new"


@pytest.mark.parametrize("departures", [False, True])
@pytest.mark.parametrize("kind", ["paper", "edge"])
def test_it_admits_more_than_the_simpler_policies_when_overloaded(kind, departures):
    site, requests = generate(Workload(kind=kind, network="isp", size=50, cloudlet_ratio=0.2, departures=departures))
    ours, *theirs = (
        run_policy(policy(), Ledger(site), requests[:400]).throughput for policy in (OnlinePlus, Online, Nearest)
    )
    assert ours > max(theirs)
