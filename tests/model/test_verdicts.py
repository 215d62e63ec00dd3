import pytest

from chainsched.model.selectors import NodeRules, Requirement, Taint
from chainsched.model.verdicts import why_refused
from tests.builders import chain, cloudlet, function, ledger, network

LINE = network(("s", "m", 1), ("m", "d", 1), rules={"m": 0, "island": None})
HERE = cloudlet("a", switch="s")
CASES = {
    "an unknown function": ([HERE], chain("c", "nat"), "UnknownFunction", "there is no NetworkFunction 'nat'"),
    "an unknown switch": (
        [HERE],
        chain("c", ends="sz"),
        "UnknownSwitch",
        "destination: the EdgeTopology has no switch 'z'",
    ),
    "hard with no GPU function": ([HERE], chain("c", hard=True), "NoGPUFunction", "has a GPU variant: firewall"),
    "no cloudlets": ([], chain("c"), "NoCloudlets", "no node is labelled chainsched.io/cloudlet=true"),
    "an island": ([HERE], chain("c", ends=("s", "island")), "Unreachable", "1 has no route from s to island"),
    "no switch label": ([cloudlet("a")], chain("c", ends="ss"), "Unreachable", "label that names a known switch"),
    "too far": ([HERE], chain("c", ends="sd", max_delay_ms=3), "DelayBound", "1 exceeds maxDelay 3ms (best 4ms)"),
    "a full switch": ([HERE], chain("c", ends="sd"), "SwitchFull", "1 is behind full switch m"),
    "outside the set": (
        [HERE],
        chain("c", "nids", hard=True, cloudlets=["z"]),
        "AffinityMismatch",
        "1 is outside the affinity set",
    ),
    "a taint": (
        [cloudlet("a", taints=(Taint("team", "NoSchedule", "red"),))],
        chain("c"),
        "UntoleratedTaint",
        "1 has untolerated taint team=red:NoSchedule",
    ),
    "the nearest miss gives the reason": (
        [cloudlet("a", cordoned=True), cloudlet("b", cpu=500), cloudlet("c", cpu=900)],
        chain("c"),
        "InsufficientCapacity",
        "0/3 cloudlets fit: 1 is cordoned, 2 have too little free cpu (needs 1, most free 900m)",
    ),
    "both accelerators are accounted for": (
        [cloudlet("a")],
        chain("c", "nids", max_delay_ms=1),
        "InsufficientCapacity",
        "on a GPU, 1 has too little free nvidia.com/gpu (needs 1, most free 0); "
        "on a CPU, 1 exceeds maxDelay 1ms (best 2ms)",
    ),
    "a near node with no GPU does not hide that the GPU is too far": (
        [HERE, cloudlet("g", switch="d", gpus=1)],
        chain("c", "nids", ends="ss", hard=True, max_delay_ms=3),
        "DelayBound",
        "1 has no nvidia.com/gpu, 1 exceeds maxDelay 3ms (best 5ms)",
    ),
    "many causes are cut short": (
        [cloudlet(f"n{number}", taints=(Taint(f"t{number}", "NoSchedule"),)) for number in range(9)],
        chain("c"),
        "UntoleratedTaint",
        "t5:NoSchedule, 3 more for other reasons",
    ),
    "it fits, so the policy declined": ([HERE], chain("c"), "PricedOut", "traffic for what they take"),
}


@pytest.mark.parametrize(("cloudlets", "asked", "reason", "ending"), CASES.values(), ids=CASES)
def test_a_refusal_names_its_cause(cloudlets, asked, reason, ending):
    refusal = why_refused(ledger(*cloudlets, network=LINE), asked)
    assert (refusal.reason, refusal.message[-len(ending) :]) == (reason, ending)


def test_one_function_that_shuns_a_node_keeps_the_chain_off_it():
    picky = function("picky", node_rules=NodeRules((Requirement("sriov", "Exists"),)))
    books = ledger(HERE, functions=[function("firewall"), picky])
    assert why_refused(books, chain("c", "firewall", "picky")).reason == "NodeSelectorMismatch"
