"""A short soak, and proof that its auditor can fail. `make soak` runs the long one."""

from tests.harness.builders import chain, node, pod, topology
from tests.harness.history import Auditor
from tests.harness.soak import Soak


def test_no_promise_is_broken_in_a_storm(cluster):
    soak = Soak(cluster, seed=1)
    soak.run(300, per_spell=150)
    assert soak.auditor.checked > 600


def test_the_auditor_sees_an_overcommit_that_lasts_one_event_and_a_chain_that_is_lost():
    def event(body, type_="MODIFIED", **fields):
        metadata = body["metadata"] | {"uid": body["metadata"]["name"], "ownerReferences": [{"uid": "owner"}]}
        return 0, body["kind"], type_, body | {"metadata": metadata} | fields

    booking = {"pods": [{"name": "p", "requests": {"cpu": "1001m"}}]}
    placed = {"phase": "Placed", "cloudlet": "n", "booking": booking, "route": {"ingress": ["a"], "egress": ["a"]}}
    large = pod("p", node="n", cpu="2")
    events = [
        event(node("n", cpu="1")),
        event(topology(rules={"a": 1}, ruleAccounting="PerLeg")),
        event(large, status={}),
        event(large, "DELETED"),
        event(chain("c", "f"), status=placed),
        event(chain("c", "f"), status={"phase": "Pending", "conditions": [{"message": "why"}]}),
    ]
    found = Auditor().replay(events, calm=True)
    expected = ["the pods on n are over", "the statuses on n are over", "switch a holds 2 of 1", "c was lost"]
    assert [part in each for part, each in zip(expected, found, strict=True)] == [True] * 4
