import pytest

from chainsched.model.chains import Accelerator
from chainsched.policies.appro import Appro, demand_ratio
from chainsched.policies.interface import Price
from chainsched.policies.planning import run_policy
from chainsched.policies.program import SOLVED, Option, Solution
from chainsched.policies.registry import make_policy
from tests.builders import GPU, chain, cloudlet, ledger, network

LINE = network(("x", "y", 1), ("y", "z", 1), ("y", "spur", 3))
ALONG = {"ends": ("x", "z")}

CASES = {
    "nearest takes the lowest delay, then the next": (
        "nearest",
        [cloudlet("far", switch="spur"), cloudlet("near", cpu=1000, switch="y")],
        [chain("first", **ALONG), chain("second", **ALONG)],
        {"first": "near CPU", "second": "far CPU"},
    ),
    "nearest takes a close CPU before a distant GPU": (
        "nearest",
        [cloudlet("far", gpus=1, switch="spur"), cloudlet("near", switch="y")],
        [chain("soft", "nids", **ALONG)],
        {"soft": "near CPU"},
    ),
    "appro treats a soft request as hard": (
        "appro",
        [cloudlet("a", gpus=1)],
        [chain("small", "nids", rate=10_000), chain("large", "nids")],
        {"large": "a GPU"},
    ),
    "heu keeps the GPU for the request that needs it": (
        "heu",
        [cloudlet("a", gpus=1)],
        [chain("soft", "nids", rate=200_000), chain("hard", "nids", hard=True)],
        {"soft": "a CPU", "hard": "a GPU"},
    ),
    "heu counts a soft request as hard if a CPU is too slow": (
        "heu",
        [cloudlet("a", gpus=1)],
        [chain("patient", "nids", rate=200_000), chain("urgent", "nids", max_delay_ms=1)],
        {"patient": "a CPU", "urgent": "a GPU"},
    ),
    "heu admits the largest soft request first": (
        "heu",
        [cloudlet("a", cpu=2000)],
        [chain("small"), chain("large", rate=150_000)],
        {"large": "a CPU"},
    ),
    "heu gives an idle GPU to the largest soft request": (
        "heu",
        [cloudlet("a", gpus=1)],
        [chain("small", "nids"), chain("large", "nids", rate=150_000)],
        {"small": "a CPU", "large": "a GPU"},
    ),
    "g-net gives the GPU to the smallest request and uses no CPU": (
        "g-net",
        [cloudlet("a", gpus=1)],
        [chain("large", "nids"), chain("small", "nids", rate=10_000)],
        {"small": "a GPU"},
    ),
    "q-scp never leaves the shortest path": (
        "q-scp",
        [cloudlet("off", gpus=1, switch="spur"), cloudlet("on", cpu=1000, switch="y")],
        [chain("first", "nids", **ALONG), chain("second", "nids", **ALONG)],
        {"first": "on CPU"},
    ),
    "moa prefers less delay": (
        "moa",
        [cloudlet("far", switch="spur"), cloudlet("near", switch="y")],
        [chain("c", **ALONG)],
        {"c": "near CPU"},
    ),
    "moa prefers the emptier cloudlet": (
        "moa",
        [cloudlet("a", cpu=1000), cloudlet("b", cpu=8000)],
        [chain("c")],
        {"c": "b CPU"},
    ),
    "moa gives up some throughput for a lot of delay": (
        "moa",
        [cloudlet("a", cpu=1100, switch="y")],
        [chain("slow", rate=105_000, ends=("spur", "spur")), chain("quick", ends=("y", "y"))],
        {"quick": "a CPU"},
    ),
}


@pytest.mark.parametrize(("name", "cloudlets", "chains", "expected"), CASES.values(), ids=CASES)
def test_each_policy_follows_its_rule(name, cloudlets, chains, expected):
    plan = run_policy(make_policy(name), ledger(*cloudlets, network=LINE), chains)
    found = {each.chain.name: f"{each.placement.cloudlet} {each.placement.accelerator}" for each in plan.admissions}
    assert found == expected


@pytest.mark.parametrize(("chains", "delta"), [(1, 2), (3, 3), (9, 4)])
def test_delta_is_demand_over_the_smallest_cloudlet_between_two_and_their_number(chains, delta):
    books = ledger(cloudlet("a", cpu=1000), cloudlet("b"), cloudlet("c"), cloudlet("d"))
    assert demand_ratio(books, [chain(f"c{number}") for number in range(chains)]) == delta


def test_appro_leaves_out_a_request_that_rounding_would_not_fit():
    # The LP takes one request whole and 0.9 of the other.
    books = ledger(cloudlet("a", cpu=1900, gpus=2))
    chains = [chain("one", "nids"), chain("two", "nids")]
    plans = [Appro(seed).plan(books, chains).placements for seed in range(40)]
    assert {len(plan) for plan in plans} == {1}


@pytest.mark.parametrize(
    ("share", "least", "most"),
    [pytest.param(0.85, 75, 95, id="above the threshold of 0.8"), pytest.param(0.75, 0, 0, id="below it")],
)
def test_appro_admits_a_fractional_request_as_often_as_its_share(monkeypatch, share, least, most):
    books, request = ledger(cloudlet("a")), chain("c")
    option = Option(request, books.site.placement(request, 0, Accelerator.CPU))
    monkeypatch.setattr("chainsched.policies.appro.solve", lambda *_, **__: Solution(SOLVED, [(option, share)]))
    assert least <= sum(len(Appro(seed).plan(books, [request]).placements) for seed in range(100)) <= most


@pytest.mark.parametrize("name", ["appro", "heu"])
def test_the_price_of_a_gpu_is_the_traffic_that_one_more_would_carry(name):
    chains = [chain(f"c{number}", "nids", hard=True, rate=rate) for number, rate in enumerate([90_000, 70_000, 70_000])]
    prices = make_policy(name).plan(ledger(cloudlet("a", gpus=2)), chains).prices
    assert prices == [Price(GPU, pytest.approx(70_000), cloudlet="a")]
