"""The chart's whole life, with real Helm, on a control plane that starts without the CRDs."""

import json
import re
import shutil
from contextlib import closing

import pytest

from localcluster.binaries import binary
from localcluster.cluster import LocalCluster
from localcluster.errors import ClusterError
from localcluster.kind import kind_config
from localcluster.trial import CHART, NAMESPACE, Trial
from tests import harness
from tests.cluster.steps import SCR, event_reasons, expect_place, pod_uids
from tests.harness import ApiError, condition, wait_for
from tests.harness.builders import chain, function, node
from tests.install.charts import containers
from tests.install.replicas import Replica

ACCOUNT = f"system:serviceaccount:{NAMESPACE}:chainsched"
OFTEN = "--set=operator.rebalanceInterval=300ms"
CHAINS_CRD = "CustomResourceDefinition", "servicechainrequests.chainsched.io"


@pytest.fixture
def cluster():
    with LocalCluster() as plane, closing(harness.Cluster(plane)) as client:
        yield client
        assert client.refusals() == [], "nodes were given pods that did not fit"


def test_the_chart_installs_runs_upgrades_and_uninstalls(cluster, tmp_path):
    trial = Trial(kubeconfig=cluster.kubeconfig, kubectl_program=binary("kubectl"), helm_program=binary("helm"))
    for worker in kind_config()["nodes"][1:]:  # bare, as kind makes them
        cluster.apply(node(json.loads(worker["kubeadmConfigPatches"][0])["nodeRegistration"]["name"], cloudlet=False))
    trial.make_cloudlets()

    install_an_older_chart_and_upgrade(cluster, trial, tmp_path)
    check_the_pod_is_restricted(cluster)
    check_who_may_do_what(cluster)
    with pytest.raises(ClusterError, match="cannot be imported into the current release"):
        trial.helm("install", "second", CHART, "--set=crds.install=false")

    first, second = Replica(cluster), Replica(cluster)
    for replica in (first, second):
        replica.await_probes()
    check_the_examples_run(cluster, trial)
    check_a_rebalance(cluster, "one")
    assert cluster.get("Lease", "chainsched-scheduler", namespace=NAMESPACE)["spec"]["holderIdentity"]
    assert re.findall(r".*forbidden.*", first.log() + second.log()) == []

    # A rolling update: the new pod is Ready before an old one goes. Direct binding also takes away the scheduler's
    # roles, which could hide a gap in the operator's own.
    running = pod_uids(cluster, "broadcast")
    trial.install_chart(OFTEN, "--set=binding=direct")
    third = Replica(cluster)
    third.await_probes()
    for replica in (first, second):
        assert set(replica.stop().values()) == {0}
    wait_for(lambda: may(cluster, ACCOUNT, "list", "/services"), equals=False)
    assert may(cluster, ACCOUNT, "get", "/pods", "default")
    check_a_rebalance(cluster, "two")
    cluster.apply(function("late"))
    wait_for(lambda: condition(cluster.get("NetworkFunction", "late"), "Valid"))
    assert third.stop() == {"operator": 0}
    assert {json.loads(line)["level"] for line in third.log().splitlines()} == {"INFO"}, third.log()

    trial.helm("uninstall", "chainsched", "--namespace", NAMESPACE)
    left = trial.kubectl("get", "clusterroles,clusterrolebindings,deployments,crds", "-A", "-o", "name")
    assert {line.partition(".")[0] for line in left.split() if "chainsched" in line} == {"customresourcedefinition"}
    assert (cluster.status("broadcast")["phase"], pod_uids(cluster, "broadcast")) == ("Running", running)
    cluster.delete(SCR, "payments")
    assert cluster.find(SCR, "payments") is None, "no finalizer waits for the operator"
    trial.install_chart()
    assert cluster.status("broadcast")["phase"] == "Running"


def install_an_older_chart_and_upgrade(cluster, trial, tmp_path):
    older = shutil.copytree(CHART, tmp_path / "older")
    crd = older / "files" / "crds" / "servicechainrequests.yaml"
    crd.write_text(crd.read_text().replace("- scr\n", "- old\n"))
    trial.helm("install", "chainsched", older, "--namespace", NAMESPACE, "--create-namespace")
    assert cluster.get(*CHAINS_CRD)["spec"]["names"]["shortNames"] == ["old"]

    viewers = '--set-json=rbac.catalogueViewers=[{"kind": "User", "name": "reader"}]'
    notes = trial.install_chart(OFTEN, viewers, "--set=networkPolicy.enabled=true,dashboard.enabled=true")
    assert cluster.get(*CHAINS_CRD)["spec"]["names"]["shortNames"] == ["scr"]
    image = containers(cluster.get("Deployment", "chainsched", namespace=NAMESPACE))["kube-scheduler"]["image"]
    assert image.endswith(f":{cluster.request('GET', '/version')['gitVersion']}")
    assert image in notes


def check_the_pod_is_restricted(cluster):
    pod = cluster.get("Deployment", "chainsched", namespace=NAMESPACE)["spec"]["template"]
    pod["metadata"]["name"] = "trial"
    path = f"{cluster.path('Pod', namespace=NAMESPACE)}?dryRun=All"
    cluster.request("POST", path, pod)
    del pod["spec"]["securityContext"]["seccompProfile"]
    with pytest.raises(ApiError, match='violates PodSecurity "restricted'):
        cluster.request("POST", path, pod)


def may(cluster, user, verb, target, namespace=""):
    group, resource, *subresource = target.split("/")
    asked = {"verb": verb, "group": group, "resource": resource, "subresource": "".join(subresource)}
    review = {"spec": {"user": user, "resourceAttributes": asked | {"namespace": namespace}}}
    return cluster.request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", review)["status"]["allowed"]


def check_who_may_do_what(cluster):
    for role in ("admin", "edit", "view"):
        cluster.kubectl("create", "rolebinding", role, f"--clusterrole={role}", f"--user={role}")
    for user, role in (("platform", "chainsched-catalogue-editor"), ("global", "edit")):
        cluster.kubectl("create", "clusterrolebinding", user, f"--clusterrole={role}", f"--user={user}")
    chains, functions = "chainsched.io/servicechainrequests", "chainsched.io/networkfunctions"
    expected = {
        ("admin", "create", chains, "default"): True,
        ("edit", "create", chains, "default"): True,
        ("edit", "delete", chains, "default"): True,
        ("edit", "create", chains, "kube-public"): False,
        ("edit", "patch", f"{chains}/status", "default"): False,
        ("admin", "update", f"{chains}/status", "default"): False,
        ("view", "list", chains, "default"): True,
        ("view", "create", chains, "default"): False,
        ("global", "create", functions): False,
        ("global", "patch", "chainsched.io/edgetopologies"): False,
        ("reader", "list", functions): True,
        ("reader", "patch", functions): False,
        ("platform", "create", functions): True,
        ("platform", "patch", f"{functions}/status"): False,
        # The operator reads single objects only after a conflict, which this test cannot count on.
        (ACCOUNT, "get", chains, "default"): True,
        (ACCOUNT, "get", "/secrets", NAMESPACE): False,
        (ACCOUNT, "patch", "/nodes"): False,
        (ACCOUNT, "create", "/pods/exec", "default"): False,
        (ACCOUNT, "patch", functions): False,
        (ACCOUNT, "update", chains, "default"): False,
    }
    wait_for(lambda: {question: may(cluster, *question) for question in expected}, equals=expected)


def check_the_examples_run(cluster, trial):
    trial.apply_examples()
    trial.await_chains(60)
    expect_place(cluster, "broadcast", "london-gpu", "GPU")
    expect_place(cluster, "payments", "frankfurt-gpu", "GPU")
    expect_place(cluster, "telemetry", "paris-cpu")
    wait_for(lambda: condition(cluster.get("EdgeTopology", "default"), "Valid"))
    wait_for(lambda: "Scheduled" in {each["reason"] for each in cluster.list("Event")})


def check_a_rebalance(cluster, name):
    """A soft chain makes way for a hard one; then the hard one expires, and its pod is deleted."""
    soft, hard = f"soft-{name}", f"hard-{name}"
    cluster.apply(node(name, gpus=1), function(name, gpus=1), chain(soft, name, cloudlets=[name]))
    expect_place(cluster, soft, name, "GPU")
    cluster.apply(chain(hard, name, mode="Hard", cloudlets=[name]))
    expect_place(cluster, hard, name, "GPU")
    wait_for(lambda: "Moved" in event_reasons(cluster, soft))
    cluster.patch(SCR, hard, {"spec": {"lifetime": "1ms"}})
    wait_for(lambda: cluster.pods_of(hard), equals=[])
    cluster.delete(SCR, soft)
