"""In a burst, direct binding makes pods with their node set, but only where nothing could enlarge them."""

import json

import pytest

from localcluster.processes import LOOPBACK, free_port
from tests.cluster.steps import settle
from tests.harness import wait_for
from tests.harness.builders import chain, function, node

LIMIT_RANGE = {
    "apiVersion": "v1",
    "kind": "LimitRange",
    "metadata": {"name": "defaults", "namespace": "default"},
    "spec": {"limits": [{"type": "Container", "defaultRequest": {"memory": "3Gi"}}]},
}


def webhook():
    hook = {
        "name": "inject.example.org",
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "clientConfig": {"url": f"https://{LOOPBACK}:{free_port()}"},
        "objectSelector": {"matchLabels": {"inject": "yes"}},
        "rules": [{"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}],
    }
    kind = {"apiVersion": "admissionregistration.k8s.io/v1", "kind": "MutatingWebhookConfiguration"}
    return kind | {"metadata": {"name": "inject"}, "webhooks": [hook]}


@pytest.mark.parametrize(
    ("mutators", "shortcut"),
    [
        pytest.param(list, True, id="nothing changes pods"),
        pytest.param(lambda: [LIMIT_RANGE], False, id="a LimitRange"),
        pytest.param(lambda: [webhook()], False, id="a webhook"),
    ],
)
def test_a_burst_fills_a_node_and_no_more(cluster, operator, proxy, mutators, shortcut):
    cluster.apply(node("n", cpu="32", memory="64Gi"), function("f"), *mutators())
    running = operator(kubeconfig=proxy.kubeconfig)
    backlog = proxy.hold(method="PUT", path="requests/.*/status")
    lost = proxy.lose_answer(method="POST", path="/pods$", times=3)
    cluster.apply(*(chain(f"c{number}", "f") for number in range(24)), workers=8)
    wait_for(lambda: backlog.hits >= 16 and running.metrics().total("chainsched_chains") == 24)
    backlog.release()
    settle(cluster, running, timeout=60)
    assert any("nodeName" in json.loads(each.body)["spec"] for each in proxy.writes("/pods$")) == shortcut
    assert lost.hits == 3
