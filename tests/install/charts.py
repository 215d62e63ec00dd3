"""Rendering the chart with real Helm and no cluster."""

import json
import subprocess

import yaml

from localcluster.binaries import binary
from localcluster.errors import ClusterError
from localcluster.trial import CHART

ALERTS = CHART / "files" / "alerts.yaml"
DASHBOARD = CHART / "files" / "dashboard.json"
EVERYTHING = {name: {"enabled": True} for name in ("serviceMonitor", "prometheusRule", "dashboard", "networkPolicy")}


def render(*options, kube_version="1.37.0", **values):
    """The objects by kind and name."""
    command = [binary("helm"), "template", "release", CHART, f"--kube-version={kube_version}", "--values=-", *options]
    result = subprocess.run(command, input=json.dumps(values), capture_output=True, text=True)
    if result.returncode:
        raise ClusterError(result.stderr)
    objects = filter(None, yaml.load_all(result.stdout, yaml.CSafeLoader))
    return {(each["kind"], each["metadata"]["name"]): each for each in objects}


def containers(deployment):
    return {each["name"]: each for each in deployment["spec"]["template"]["spec"]["containers"]}


def alert_rules():
    return {rule["alert"]: rule for group in yaml.safe_load(ALERTS.read_bytes())["groups"] for rule in group["rules"]}
