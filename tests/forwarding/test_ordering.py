"""The order of changes, on tables in memory whose switches answer in any order."""

import re
from collections import Counter

import networkx as nx
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from chainsched.forwarding.following import Follower
from chainsched.forwarding.ordering import next_step
from chainsched.forwarding.tables import Operation, Table
from tests.forwarding.sites import aim_of, charged, inventory_of, running, site

LINKS = "a-b b-c c-d d-a b-d c-e e-a"
CLOUDLETS = {"at-a": "a", "at-c": "c", "also-at-c": "c", "at-d": "d"}
GRAPH = nx.Graph([link.split("-") for link in LINKS.split()])
QUICK = settings(max_examples=100, phases=[Phase.generate])  # shrinking a failure would take minutes


def paths(start, end):
    return st.sampled_from([start] if start == end else sorted(map(" ".join, nx.all_simple_paths(GRAPH, start, end))))


@st.composite
def placed(draw, name, match, ends=None):
    source, destination = ends or draw(st.tuples(*[st.sampled_from("abcde")] * 2))
    cloudlet = draw(st.sampled_from(sorted(CLOUDLETS)))
    via = CLOUDLETS[cloudlet]
    return running(name, match, draw(paths(source, via)), cloudlet, draw(paths(via, destination)))


def tables_of(aim):
    tables = {switch: Table(known=True) for switch in GRAPH}
    for switch, rule in (hop for hops in aim.chains.values() for hop in hops):
        tables[switch].rules[rule.selector] = rule
    return tables


def converge(aim, tables, choose=min):
    """Yields after each single change."""
    for _ in range(500):
        step = next_step(aim, tables)
        ready = step.changes or next_step(aim, tables, step.draining).changes
        if not ready:
            return
        switch = choose(sorted(ready))
        for operation, rule in ready[switch]:
            assert (rule.selector in tables[switch].rules) == (operation is not Operation.ADD)
            if operation is Operation.DELETE:
                del tables[switch].rules[rule.selector]
            else:
                tables[switch].rules[rule.selector] = rule
            yield
    raise AssertionError("the changes never end")


def walk(network, tables, entrance):
    """The cookies of the rules that a packet meets, the cloudlets it visits, and where it leaves, if it does."""
    far_end = {(link.from_switch, link.from_port): (link.to_switch, link.to_port) for link in network.links}
    far_end |= {end: start for start, end in far_end.items()}
    switch, (port, tag, packets) = entrance.switch, entrance.rule.selector
    cookies, visits = set(), 0
    for _ in range(30):
        met = [
            rule
            for each, rule in tables[switch].rules.items()
            if each.port in (None, port) and (each.tag, each.packets) == (tag, packets)
        ]
        if not met:
            return cookies, visits, None
        (rule,) = met
        cookies.add(rule.cookie)
        if new := re.search(r"set_field:(\d+)", rule.actions):
            tag = int(new[1]) & 0xFFF
        tag, port = 0 if "pop_vlan" in rule.actions else tag, int(rule.actions.rpartition(":")[2])
        if port == 1:
            return cookies, visits, switch
        visits += (switch, port) not in far_end
        switch, port = far_end.get((switch, port), (switch, port))
    raise AssertionError("the packet goes round in a circle")


@QUICK
@given(st.data(), st.booleans())
def test_any_change_between_two_full_networks_ends_and_never_overflows_or_mixes(data, tagged):
    def some_chains():
        return [
            data.draw(placed(name, data.draw(st.integers(1, 3)))) for name in data.draw(st.permutations("pqrst"))[:4]
        ]

    before, after = some_chains(), some_chains()
    limits = charged(*(each["status"] for each in before)) | charged(*(each["status"] for each in after))
    objects = site(LINKS, CLOUDLETS, rules=dict(limits), tagged=tagged)
    network, old, new = inventory_of(objects).site.network, aim_of(objects + before), aim_of(objects + after)
    tables = tables_of(old)
    for _ in converge(new, tables, lambda switches: data.draw(st.sampled_from(switches))):
        assert Counter({switch: table.size for switch, table in tables.items()}) <= limits
        for hops in new.chains.values():
            cookies, visits, left = walk(network, tables, hops[0])
            assert left is None or visits == 1
            assert (
                hops[0].rule.cookie not in cookies
                or not tables[hops[0].switch].holds(hops[0].rule)
                or len(cookies) == 1
            )
    assert tables == tables_of(new)


@QUICK
@given(st.data(), st.booleans())
def test_a_moving_chain_has_a_whole_path_after_every_change(data, tagged):
    """With tags, in no more room than the ledger charges for a move. Without, given a spare rule on each switch."""
    before, after = (data.draw(placed("c", 9, ("b", "e"))) for _ in range(2))
    legs = [{*before["status"]["route"][leg], *after["status"]["route"][leg]} for leg in ("ingress", "egress")]
    limits = {switch: sum(switch in leg for leg in legs) + (not tagged) for switch in GRAPH}
    objects = site(LINKS, CLOUDLETS, rules=limits, tagged=tagged)
    network, new = inventory_of(objects).site.network, aim_of([*objects, after])
    tables, (hops,) = tables_of(aim_of([*objects, before])), new.chains.values()
    for _ in converge(new, tables, lambda switches: data.draw(st.sampled_from(switches))):
        assert walk(network, tables, hops[0])[1:] == (1, "e")
    assert tables == tables_of(new)


def test_a_chain_stuck_behind_a_dead_switch_keeps_its_old_route_until_another_needs_the_room():
    objects = site(LINKS, CLOUDLETS, rules={"b": 1})
    tables = tables_of(aim_of([*objects, running("stuck", 1, "a", "at-a", "a b c")]))
    tables["e"].trouble = "no answer in time"
    rerouted = running("stuck", 1, "a", "at-a", "a e c")
    assert not list(converge(aim_of([*objects, rerouted]), tables))

    aim = aim_of([*objects, rerouted, running("newcomer", 2, "a", "at-a", "a b")])
    list(converge(aim, tables))
    assert sorted(each.state for each in next_step(aim, tables).outcomes.values()) == [
        "Programmed",
        "SwitchUnreachable",
    ]


def test_a_topology_that_cannot_be_used_keeps_the_rules_of_all_but_deleted_chains():
    objects, follower = site(LINKS, CLOUDLETS), Follower()
    stays, goes = running("stays", 1, "a", "at-a", "a b"), running("goes", 2, "a", "at-a", "a d")
    tables, expected = tables_of(aim_of([*objects, stays, goes], follower)), tables_of(aim_of([*objects, stays]))
    objects[0]["spec"]["ruleAccounting"] = "PerChain"
    list(converge(aim_of([*objects, stays], follower), tables))
    assert tables == expected
    assert "EdgeTopology default: spec.ruleAccounting" in follower.outcomes({})["default/stays"].message


def test_a_cloudlet_s_port_changes_hands_only_when_the_chain_that_left_no_longer_feeds_it():
    objects = site(LINKS, CLOUDLETS, rules={"c": 4})
    old = aim_of([*objects, running("leaver", 9, "b c", "at-c", "c e")])
    tables, (hops,) = tables_of(old), old.chains.values()
    del tables["c"].rules[hops[2].rule.selector]  # its way back is gone already, as in a full table
    after = running("leaver", 9, "b c", "also-at-c", "c e"), running("comer", 9, "d c", "at-c", "c d")
    network, new = inventory_of(objects).site.network, aim_of([*objects, *after])
    for _ in converge(new, tables):
        assert walk(network, tables, hops[0])[0] == {hops[0].rule.cookie}
    assert tables == tables_of(new)
