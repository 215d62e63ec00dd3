import pytest

from tests.cli.commands import EXAMPLES, data_of, run
from tests.harness.builders import budget, chain, function, node
from tests.sharing.objects import MALFORMED_QUOTAS, chain_quota, priority_class

EXAMPLE = "-f", EXAMPLES / "sharing"
SITE = [node("edge", cpu=2), function("nat", cpu_per_kpps="10m"), priority_class("gold", 100)]


def outcomes(plan):
    return {each["name"]: each.get("reason") or each["accelerator"] for each in plan["placements"] + plan["rejections"]}


def test_the_example_shows_what_its_comments_say():
    plan = data_of("plan", *EXAMPLE)
    assert outcomes(plan) == dict.fromkeys(("large", "stream", "alarm"), "GPU") | {
        "soft": "CPU",
        "small": "Preempted",
        "archive": "QuotaExceeded",
    }
    assert {
        each["name"]: [(way["name"], way["action"]) for way in each["displaces"]] for each in plan["displacements"]
    } == {
        "stream": [("soft", "Move")],
        "alarm": [("small", "Stop")],
    }


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("lab/alarm", "To make room:\n  - lab/small: stopped (Priority)"),
        ("video/stream", "  - lab/soft: moved to three-gpus (CPU)"),
        ("video/archive", "QuotaExceeded: ChainQuota video-team limits packetRate to 500000"),
        ("lab/small", "Later in the plan: It was stopped for lab/alarm"),
    ],
)
def test_explain_names_the_victims_or_the_limit(name, said):
    assert said in run("explain", name, *EXAMPLE).stdout


def test_a_kept_chain_that_is_displaced_is_listed_once():
    old = chain("old", "nat", rate=200_000) | {"status": {"phase": "Running", "cloudlet": "edge", "accelerator": "CPU"}}
    plan = data_of("plan", "-f", "-", objects=[*SITE, old, chain("new", "nat", priorityClassName="gold")])
    assert (outcomes(plan), plan["throughput"]) == ({"new": "CPU", "old": "Preempted"}, 100_000)


@pytest.mark.parametrize(("flags", "admitted"), [((), "a a"), (("--reclaim", "fair-share"), "a b")])
def test_reclaim_fair_share(flags, admitted):
    chains = [chain(f"c{number}", "nat", namespace=team) for number, team in enumerate("aabb")]
    plan = data_of("plan", "-f", "-", *flags, objects=[*SITE, chain_quota("a"), *chains])
    assert sorted(each["namespace"] for each in plan["placements"]) == admitted.split()


@pytest.mark.parametrize(
    ("body", "field"),
    [
        *MALFORMED_QUOTAS.values(),
        (chain("q", "nat", priorityClassName="system-node-critical"), "spec.priorityClassName"),
        (priority_class("q", "high"), "value"),
        (priority_class("q", 1, globaldefault=True), "globaldefault"),
    ],
)
def test_bad_input_names_the_object_and_the_field(body, field):
    result = run("plan", "-f", "-", objects=[body])
    assert (result.exit_code, body["kind"] in result.stderr, f"q: {field}" in result.stderr) == (2, True, True)


def test_contradictions_and_a_bad_budget_are_warnings():
    objects = [*SITE, chain_quota("a", "x"), chain_quota("b", "x"), budget("c", selector="all")]
    result = run("plan", "-f", "-", objects=objects)
    assert result.exit_code == 0
    assert "ChainQuota b: spec.namespaces: x belongs to the older ChainQuota a" in result.stderr
    assert "is passed over: spec.selector" in result.stderr


def test_simulate_gives_what_plan_makes_of_the_same_priorities_and_quotas():
    flags = "--kind", "edge", "--size", 20, "--high-priority", 0.2, "--tenants", 2
    (result,) = data_of("simulate", *flags, "--seeds", 1, "--jobs", 1, "--policy", "online-plus")
    plan = data_of("plan", "-f", "-", stdin=run("simulate", *flags, "--emit-manifests").stdout)
    assert plan["displacements"]
    assert result["throughput"] == plan["throughput"]
    assert result["share_of_high_priority"] > result["share_of_offered"]
