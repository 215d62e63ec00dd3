"""Keeping real Open vSwitch in step with statuses."""

import subprocess

import pytest

from chainsched.forwarding.switches import Credentials
from localcluster.waiting import wait_for
from tests.forwarding.driving import Driver
from tests.forwarding.frames import frame
from tests.forwarding.sites import charged, running, site

DIAMOND = "a-up up-z a-down down-z"
FOREIGN = "cookie=0x7,priority=5,arp,actions=drop"


def expect_tables(network, *chains):
    wait_for(network.sizes, equals=charged(*(each["status"] for each in chains)))


@pytest.mark.parametrize(
    ("before", "after", "rules", "tagged", "may_lose"),
    [
        pytest.param(("a", "at-a", "a up z"), ("a", "at-a", "a down z"), 2, False, False, id="a new second leg"),
        pytest.param(("a up z", "at-z", "z"), ("a down z", "at-z", "z"), 2, False, False, id="a new first leg"),
        pytest.param(("a", "at-a", "a up z"), ("a down z", "at-z", "z"), 3, False, False, id="another cloudlet"),
        pytest.param(("a", "at-a", "a up z"), ("a down z", "at-z", "z"), 2, True, False, id="full tables and tags"),
        pytest.param(("a", "at-a", "a up z"), ("a down z", "at-z", "z"), 2, False, True, id="full tables, no tags"),
    ],
)
def test_a_stream_keeps_arriving_during_a_move(bed, before, after, rules, tagged, may_lose):
    objects = site(DIAMOND, {"at-a": "a", "at-z": "z"}, rules=rules, tagged=tagged)
    network = bed(objects)
    with Driver(network, objects, drain=0.5) as driver:
        driver.follow(running("c", 9, *before))
        network.settle()
        with network.stream("a", lambda: frame(9), rate=200) as sent:
            wait_for(lambda: network.sightings[sent[0]])
            driver.follow(moved := running("c", 9, *after))
            expect_tables(network, moved)
            network.settle()
            done = len(sent)
            wait_for(lambda: len(sent) > done + 5)
    lost = network.lost(sent, "z")
    assert not set(lost) & set(sent[done:] if may_lose else sent)
    assert [network.sightings[sent[at]][0].split()[0] for at in (0, -1)] == [before[1], after[1]]
    assert network.refusals() == 0


def test_rules_change_hands_in_full_tables_and_none_overflows(bed):
    objects = site(DIAMOND, {"n": "a"}, rules={"a": 4, "up": 1, "down": 1, "z": 2})
    network = bed(objects)
    with Driver(network, objects) as driver:
        for routes in (
            {1: "up"},
            {1: "down", 2: "up"},  # the newcomer waits for the old route to drain
            {1: "up", 2: "down"},  # each waits for the other
            {3: "up", 4: "down"},  # deleted chains make way
        ):
            chains = [running(f"chain-{port}", port, "a", "n", f"a {via} z") for port, via in routes.items()]
            driver.follow(*chains)
            expect_tables(network, *chains)
            for port in routes:
                network.expect("a", frame(port), "n", "z")
        network.expect("a", frame(1))
    assert network.refusals() == 0


def test_drift_and_a_restart_are_repaired_and_other_rules_are_left_alone(bed):
    objects = site("a-b", {"n": "a"})
    network, chain = bed(objects), running("c", 9, "a", "n", "a b")
    network.ofctl("add-flow", "a", FOREIGN)

    def tables():
        return {switch: sorted(network.rules(switch)) for switch in "ab"}

    with Driver(network, objects, resync=0.1) as driver:
        driver.follow(chain)
        sound = tables()
    assert len(sound["a"]) == 3
    with Driver(network, objects, resync=0.1) as driver:
        driver.follow(chain)
        assert driver.changes() == 0, "a new process takes the rules over as they are"
        for verb, switch, text in (
            ("del-flows", "a", "udp,in_port=1"),
            ("mod-flows", "b", "udp,actions=drop"),
            ("add-flow", "b", "cookie=0xc5ed000000000001,priority=50000,ip,nw_ttl=64,actions=drop"),
            ("add-flow", "b", "cookie=0xc5ed000000000001,table=3,hard_timeout=900,send_flow_rem,actions=drop"),
        ):
            network.ofctl(verb, switch, text)
            wait_for(tables, equals=sound)
        network.expect("a", frame(9), "n", "b")

        network.restart()
        network.ofctl("add-flow", "a", FOREIGN)
        wait_for(tables, equals=sound)
        driver.follow()
        wait_for(tables, equals={"a": [" cookie=0x7, priority=5,arp actions=drop"], "b": []})


def test_a_silent_a_missing_and_a_full_switch_stop_only_their_own_chains(bed):
    ends = ("sound", "silent", "missing", "full", "taken")
    objects = site(" ".join(f"a-{end}" for end in ends), {"n": "a"}, rules={"full": 1})
    network = bed(objects)
    network.ofctl("add-flow", "full", FOREIGN)
    chains = [running(end, port, "a", "n", f"a {end}") for port, end in enumerate(ends, 1)]
    with Driver(network, objects) as driver:
        driver.follow(chains[-1])
    (ours,) = network.rules("taken")
    network.ofctl("add-flow", "taken", f"cookie=0x7,{ours.split()[1]},actions=drop")

    with network.silent_switch() as silent:
        addresses = {"silent": silent, "missing": f"unix:{network.folder}/nothing"}
        with Driver(network, objects, addresses=addresses, timeout=60, resync=0.3) as driver:
            stuck = {"silent": "Updating", "missing": "SwitchUnreachable", "taken": "RuleRefused"}
            driver.follow(*chains, full="SwitchFull", **stuck)
            network.expect("a", frame(1), "n", "sound")
            assert network.refusals() > 0
            assert "cookie=0x7" in network.rules("taken")[0]
            network.ofctl("del-flows", "full")
            driver.follow(*chains, **stuck)
        with Driver(network, objects, addresses=addresses, timeout=1) as driver:
            driver.follow(chains[1], silent="SwitchUnreachable")
            assert driver.outcomes["silent"].message.endswith("the switch silent cannot be reached: no answer in time")


def test_tls_reaches_a_switch_of_the_trusted_authority_and_no_other(bed, tmp_path):
    def identity(name):
        key, certificate = tmp_path / f"{name}.key", tmp_path / f"{name}.crt"
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1".split()  # noqa: SIM905
        subprocess.run([*command, "-subj", f"/CN={name}", "-keyout", key, "-out", certificate], check=True)
        return key, certificate

    switch, ours, stranger = map(identity, ("switch", "flows", "stranger"))
    objects = site("a-b", {"n": "a"})
    network, chain = bed(objects), running("c", 9, "a", "n", "a b")
    network.run("ovs-vsctl", "set-ssl", *switch, ours[1], "--", "set-controller", "s1", "pssl:6653:127.0.0.1")
    addresses = {"b": "ssl:127.0.0.1:6653"}
    with Driver(network, objects, addresses=addresses, credentials=Credentials(*ours, stranger[1])) as driver:
        driver.follow(chain, c="SwitchUnreachable")
    with Driver(network, objects, addresses=addresses, credentials=Credentials(*ours, switch[1])) as driver:
        driver.follow(chain)
    network.expect("a", frame(9), "n", "b")
