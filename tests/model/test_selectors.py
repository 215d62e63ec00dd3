import pytest

from chainsched.model.selectors import NodeRules, NodeTerm, Requirement, Taint, Toleration

LABELS = {"zone": "east", "cores": "8"}
EAST, WEST = (Requirement("zone", "In", ("east",)),), (Requirement("zone", "In", ("west",)),)


@pytest.mark.parametrize(
    ("key", "operator", "values", "matches"),
    [
        ("zone", "In", ("west", "east"), True),
        ("absent", "In", ("",), False),
        ("zone", "NotIn", ("east",), False),
        ("absent", "NotIn", ("east",), True),
        ("zone", "Exists", (), True),
        ("zone", "DoesNotExist", (), False),
        ("cores", "Lt", ("10",), True),
        ("cores", "Gt", ("8",), False),
        ("zone", "Gt", ("1",), False),
        ("absent", "Lt", ("1",), False),
    ],
)
def test_requirements_mean_what_they_do_in_kubernetes(key, operator, values, matches):
    assert Requirement(key, operator, values).matches(LABELS) is matches


NODE_RULES = {
    "no rules allow any node": (NodeRules(), True),
    "one term of several is enough": (NodeRules(terms=(NodeTerm(WEST), NodeTerm(EAST))), True),
    "an empty term matches nothing": (NodeRules(terms=(NodeTerm(),)), False),
    "the selector must hold as well as a term": (NodeRules(WEST, (NodeTerm(EAST),)), False),
    "a field names the node": (NodeRules(terms=(NodeTerm((), (Requirement("metadata.name", "In", ("a",)),)),)), True),
}


@pytest.mark.parametrize(("rules", "allowed"), NODE_RULES.values(), ids=NODE_RULES)
def test_node_rules(rules, allowed):
    assert rules.allows("a", LABELS) is allowed


TOLERATIONS = {
    "same key and value": (Toleration("team", "Equal", "red"), True),
    "another value": (Toleration("team", "Equal", "blue"), False),
    "any value": (Toleration("team", "Exists"), True),
    "any taint": (Toleration("", "Exists"), True),
    "another key": (Toleration("zone", "Exists"), False),
    "another effect": (Toleration("team", "Exists", effect="NoExecute"), False),
}


@pytest.mark.parametrize(("toleration", "tolerated"), TOLERATIONS.values(), ids=TOLERATIONS)
def test_tolerations(toleration, tolerated):
    assert NodeRules(tolerations=(toleration,)).tolerates(Taint("team", "NoSchedule", "red")) is tolerated


def test_a_preference_needs_no_toleration():
    assert NodeRules().tolerates(Taint("team", "PreferNoSchedule"))
