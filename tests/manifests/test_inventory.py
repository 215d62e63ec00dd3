import pytest

from chainsched.errors import InputError
from chainsched.manifests.building import book, build_pod
from chainsched.manifests.documents import Document
from chainsched.manifests.inventory import take_inventory
from chainsched.manifests.status import write_record
from chainsched.model.bookings import Phase, Record
from chainsched.model.chains import Accelerator
from tests.harness.builders import chain, function, node, pod, topology

SITE = node("a"), function("firewall")


def inventory(*bodies, **options):
    return take_inventory([Document(body, f"f:{line}") for line, body in enumerate(bodies, 1)], **options)


def with_metadata(body, **fields):
    return body | {"metadata": body["metadata"] | fields}


def running(**spec):
    """A chain of one CPU on node a, and its pod, as a cluster would list them."""
    body = with_metadata(chain("old", "firewall", **spec), uid="u")
    before = inventory(*SITE, body)
    site, (asked,) = before.site, before.waiting
    booking = book(site, asked, body["spec"], site.placement(asked, 0, Accelerator.CPU))
    built = build_pod(site, booking, 0)
    built["spec"]["nodeName"] = "a"
    return body | {"status": write_record(Record(Phase.RUNNING, booking, admitted_ns=10**18))}, built


CHAIN, POD = running()
BY_HAND = chain("old", "firewall") | {"status": {"phase": "Running", "cloudlet": "a", "accelerator": "CPU"}}
# The objects; then the millicores in use, the kept chains and those to place.
CASES = {
    "a bound pod counts": ([pod("p", node="a", cpu=3)], 3000, [], []),
    "an unbound pod does not": ([pod("p", cpu=3)], 0, [], []),
    "nor a finished one": ([pod("p", node="a", cpu=3) | {"status": {"phase": "Succeeded"}}], 0, [], []),
    "nor one on another node": ([pod("p", node="z", cpu=3)], 0, [], []),
    "the same pod twice counts once": ([pod("p", node="a", cpu=3), pod("p", node="a", cpu=2)], 2000, [], []),
    "a running chain without its pod": ([CHAIN], 1000, ["old"], []),
    "a running chain and its pod count once": ([POD, CHAIN], 1000, ["old"], []),
    "also with the UID tidied away": ([POD, with_metadata(CHAIN, uid=None)], 1000, ["old"], []),
    "a status written by hand": ([BY_HAND, POD], 1000, ["old"], []),
    "a pod whose chain is not given": ([POD], 1000, [], []),
    "a chain being deleted": ([with_metadata(CHAIN, deletionTimestamp="2026-01-01T00:00:00Z"), POD], 1000, [], []),
    "a running chain applied again": ([CHAIN, chain("old", "firewall"), POD], 1000, ["old"], []),
    "a renamed copy of a running chain": ([CHAIN, with_metadata(CHAIN, name="new")], 1000, ["old"], ["new"]),
    "a Pending chain": ([chain("c", "firewall") | {"status": {"phase": "Pending"}}], 0, [], ["c"]),
    "an Expired chain": ([chain("c", "firewall") | {"status": {"phase": "Expired"}}], 0, [], []),
    "an empty namespace is the default": ([chain("c", "firewall"), chain("c", "firewall", namespace="")], 0, [], ["c"]),
    "one name in two namespaces": ([chain("c", "firewall"), chain("c", "firewall", namespace="b")], 0, [], ["c", "c"]),
    "a core kind that is not read": (
        [{"apiVersion": "v1", "kind": each} for each in ("Service", "PodTemplate")],
        0,
        [],
        [],
    ),
    "another project's kind": ([function("f", delay="soon") | {"apiVersion": "example.org/v1"}], 0, [], []),
}


@pytest.mark.parametrize(("bodies", "used", "kept", "waiting"), CASES.values(), ids=CASES)
def test_what_is_charged_kept_and_placed(bodies, used, kept, waiting):
    found = inventory(*SITE, *bodies)
    assert 4000 - found.ledger.left("a")["cpu"] == used
    assert ([each.chain.name for each in found.kept], [each.name for each in found.waiting]) == (kept, waiting)


def test_the_last_version_wins_in_the_place_of_the_first():
    found = inventory(chain("x", "f", rate=1), chain("y", "f", rate=2), chain("x", "f", rate=3))
    assert [each.packet_rate for each in found.waiting] == [3, 2]


def test_an_edited_chain_is_kept_on_its_old_terms_with_a_warning():
    found = inventory(*SITE, CHAIN, chain("old", "firewall", rate=5))
    assert found.kept[0].chain.packet_rate == 100_000
    assert found.warnings == ["default/old is kept as it was admitted; its spec has changed since"]


def test_a_chain_whose_node_is_taken_away_is_placed_anew():
    found = inventory(node("b"), function("firewall"), CHAIN, POD)
    assert ([each.name for each in found.waiting], found.kept) == (["old"], [])
    assert "it ran on a" in found.warnings[0]


def test_a_lifetime_counts_from_admission():
    assert inventory(*SITE, running(lifetime="1s")[0]).departures_ns == {"u": 10**18 + 10**9}


def test_a_rejected_chain_keeps_its_reason():
    said = {"type": "Admitted", "status": "False", "reason": "DelayBound", "message": "too far"}
    (closed,) = inventory(
        *SITE, chain("c", "firewall") | {"status": {"phase": "Rejected", "conditions": [said]}}
    ).closed
    assert (closed.request.name, closed.reason, closed.message) == ("c", "DelayBound", "too far")


GOOD = chain("c", "firewall")
ERRORS = {
    "an unknown kind": (GOOD | {"kind": "ServiceChain"}, "did you mean ServiceChainRequest"),
    "an unknown version": (GOOD | {"apiVersion": "chainsched.io/v1"}, "apiVersion: must be chainsched.io/v1alpha1"),
    "no group": (GOOD | {"apiVersion": "v1alpha1"}, "apiVersion: must be chainsched.io/v1alpha1"),
    "a kind in lower case": (node("a") | {"kind": "node"}, "did you mean Node"),
    "a kind in the plural": (pod("p") | {"kind": "Pods"}, "did you mean Pod"),
    "a kind with a full stop": (node("a") | {"kind": "Node."}, "kind: may have only ASCII"),
    "misspelt metadata": (with_metadata(GOOD, namepsace="b"), "metadata.namepsace: .*did you mean namespace"),
    "no metadata": (GOOD | {"metadata": None}, "f:1: ServiceChainRequest: metadata: is required"),
    "no spec": (function("f") | {"spec": None}, "NetworkFunction f: spec: is required"),
    "a bare true for a label": (node("a", labels={"chainsched.io/cloudlet": True}), "Node a: metadata.labels.* quotes"),
    "junk for memory": (node("a", memory="16GB"), "status.capacity.memory: '16GB' is not a quantity"),
    "a link to nowhere": (topology(("a", "b", "1ms"), switches=[{"name": "a"}]), r"links\[0\].to: 'b' is not in"),
}


@pytest.mark.parametrize(("body", "message"), ERRORS.values(), ids=ERRORS)
def test_a_malformed_object_is_named(body, message):
    with pytest.raises(InputError, match=message):
        inventory(body)


def test_malformed_objects_are_reported_together_even_if_overridden():
    with pytest.raises(InputError, match=r"^(f:\d+: .*\n){10}and 2 more$"):
        inventory(*[chain("c")] * 12, GOOD)


def test_in_a_cluster_a_malformed_object_stops_only_what_needs_it():
    found = inventory(*SITE, function("bad", delay="soon"), chain("x", "bad"), chain("y"), GOOD | {"new": 1}, live=True)
    needy, sound = found.waiting
    assert (found.site.fault(needy).reason, found.site.fault(sound)) == ("InvalidFunction", None)
    assert [(each.request.name, each.reason) for each in found.closed] == [("y", "InvalidSpec")]


def mutations(value):
    """The value with each of its parts in turn replaced by something of another type."""
    yield from (None, True, -1, 1.5, "", "x\n", [], [None], {}, {"x": []})
    if isinstance(value, dict):
        yield from (value | {key: other} for key, each in value.items() for other in mutations(each))
    elif isinstance(value, list):
        yield from ([other, *value[1:]] for each in value[:1] for other in mutations(each))


@pytest.mark.parametrize(
    "body", [node("a"), function("firewall", gpus=1), topology(("a", "b", "1ms")), CHAIN, POD], ids=lambda b: b["kind"]
)
def test_no_field_of_the_wrong_type_gets_past_as_another_exception(body):
    refused = 0
    for mutant in (
        body | {key: other} for key in body.keys() - {"apiVersion", "kind"} for other in mutations(body[key])
    ):
        try:
            inventory(*SITE, mutant)
        except InputError:
            refused += 1
    assert refused > 20
