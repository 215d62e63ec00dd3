"""When the readiness gates of a drained chain's new pods open."""

import pytest

from chainsched.lifecycle.effects import Ungate
from chainsched.manifests.names import WHOLE_GATE
from tests.harness.builders import budget, chain, function, node
from tests.lifecycle.driving import Leader, tell

STARTED = ("ContainersReady", "True")


def opened(leader):
    return [each.pod.name for each in leader.step("c") if isinstance(each, Ungate)]


@pytest.fixture
def draining():
    """The first new pod has long been waiting, and the second has only just started."""
    leader = Leader(node("a"), function("f"), function("g"), chain("c", "f", "g"))
    # It selects every pod. The leader knows objects by their names alone, so it cannot have the chain's.
    leader.see(node("b"), node("a", unschedulable=True), budget("all", selector={}, minAvailable=2))
    leader.run(leader.step("c"), ready=False)
    first, second = new = list(leader.record("c").move.other.pod_names)
    tell(leader, first, STARTED)
    leader.seconds += 20
    assert opened(leader) == []
    tell(leader, second, STARTED)
    return leader, new


def test_gates_open_together_once_the_kubelet_is_done_with_the_last_pod(draining):
    leader, new = draining
    leader.seconds += 2
    assert opened(leader) == []
    leader.seconds += 1
    assert opened(leader) == new


def test_a_gate_that_was_left_shut_opens_at_once(draining):
    leader, (first, second) = draining
    tell(leader, first, (WHOLE_GATE, "True"), ("Ready", "True"))
    assert opened(leader) == [second]


def test_gates_open_at_once_when_the_old_pods_no_longer_serve(draining):
    leader, new = draining
    tell(leader, leader.record("c").booking.pod_names[0], ("Ready", "False"))
    assert opened(leader) == new
