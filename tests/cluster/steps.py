"""What many cluster tests say."""

import json
from urllib.request import urlopen

from tests.harness import condition, wait_for
from tests.harness.audit import unrest

SCR = "ServiceChainRequest"


def core(kind, **spec):
    return {"apiVersion": "v1", "kind": kind, "metadata": {"name": "rule", "namespace": "default"}, "spec": spec}


def quota(cluster, hard):
    """Returns once it is in force."""
    cluster.apply(core("ResourceQuota", hard=hard))
    wait_for(lambda: cluster.get("ResourceQuota", "rule")["status"]["hard"], equals=hard)


def settle(cluster, operator=None, **options):
    wait_for(lambda: unrest(cluster, operator), equals=[], what="the cluster to settle", **options)


def expect_phases(cluster, **phases):
    wait_for(cluster.phases, equals=phases)


def expect_reason(cluster, chain, reason, *, of="Admitted"):
    """Wait for a condition to give that reason, and return its message."""
    seen = []

    def current_reason():
        seen.append(condition(cluster.get(SCR, chain, namespace="default"), of))
        return seen[-1]["reason"]

    wait_for(current_reason, equals=reason)
    return seen[-1]["message"]


def expect_place(cluster, chain, cloudlet, accelerator="CPU"):
    """Wait for the chain to run there, with any move over."""

    def place():
        status = cluster.status(chain)
        return status["phase"], status["cloudlet"], status["accelerator"], "move" in status

    wait_for(place, equals=("Running", cloudlet, accelerator, False))


def pod_uids(cluster, chain):
    return {pod["metadata"]["uid"] for pod in cluster.pods_of(chain)}


def event_reasons(cluster, chain):
    return [each["reason"] for each in cluster.list("Event") if each["involvedObject"]["name"] == chain]


def call(operator, verb, body):
    """One of the extender's verbs."""
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    with urlopen(f"http://{operator.extender_address}/{verb}", data, timeout=10) as answer:
        return json.load(answer)


def catch_up(cluster):
    """Returns once the operator has decided on something applied after all that went before."""
    marker = {"functions": [{"name": "no-such-function"}], "packetRate": 1}
    cluster.create(
        {"apiVersion": "chainsched.io/v1alpha1", "kind": SCR, "metadata": {"name": "marker"}, "spec": marker}
    )
    expect_reason(cluster, "marker", "UnknownFunction")
    cluster.delete(SCR, "marker")
