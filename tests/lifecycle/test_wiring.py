"""Readiness that includes the wiring, and old pods that stay until the traffic has turned."""

import pytest

from chainsched.lifecycle.effects import Evict
from chainsched.manifests.interfaces import WIRED
from tests.harness.builders import chain, function, node
from tests.lifecycle.driving import Leader, tell

WIRED_FUNCTION = function("f", interfaces={"in": "in0", "out": "out0"})


def pod_of(leader, *, moving=False):
    record = leader.record("c")
    return (record.move.other if moving else record.booking).pod_names[0]


def reason(leader, type_):
    leader.step("c")
    found = leader.record("c").condition(type_)
    return found and found.reason


def programmed(cloudlet, state="Programmed"):
    return "Programmed", str(state == "Programmed"), state, f"Takes ip at s through {cloudlet}: its rules"


def test_a_pod_that_is_not_wired_says_why_at_once_and_one_that_hears_from_no_agent_says_so_later():
    leader = Leader(node("a"), WIRED_FUNCTION, chain("c", "f"))
    tell(leader, pod_of(leader), ("Ready", "False"), podIP="192.0.2.1")
    assert reason(leader, "Ready") == "PodsStarting"
    leader.seconds += 10
    assert reason(leader, "Ready") == "NoAgent"
    tell(leader, pod_of(leader), ("Ready", "True"), (WIRED, "False", "NoUplink", "it has no carrier"))
    assert reason(leader, "Ready") == "NoUplink"
    tell(leader, pod_of(leader), (WIRED, "True", "Serving"))
    assert reason(leader, "Ready") == "PodsReady"


@pytest.fixture
def moved():
    """From a to b, but for the switches."""
    leader = Leader(node("a"), function("f"), chain("c", "f"))
    tell(leader, "c", programmed("a"))
    leader.see(node("b"), node("a", taints=[{"key": "leave", "effect": "NoExecute"}]))
    leader.run(leader.step("c"))
    assert (leader.step("c"), leader.record("c").booking.placement.cloudlet) == ([], "b")
    return leader


def test_old_pods_stay_until_the_switches_have_turned_also_across_a_restart(moved):
    moved.seconds += 6
    assert reason(moved, "UpToDate") == "TrafficNotTurned"
    moved.restart()
    tell(moved, "c", programmed("b", "Updating"))
    assert moved.step("c") == []
    tell(moved, "c", programmed("b"))
    assert [type(each) for each in moved.step("c")] == [Evict]


def test_switches_that_never_turn_hold_old_pods_no_longer_than_a_move_may_take(moved):
    moved.seconds += 120
    assert [type(each) for each in moved.step("c")] == [Evict]


def test_in_an_edit_the_old_pod_stays_until_the_agent_has_turned():
    leader = Leader(node("a"), WIRED_FUNCTION, chain("c", "f"))
    tell(leader, old := pod_of(leader), (WIRED, "True", "Serving"))
    leader.see(chain("c", "f", rate=50_000))
    leader.run(leader.step("c"))
    assert (leader.step("c"), pod_of(leader, moving=True)) == ([], old)
    tell(leader, old, (WIRED, "True", "Standby"))
    assert [each.pod.name for each in leader.step("c")] == [old]
