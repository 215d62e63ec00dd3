"""One control plane for the whole run, emptied after each test."""

import pytest

from localcluster.binaries import binary
from localcluster.errors import ClusterError
from tests import harness


@pytest.fixture(scope="session")
def control_plane(pytestconfig):
    # The first run builds the programs, which must not look like a hang.
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        try:
            binary("kube-apiserver")
        except ClusterError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
    with harness.control_plane() as plane:
        yield plane


@pytest.fixture
def cluster(control_plane):
    """An empty cluster. The test fails if a node refused a pod, unless it called `take_refusals`."""
    with harness.Cluster(control_plane) as cluster:
        yield cluster
    assert cluster.refusals() == [], "nodes were given pods that did not fit"


@pytest.fixture
def operator(cluster):
    """Starts operators: `operator(*flags, binding="direct", kubeconfig=None, wait=True, scheduler=True, env=None)`."""
    return cluster.start_operator


@pytest.fixture
def proxy(cluster):
    return cluster.start_proxy()


@pytest.fixture(params=["direct", "extender"])
def binding(request):
    """Runs the test once in each binding mode."""
    return request.param


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    cluster = getattr(item, "funcargs", {}).get("cluster") if report.failed else None
    if cluster:
        processes = [each for operator in cluster.operators for each in (*operator.runs, operator.scheduler) if each]
        report.sections.extend((f"{each.name} (pid {each.pid})", each.log(80)) for each in processes)
    return report
