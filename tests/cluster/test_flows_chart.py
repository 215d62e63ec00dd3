"""What the chart renders for `chainsched flows`."""

import pytest
import yaml

from localcluster.errors import ClusterError
from tests.install.charts import EVERYTHING, containers, render

NAME = "chainsched-flows"
SWITCHES = {"no": "ssl:192.0.2.1:6640", "1": "tcp:[2001:db8::1]", "b": "tcp:switch.example"}


def test_nothing_is_rendered_unless_it_is_enabled():
    assert [name for _, name in render(**EVERYTHING) if "flows" in name] == []


def test_the_pod_gets_its_switches_and_keys_and_is_scraped_but_not_taken_for_an_operator():
    objects = render(**EVERYTHING, flows={"enabled": True, "switches": SWITCHES, "tlsSecret": "keys"})
    pod, container = objects["Deployment", NAME]["spec"]["template"], containers(objects["Deployment", NAME])["flows"]
    assert yaml.safe_load(objects["ConfigMap", NAME]["data"]["switches.yaml"]) == SWITCHES
    assert {"name": "tls", "secret": {"secretName": "keys"}} in pod["spec"]["volumes"]
    folders = {each.partition("=")[2].rpartition("/")[0] for each in container["args"] if "=/" in each}
    assert folders == {each["mountPath"] for each in container["volumeMounts"]}

    labels, service = pod["metadata"]["labels"].items(), objects["Service", NAME]
    assert service["spec"]["selector"].items() <= labels
    assert not objects["Deployment", "chainsched"]["spec"]["selector"]["matchLabels"].items() <= labels
    monitored = objects["ServiceMonitor", "chainsched"]["spec"]["selector"]["matchLabels"]
    assert monitored.items() <= service["metadata"]["labels"].items()
    (egress,) = objects["NetworkPolicy", NAME]["spec"]["egress"]
    assert {each["port"] for each in egress["ports"]} == {53, 443, 6443, 6640, 6653}


@pytest.mark.parametrize(
    ("values", "named"),
    [
        pytest.param({}, "switches", id="no switches"),
        pytest.param({"switches": {"london": "192.0.2.1"}}, "london", id="an address with no method"),
        pytest.param({"switches": SWITCHES}, "flows.tlsSecret", id="TLS with no keys"),
    ],
)
def test_bad_values_are_refused_by_name(values, named):
    with pytest.raises(ClusterError, match=named):
        render(flows={"enabled": True} | values)
