"""The operator, `chainsched flows` and real Open vSwitch together."""

import json
import sys
from urllib.request import urlopen

import pytest

from localcluster.processes import free_address
from tests.cli.commands import run
from tests.cluster.steps import SCR, expect_phases, expect_place, expect_reason
from tests.forwarding.fixtures import bed_fixture  # noqa: F401
from tests.forwarding.frames import frame
from tests.forwarding.sites import charged, request, site
from tests.harness import condition, wait_for
from tests.install.charts import containers, render

NAME = "chainsched-flows"


@pytest.fixture
def flows(cluster, tmp_path):
    """`flows(network)` runs the chart's command under the chart's account, and gives the process and its pages."""
    chart = render("--namespace=default", flows={"enabled": True, "switches": {"a": "tcp:127.0.0.1"}})
    own = [body for (_, name), body in chart.items() if name == NAME]
    cluster.apply(*own)
    kubeconfig, switches, started = cluster.kubeconfig_for(NAME), tmp_path / "switches.yaml", []

    def start(network):
        switches.write_text(json.dumps(network.addresses))
        address = free_address()
        command = [sys.executable, "-m", "chainsched", *containers(chart["Deployment", NAME])["flows"]["args"]]
        command += [f"--switches={switches}", f"--kubeconfig={kubeconfig}", f"--metrics-address={address}"]
        started.append(cluster.plane.spawn("flows", command))

        def page(path):
            with urlopen(f"http://{address}/{path}", timeout=10) as answer:
                return answer.read().decode()

        started[-1].wait_until(lambda: page("readyz"))
        return started[-1], page

    yield start
    for process in started:
        process.kill()
        print(process.log(40))
    for body in own:
        cluster.delete(body["kind"], NAME)


def expect_programmed(cluster, network, *chains):
    for chain in chains:
        expect_reason(cluster, chain, "Programmed", of="Programmed")
    wait_for(network.sizes, equals=charged(*map(cluster.status, chains)))


def test_switches_follow_admission_a_rebalance_and_deletion(cluster, operator, bed, flows, tmp_path):
    objects = site("a-hub hub-b a-x x-y y-b", {"n": "a"}, rules={"a": 4, "hub": 1, "x": 1, "y": 1, "b": 2})
    network = bed(objects)
    cluster.apply(*objects, request("relaxed", "a", "b", 1))
    operator("--rebalance-interval", "300ms", "--arrival-policy", "nearest", wait=False)
    process, page = flows(network)
    expect_place(cluster, "relaxed", "n", "GPU")
    expect_programmed(cluster, network, "relaxed")
    network.expect("a", frame(1), "n", "b")

    # Only the hub is quick enough for the second chain, and it has room for one rule.
    with network.stream("a", lambda: frame(1), rate=200) as sent:
        cluster.apply(request("urgent", "a", "b", 2, max_delay="2500us"))
        expect_place(cluster, "urgent", "n", "GPU")
        expect_programmed(cluster, network, "relaxed", "urgent")
    assert cluster.status("relaxed")["route"]["egress"] == ["a", "x", "y", "b"]
    assert (network.lost(sent, "b"), network.refusals()) == ([], 0)

    cluster.apply(request("waiting", "a", "b", 3))
    expect_phases(cluster, relaxed="Running", urgent="Running", waiting="Pending")
    network.expect("a", frame(3))
    network.expect("a", frame(2), "n", "b")
    assert 'chainsched_flows_chains{reason="Programmed"} 2.0' in page("metrics")
    assert run("flows", "--kubeconfig", cluster.kubeconfig, "--out", tmp_path / "live").exit_code == 0
    assert {path.stem: len(path.read_text().splitlines()) for path in (tmp_path / "live").iterdir()} == network.sizes()

    cluster.delete(SCR, "relaxed")
    expect_programmed(cluster, network, "urgent", "waiting")
    network.expect("a", frame(1))
    network.expect("a", frame(3), "n", "b")
    assert (process.stop(), network.refusals()) == (0, 0)
    assert {json.loads(line)["level"] for line in process.log().splitlines()} == {"INFO"}


def test_a_chain_keeps_its_packets_from_another_namespace_through_an_edit_and_a_handover(cluster, operator, bed, flows):
    objects, other = site("a-b a-c", {"n": "a"}), cluster.namespace("other")
    network = bed(objects)
    cluster.apply(*objects, request("older", "a", "c", 1, namespace=other), request("bare", "a", "b", None))
    operator(wait=False)
    process, _ = flows(network)

    def told():
        return condition(cluster.get(SCR, "older", namespace=other), "Programmed")

    wait_for(lambda: told()["status"], equals="True")
    assert "spec.match" in expect_reason(cluster, "bare", "MissingMatch", of="Programmed")
    cluster.apply(request("holder", "a", "b", 2))
    expect_reason(cluster, "holder", "Programmed", of="Programmed")
    cluster.apply(request("older", "a", "c", {"protocol": "UDP"}, namespace=other))
    wait_for(lambda: told()["reason"], equals="MatchOverlap")
    assert "holder" not in told()["message"]
    expect_programmed(cluster, network, "holder")
    expect_phases(cluster, older="Running", bare="Running", holder="Running")

    before = cluster.get(SCR, "holder")
    _, standby = flows(network)
    assert "chainsched_flows_leader 0.0" in standby("metrics")
    process.stop()
    network.ofctl("del-flows", "b")
    expect_programmed(cluster, network, "holder")
    network.expect("a", frame(2), "n", "b")
    assert (cluster.get(SCR, "holder"), told()["reason"]) == (before, "MatchOverlap")

    cluster.apply(request("holder", "a", "b", 2, lifetime="1s"))
    expect_reason(cluster, "holder", "NotAdmitted", of="Programmed")
    wait_for(lambda: told()["status"], equals="True")
    network.expect("a", frame(2), "n", "c")
