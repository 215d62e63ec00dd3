"""What the chart renders for given values."""

import json
import subprocess

import pytest
import yaml

from chainsched import __version__
from chainsched.cli.run import run
from localcluster.binaries import binary
from localcluster.demo import project_crds
from localcluster.errors import ClusterError
from localcluster.schedulers import scheduler_config
from localcluster.trial import CHART
from tests.install.charts import DASHBOARD, EVERYTHING, alert_rules, containers, render

pytestmark = pytest.mark.cluster  # Helm is built with Go, as the control plane is

DEPLOYMENT = "Deployment", "chainsched"
SCHEMA = json.loads((CHART / "values.schema.json").read_bytes())["properties"]


def test_the_chart_passes_lint_and_has_the_package_s_version():
    result = subprocess.run([binary("helm"), "lint", "--strict", CHART], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert containers(render()[DEPLOYMENT])["operator"]["image"] == f"chainsched:{__version__}"


def test_the_chart_s_crds_are_those_in_crds_and_are_kept():
    rendered = {name: body for (kind, name), body in render().items() if kind == "CustomResourceDefinition"}
    for body in rendered.values():
        assert body["metadata"].pop("annotations") == {"helm.sh/resource-policy": "keep"}
        del body["metadata"]["labels"]
    expected = {
        body["metadata"]["name"]: body for body in (yaml.safe_load(path.read_bytes()) for path in project_crds())
    }
    assert rendered == expected, "run `make chart-crds`"
    assert "CustomResourceDefinition" not in {kind for kind, _ in render(crds={"install": False})}


@pytest.mark.parametrize(
    ("cluster_version", "given", "tag"),
    [
        pytest.param("v1.33.5-eks-113cf36", "", "v1.33.5", id="EKS"),
        pytest.param("v1.34.1+k3s1", "", "v1.34.1", id="k3s"),
        pytest.param("v1.32.9-gke.1072000", "", "v1.32.9", id="GKE"),
        pytest.param("v1.31.100", "", "v1.31.0", id="AKS with long-term support"),
        pytest.param("v1.32.101-akslts", "", "v1.32.0", id="the same with a suffix"),
        pytest.param("1.33", "", "v1.33.0", id="no patch"),
        pytest.param("v1.38.0-rc.1+rke2r1", "", "v1.38.0-rc.1", id="a vendor's build of a release candidate"),
        pytest.param("v1.34.1", "v1.34.0", "v1.34.0", id="a tag in the values wins"),
    ],
)
def test_the_scheduler_s_image_follows_the_cluster(cluster_version, given, tag):
    objects = render(kube_version=cluster_version, scheduler={"image": {"tag": given}})
    assert containers(objects[DEPLOYMENT])["kube-scheduler"]["image"] == f"registry.k8s.io/kube-scheduler:{tag}"


def test_every_flag_has_a_value_that_reaches_the_operator():
    values = {
        "arrivalPolicy": "online-plus",
        "rebalancePolicy": "ilp",
        "rebalanceDryRun": True,
        "logLevel": "debug",
        "rebalanceInterval": "0s",
        "rebalanceTimeLimit": "1m30s",
        "moveTimeout": "1.5m",
        "nodeGrace": "500ms",
        "reclaim": "fair-share",
        "holdTimeout": "5m",
        "leaseDuration": "20s",
        "maxMoves": 3,
        "apiQps": 0,
        "apiBurst": 2_000_000,
    }
    objects = render("--namespace=123", operator=values, extraArgs=["--extender-address=:1"])
    command, *arguments = containers(objects[DEPLOYMENT])["operator"]["args"]
    flags = {option.opts[0].removeprefix("--") for option in run.params} - {"kubeconfig", "context"}
    assert (command, {each[2:].partition("=")[0] for each in arguments}) == ("run", flags)
    assert values.keys() == SCHEMA["operator"]["properties"].keys()
    settings = run.make_context("run", arguments).params
    assert (settings["api_qps"], settings["api_burst"], settings["rebalance_interval_ns"]) == (0, 2_000_000, 0)
    assert settings["extender_address"] == ("127.0.0.1", 8888), "no value opens the extender to the network"
    assert objects[DEPLOYMENT]["metadata"]["namespace"] == settings["lease_namespace"] == "123"


@pytest.mark.parametrize("name", ["arrivalPolicy", "rebalancePolicy", "logLevel"])
def test_the_schema_offers_the_program_s_choices(name):
    (option,) = [each for each in run.params if each.name.replace("_", "") == name.lower()]
    assert {*SCHEMA["operator"]["properties"][name]["enum"]} == {*option.type.choices, None}


@pytest.mark.parametrize(
    ("values", "named"),
    [
        pytest.param({"replicaCount": 3}, "replicaCount", id="another chart's spelling"),
        pytest.param({"binding": "Direct"}, "binding", id="a mode in another case"),
        pytest.param({"operator": {"rebalanceInterval": "300"}}, "rebalanceInterval", id="a duration with no unit"),
        pytest.param({"operator": {"leaseDuration": "500ms"}}, "leaseDuration", id="less than the program takes"),
        pytest.param({"image": {"repository": "example.org:5000/a:1"}}, "repository", id="a tag in the repository"),
        pytest.param(
            {"prometheusRule": {"enabled": True, "disabledAlerts": ["NoLeader"]}}, "NoLeader", id="no such alert"
        ),
        pytest.param({"kube_version": "1.30.9"}, "kubeVersion", id="a cluster that is too old"),
    ],
)
def test_bad_values_are_refused_by_name(values, named):
    with pytest.raises(ClusterError, match=named):
        render(**values)


def test_the_scheduler_that_is_tested_and_measured_is_set_up_as_the_chart_s():
    charts = yaml.safe_load(render()["ConfigMap", "chainsched-scheduler"]["data"]["scheduler.yaml"])
    local = scheduler_config(extender="127.0.0.1:8888")
    for setting in ("extenders", "enableContentionProfiling"):
        assert local[setting] == charts[setting]


def test_direct_binding_has_no_scheduler_and_none_of_its_rights():
    objects = render(binding="direct")
    assert list(containers(objects[DEPLOYMENT])) == ["operator"]
    assert [name for _, name in objects if "scheduler" in name] == []


def test_the_optional_objects_select_the_pod_and_carry_the_files_unchanged():
    text = 'a: "b" {{ c }}\n# d'
    rules = {"enabled": True, "disabledAlerts": ["ChainschedSwitchNearlyFull"], "alertLabels": {"team": text}}
    labels = {"app.kubernetes.io/name": "other", "tier": "1"}
    objects = render(**EVERYTHING | {"prometheusRule": rules}, podLabels=labels, podAnnotations={"note": text})
    pod, service = objects[DEPLOYMENT]["spec"]["template"]["metadata"], objects["Service", "chainsched-metrics"]
    monitor, policy = (objects[kind, "chainsched"]["spec"] for kind in ("ServiceMonitor", "NetworkPolicy"))
    budget = objects["PodDisruptionBudget", "chainsched"]["spec"]
    for selector in (
        service["spec"]["selector"],
        policy["podSelector"]["matchLabels"],
        budget["selector"]["matchLabels"],
    ):
        assert selector.items() <= pod["labels"].items()
    assert (pod["labels"]["tier"], pod["annotations"]["note"]) == ("1", text)
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()

    (port,), (offered,) = containers(objects[DEPLOYMENT])["operator"]["ports"], service["spec"]["ports"]
    assert monitor["endpoints"][0]["port"] == offered["name"]
    assert offered["targetPort"] == port["name"] == policy["ingress"][0]["ports"][0]["port"]

    expected = [rule | {"labels": rule["labels"] | {"team": text}} for rule in alert_rules().values()]
    (group,) = objects["PrometheusRule", "chainsched"]["spec"]["groups"]
    assert group["rules"] == [rule for rule in expected if rule["alert"] not in rules["disabledAlerts"]]
    assert objects["ConfigMap", "chainsched-dashboard"]["data"] == {"chainsched.json": DASHBOARD.read_text()}


def test_the_file_of_values_shows_every_value():
    def missing(schema, values):
        for name, inner in schema.get("properties", {}).items():
            yield from missing(inner, values[name]) if name in values else [name]

    shown = yaml.safe_load((CHART / "values.yaml").read_bytes())
    assert list(missing({"properties": SCHEMA}, shown)) == ["global", "enabled"]  # which a parent chart sets


def test_a_value_left_empty_is_refused_by_name_or_does_no_harm():
    """Helm drops a key whose value is null, as it is when the lines below it are commented out."""
    flows = {"enabled": True, "switches": {"london": "tcp:192.0.2.1"}}
    defaults = yaml.safe_load((CHART / "values.yaml").read_bytes())
    chosen = EVERYTHING | {"flows": flows}
    cases = [(name, {name: None}) for name in defaults] + [
        (key, {name: values | {key: None}}) for name, values in chosen.items() for key in defaults[name]
    ]
    failures = {}
    for name, values in cases:
        try:
            render(**chosen | values)
        except ClusterError as error:
            failures[name] = str(error)
    assert "apiServerPorts" in failures  # the policy would cut the operator off from the API server
    assert {name: said for name, said in failures.items() if f"missing property '{name}'" not in said} == {}
