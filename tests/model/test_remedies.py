from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chainsched.model import changes
from chainsched.model.chains import Affinity
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.prospects import prospects
from chainsched.model.remedies import remedies
from chainsched.model.selectors import Requirement, Taint
from tests.audit import audit
from tests.builders import chain, cloudlet, ledger, network, occupy, workloads


def busy(books, *arguments, **resources):
    occupy(books, *arguments, **resources)
    return books


def line(**rules):
    return ledger(cloudlet("e", switch="c"), network=network(("a", "b", 1), ("b", "c", 1), rules=rules))


def ring(**rules):
    links = ("a", "b", 1), ("b", "c", 1), ("a", "d", 3), ("d", "c", 3)
    return ledger(cloudlet("e", switch="c"), network=network(*links, rules=rules))


ACROSS = chain("x", ends=("a", "c"), max_delay_ms=5)
CORDON = Taint("node.kubernetes.io/unschedulable", "NoSchedule")
CASES = {
    "too far": (line(), chain("x", ends=("a", "c"), max_delay_ms=3), ["raise spec.maxDelay to 4ms"]),
    "short of CPU, least so on b": (
        ledger(cloudlet("a", cpu=500), cloudlet("b", cpu=900)),
        chain("x"),
        ["add or free 100m cpu on b", "lower spec.packetRate to 90000"],
    ),
    "overdrawn, so no rate would do": (
        busy(ledger(cloudlet("a")), "a", cpu=5000),
        chain("x"),
        ["add or free 2 cpu on a"],
    ),
    "the GPU is taken, and the next goes where there is one": (
        busy(ledger(cloudlet("a"), cloudlet("b", gpus=1)), "b", gpus=1),
        chain("x", "nids", hard=True),
        ["add or free 1 nvidia.com/gpu on b", "set spec.affinity.mode to Soft"],
    ),
    "Hard with nothing to accelerate": (
        ledger(cloudlet("a")),
        chain("x", hard=True),
        ["set spec.affinity.mode to Soft"],
    ),
    "the free GPU is outside the set": (
        ledger(cloudlet("a", gpus=1)),
        chain("x", "nids", affinity=Affinity(True, frozenset("z"), (Requirement("zone", "Exists"),))),
        ["set spec.affinity.mode to Soft", "add a to spec.affinity.cloudlets and remove spec.affinity.selector"],
    ),
    "a cordon and its taint are one change": (
        ledger(cloudlet("a", cordoned=True, taints=(CORDON,))),
        chain("x"),
        ["uncordon a"],
    ),
    "tainted or not Ready": (
        ledger(cloudlet("a", taints=(Taint("lab", "NoSchedule", "1"),)), cloudlet("b", ready=False)),
        chain("x"),
        ["bring b back to Ready", "tolerate lab=1:NoSchedule in NetworkFunction firewall"],
    ),
    "both legs need a rule at the cloudlet's switch": (line(c=0), ACROSS, ["allow 2 more rules on switch c"]),
    "a longer bound lets it round a full switch": (
        ring(b=0),
        ACROSS,
        ["allow 1 more rule on switch b", "raise spec.maxDelay to 8ms"],
    ),
    "a detour spares one of two full switches": (
        ring(a=0, b=0),
        chain("x", ends=("a", "c")),
        ["allow 1 more rule on switch a"],
    ),
    "an unknown function has no remedy": (line(), chain("x", "missing"), []),
}


@pytest.mark.parametrize(("books", "request_", "expected"), CASES.values(), ids=CASES)
def test_the_smallest_changes_are_named(books, request_, expected):
    assert [" and ".join(map(str, each.changes)) for each in remedies(books, request_, detours=True)] == expected


def test_a_policy_that_takes_no_detours_is_offered_none():
    (remedy,) = remedies(ring(b=0), ACROSS, detours=False)
    assert remedy.changes == (changes.AddRules("b", 1),)


def one_step_less(change):
    match change:
        case changes.RaiseMaxDelay():
            return [replace(change, to_ns=change.to_ns - 1)]
        case changes.LowerPacketRate():
            return [replace(change, to=change.to + 1)]
        case changes.AddResource() | changes.AddRules():
            return [replace(change, amount=change.amount - 1)]
    return []


@settings(max_examples=60)
@given(workloads(most=10), st.booleans())
def test_a_remedy_makes_the_chain_fit_and_nothing_less_does(workload, detours):
    site, chains = workload
    books = Ledger(site)
    for each in chains:
        fitting = list(fitting_placements(books, each, detours=detours))
        said = {option.placement for option in prospects(books, each, detours=detours) if not option.refusal}
        assert said == set(fitting)
        if fitting:
            books.admit(each, fitting[0])
            continue
        found = remedies(books, each, detours=detours)
        assert found or (site.link_delays_ns(each) >= 2**60).all()
        for remedy in found:
            changed, request = changes.after(remedy.changes, books, each)
            changed.admit(request, remedy.placement)
            if not any(isinstance(change, changes.Tolerate) for change in remedy.changes):  # the audit knows no taints
                audit(changed.site, [(held.chain, held.placement) for held in changed.admissions.values()])
            for change in remedy.changes:
                less = [other for other in remedy.changes if other != change] + one_step_less(change)
                changed, request = changes.after(less, books, each)
                assert changed.check(request, remedy.placement), f"more than is needed: {change}"
