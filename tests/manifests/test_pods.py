"""What a pod requests, and the pods that are built for a chain."""

from dataclasses import replace

import pytest

from chainsched.manifests.building import book, build_pod, pod_names
from chainsched.manifests.catalogue import read_function
from chainsched.manifests.pods import read_pod
from chainsched.model.chains import Accelerator
from chainsched.model.network import Route
from tests.builders import GPU, chain, cloudlet, ledger
from tests.harness.builders import container, function, pod


def sidecar(cpu):
    return container("sidecar", cpu=cpu, restartPolicy="Always")


def sized(**resources):
    return container() | {"resources": resources}


# The pod spec, its millicores, and its millicores with one more CPU for traffic.
SPECS = {
    "no requests": ({"containers": [container()]}, 0, 1000),
    "containers add up": ({"containers": [container(cpu="100m"), container("b", cpu="0.2")]}, 300, 1300),
    "a limit stands in for the request": ({"containers": [sized(limits={"cpu": 2})]}, 2000, 3000),
    "a request under its limit": ({"containers": [sized(requests={"cpu": "100m"}, limits={"cpu": 1})]}, 100, 1100),
    "null resources": ({"containers": [container() | {"resources": None}]}, 0, 1000),
    "a large init container": (
        {"containers": [container(cpu=1)], "initContainers": [container("i", cpu=3)]},
        3000,
        3000,
    ),
    "an init container that traffic outgrows": (
        {"containers": [container(cpu=1)], "initContainers": [container("i", cpu="1.5")]},
        1500,
        2000,
    ),
    "a sidecar before an init container": (
        {"containers": [container(cpu=1)], "initContainers": [sidecar(1), container("i", cpu=3)]},
        4000,
        4000,
    ),
    "a sidecar after an init container": (
        {"containers": [container(cpu=2)], "initContainers": [container("i", cpu="2.5"), sidecar(1)]},
        3000,
        4000,
    ),
    "overhead": ({"containers": [container(cpu=1)], "overhead": {"cpu": "250m"}}, 1250, 2250),
    "a pod-level request": ({"containers": [container(cpu=1)], "resources": {"requests": {"cpu": 3}}}, 3000, 4000),
    "a pod-level limit alone": ({"containers": [container()], "resources": {"limits": {"cpu": 3}}}, 3000, 4000),
    "a pod-level limit over requests": (
        {"containers": [container(cpu=1)], "resources": {"limits": {"cpu": 3}}},
        1000,
        2000,
    ),
}


@pytest.mark.parametrize(("spec", "cpu", "_with_traffic"), SPECS.values(), ids=SPECS)
def test_a_pod_is_charged_as_kube_scheduler_charges_it(spec, cpu, _with_traffic):
    assert read_pod(pod("p", **spec)).requests == {"pods": 1} | ({"cpu": cpu} if cpu else {})


@pytest.mark.parametrize(("asked", "cpu"), [(1, 2000), (3, 3000)])
def test_a_resize_holds_the_larger_size(asked, cpu):
    status = {"containerStatuses": [{"name": "main", "resources": {"requests": {"cpu": "2"}}}]}
    assert read_pod(pod("p", cpu=asked) | {"status": status}).requests["cpu"] == cpu


def booked(request, accelerator="GPU", **pod_spec):
    bodies = function("firewall"), function("nids", gpus=1, pod_spec=pod_spec)
    site = ledger(cloudlet("edge-1"), functions=[read_function(b["metadata"]["name"], b["spec"]) for b in bodies]).site
    return site, book(site, request, {}, site.placement(request, 0, Accelerator(accelerator)))


@pytest.mark.parametrize("accelerator", ["CPU", "GPU"])
@pytest.mark.parametrize(("spec", "_cpu", "with_traffic"), SPECS.values(), ids=SPECS)
def test_a_built_pod_requests_what_was_booked(spec, _cpu, with_traffic, accelerator):
    site, booking = booked(chain("c", "nids", uid="u"), accelerator, **spec)
    expected = {"cpu": with_traffic, "pods": 1} | ({GPU: 1} if accelerator == "GPU" else {})
    assert read_pod(build_pod(site, booking, 0)).requests == booking.pods[0].requests == expected


def test_limits_grow_with_requests():
    site, booking = booked(chain("c", "nids"), containers=[sized(limits={"cpu": "500m"})])
    both = {"cpu": "1500m", GPU: "1"}
    assert build_pod(site, booking, 0)["spec"]["containers"][0]["resources"] == {"requests": both, "limits": both}


def test_a_pod_is_owned_pinned_and_told_its_place():
    site, booking = booked(chain("video", "firewall", "nids", uid="u"))
    built = build_pod(site, booking, 0)
    spec = built["spec"]
    assert (read_pod(built).owner, read_pod(built).pinned_to, spec["schedulerName"]) == ("u", "edge-1", "chainsched")
    assert spec["tolerations"] == [{"key": GPU, "operator": "Exists", "effect": "NoSchedule"}]
    told = {each["name"].removeprefix("CHAINSCHED_"): each["value"] for each in spec["containers"][0]["env"]}
    assert [told[name] for name in ("CHAIN", "PREVIOUS", "NEXT", "ACCELERATOR")] == ["video", "", "nids", "CPU"]


def test_every_term_of_the_templates_affinity_is_pinned():
    terms = [{"matchExpressions": [{"key": key, "operator": "Exists"}]} for key in "ab"]
    required = "requiredDuringSchedulingIgnoredDuringExecution"
    site, booking = booked(chain("c", "nids"), affinity={"nodeAffinity": {required: {"nodeSelectorTerms": terms}}})
    pinned = build_pod(site, booking, 0)["spec"]["affinity"]["nodeAffinity"][required]["nodeSelectorTerms"]
    pin = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["edge-1"]}]}
    assert pinned == [term | pin for term in terms]


def test_pod_names_stay_the_same_from_release_to_release():
    """Another name would replace every pod of every cluster on upgrade."""
    _, booking = booked(chain("video", "firewall", "nids", uid="u"))
    assert booking.pod_names == ("video-0-firewall-c88f36ac", "video-1-nids-6cfe3810")


def test_a_new_rate_renames_the_pods_and_a_new_route_does_not():
    site, booking = booked(chain("video", "nids", uid="u"))
    assert pod_names(site, booking.chain, replace(booking.placement, route=Route(("a",), ("a",)))) == booking.pod_names
    assert pod_names(site, replace(booking.chain, packet_rate=1), booking.placement) != booking.pod_names


def test_the_longest_chain_name_gives_a_short_pod_name_and_labels():
    site, booking = booked(chain("a." * 126 + "a", "nids"))
    metadata = build_pod(site, booking, 0)["metadata"]
    assert max(map(len, (metadata["name"], *metadata["labels"].values()))) <= 63
    assert "." not in metadata["name"]
