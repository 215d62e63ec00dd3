"""The files of `chainsched flows`, loaded into real Open vSwitch and sent real packets."""

import pytest

from chainsched.forwarding.rules import read_entry
from localcluster.waiting import wait_for
from tests.cli.commands import data_of, run
from tests.forwarding.frames import frame
from tests.forwarding.sites import charged, request, running, site

LINKS = "a-b b-c c-d d-a b-e"
CLOUDLETS = {"at-a": "a", "at-c": "c", "also-at-c": "c", "at-e": "e"}
ROUTES = {
    "straight on": ("a b c", "at-c", "c d"),
    "back the way it came": ("a b e", "at-e", "e b a"),
    "both legs through one switch": ("a b e", "at-e", "e b c"),
    "both legs over one link in one direction": ("a b c", "at-c", "c d a b e"),
    "all on one switch": ("a", "at-a", "a"),
    "the cloudlet at the source": ("a", "at-a", "a d c"),
    "the cloudlet at the destination": ("a d c", "at-c", "c"),
    "the second cloudlet of a switch": ("a b c", "also-at-c", "c d"),
}


def load(bed, folder, objects, *flags):
    result = run("flows", "-f", "-", "--out", folder, *flags, objects=objects)
    assert result.exit_code == 0, result.stderr
    bed.load(folder)


@pytest.mark.parametrize("tagged", [False, True], ids=["plain cloudlets", "cloudlets that keep tags"])
def test_packets_go_by_their_cloudlet_over_exactly_the_switches_of_the_status(bed, tmp_path, tagged):
    objects = site(LINKS, CLOUDLETS, tagged=tagged)
    chains = [running(f"chain-{port}", port, *route) for port, route in enumerate(ROUTES.values(), 1)]
    network = bed(objects)
    load(network, tmp_path, objects + chains)
    assert network.sizes() == charged(*(each["status"] for each in chains))
    for port, (_, cloudlet, egress) in enumerate(ROUTES.values(), 1):
        network.expect("a", frame(port), f"{cloudlet} (tagged)" if tagged else cloudlet, egress.split()[-1])
        wait_for(network.rules_hit, equals=charged(*(each["status"] for each in chains[:port])))


def test_a_match_takes_its_packets_and_no_others_and_reads_back_as_written(bed, tmp_path):
    matches = {
        "a": {"sourceCIDR": "198.19.0.77/16", "destinationCIDR": "198.18.0.1/32", "protocol": "TCP"},
        "b": {"destinationCIDR": "2001:DB8:0:1::/64", "protocol": "UDP", "destinationPort": 53},
        "c": {"sourceCIDR": "::/0"},
        "d": {},
    }
    objects = site("a-b b-c c-d", {f"at-{name}": name for name in matches})
    network = bed(objects)
    load(network, tmp_path, objects + [request(at, at, "d", match, on=f"at-{at}") for at, match in matches.items()])
    for switch in matches:
        written = (tmp_path / f"{switch}.flows").read_text().splitlines()
        assert sorted(str(read_entry(line)) for line in network.rules(switch)) == sorted(written)
    others = {
        "a": [frame(80), frame(80, protocol="TCP", to="198.18.0.2")],
        "b": [frame(54, to="2001:db8:0:1::1"), frame(53)],
        "c": [frame(1)],
        "d": [frame(1, to="2001:db8::1")],
    }
    own = [frame(80, protocol="TCP"), frame(53, to="2001:db8:0:1::1"), frame(1, to="2001:db8::1"), frame(1)]
    for (switch, frames), taken in zip(others.items(), own, strict=True):
        for each in frames:
            network.send(switch, each)
        network.expect(switch, taken, f"at-{switch}", "d")
        assert not any(network.sightings[each] for each in frames)


@pytest.mark.parametrize(
    ("tagged", "first", "second"),
    [
        pytest.param(False, ["n", "b"], [], id="a plain cloudlet cannot tell them apart, so the later gets no rules"),
        pytest.param(True, ["n (tagged)", "b"], ["n (tagged)", "a"], id="one that keeps tags serves both"),
    ],
)
def test_equal_matches_from_two_sources_never_mix(bed, tmp_path, tagged, first, second):
    objects = site("a-hub b-hub hub-far", {"n": "far"}, tagged=tagged)
    network = bed(objects)
    load(network, tmp_path, [*objects, request("first", "a", "b", 9), request("second", "b", "a", 9)])
    network.expect("b", frame(9), *second)
    network.expect("a", frame(9), *first)


def test_a_network_filled_until_rules_run_out_loads_and_carries_only_the_admitted(bed, tmp_path):
    objects = site(LINKS, CLOUDLETS, rules=7)
    ends = [("abcde"[port % 5], "abcde"[port * 3 % 4]) for port in range(1, 26)]
    chains = [request(f"chain-{port}", *pair, port) for port, pair in enumerate(ends, 1)]
    plan = data_of("plan", "-f", "-", "--policy", "nearest", objects=objects + chains)
    network = bed(objects)
    load(network, tmp_path, objects + chains, "--policy", "nearest")
    assert (network.sizes(), network.refusals()) == (charged(*plan["placements"]), 0)
    assert max(network.sizes().values()) == 7
    assert plan["rejections"]

    frames = {chain["metadata"]["name"]: frame(port) for port, chain in enumerate(chains, 1)}
    for each, (source, _) in zip(frames.values(), ends, strict=True):
        network.send(source, each)
    expected = {name: [] for name in frames} | {
        each["name"]: [each["cloudlet"], each["route"]["egress"][-1]] for each in plan["placements"]
    }
    network.settle()
    wait_for(lambda: {name: network.sightings[each] for name, each in frames.items()}, equals=expected)
