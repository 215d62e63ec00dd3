"""What the operator costs while it holds a large cluster."""

import http.client
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks.figures import percentile
from benchmarks.scenarios import load, split
from tests.harness import Cluster, control_plane, wait_for
from tests.harness.builders import pod

OTHER_PODS_PER_CLOUDLET = 80
REST_SECONDS = 35  # longer than a watch lasts, so that renewing them is in the figure
_WRITES = re.compile(r'^apiserver_request_total\{(?=.*verb="(?:POST|PUT|PATCH|APPLY|DELETE)")(.*)\} (\S+)$', re.M)


def _writes_but_leases(cluster):
    found = _WRITES.findall(cluster.kubectl("get", "--raw", "/metrics").stdout)
    return sum(float(count) for labels, count in found if 'resource="leases"' not in labels)


def _is_settled(operator, chains):
    time.sleep(1)  # a scrape of this size is work for the operator
    metrics = operator.metrics()
    return metrics.total("chainsched_chains", phase="Running") + metrics.total("chainsched_pending_chains") == chains


def _is_quiet(cluster):
    before = _writes_but_leases(cluster)
    time.sleep(2)
    return _writes_but_leases(cluster) == before


def _answers_during_a_solve(cluster, operator):
    """Milliseconds that filter takes, from just before a round until its solver ends."""
    subject = cluster.request("GET", "/api/v1/pods?limit=1&labelSelector=chainsched.io/chain")["items"][0]
    body, times = json.dumps({"Pod": subject, "NodeNames": [subject["spec"]["nodeName"]]}), []
    with closing(http.client.HTTPConnection(operator.extender_address)) as connection:
        children, solving = Path(f"/proc/{operator.process.pid}/task/{operator.process.pid}/children"), False
        deadline = time.monotonic() + 60
        while (running := bool(children.read_text())) or not solving:
            solving |= running
            if not solving and time.monotonic() > deadline:
                raise TimeoutError("no round began: the scenario leaves nothing to rebalance")
            started = time.perf_counter()
            connection.request("POST", "/filter", body)
            connection.getresponse().read()
            times.append(1000 * (time.perf_counter() - started))
            time.sleep(0.01)
    return times


def holding(figures, path, runs):
    site, requests = split(load(path))
    nodes = [each["metadata"]["name"] for each in site if each["kind"] == "Node"]
    others = [
        pod(f"other-{name}-{each}", node=name, memory="1Mi")
        for name in nodes
        for each in range(OTHER_PODS_PER_CLOUDLET)
    ]

    def add(name, value):
        figures.add(f"{path.stem} and {len(others):,} other pods: {name}", value)

    def resident(operator):
        return operator.metrics().total("process_resident_memory_bytes") / 2**20

    with control_plane() as plane, Cluster(plane) as cluster:
        cluster.sweep = lambda: None  # the whole control plane goes
        cluster.apply(*site, workers=8)
        clients = ThreadPoolExecutor(8)
        list(clients.map(cluster.create, others))
        operator = cluster.start_operator("--rebalance-interval=0s")
        started = time.monotonic()
        list(clients.map(cluster.create, requests))
        wait_for(lambda: _is_settled(operator, len(requests)), timeout=1200)
        add("create until settled, s", time.monotonic() - started)
        add("resident after admitting, MiB", resident(operator))
        wait_for(lambda: _is_quiet(cluster), timeout=600)
        operator.stop()

        for _ in range(runs):
            started = time.monotonic()
            operator = cluster.start_operator("--rebalance-interval=0s")
            add("ready after a restart, s", time.monotonic() - started)
            wait_for(lambda: _is_quiet(cluster), timeout=600)
            time.sleep(5)  # it looks at every chain once
            writes, cpu = _writes_but_leases(cluster), operator.metrics().total("process_cpu_seconds_total")
            time.sleep(REST_SECONDS)
            add(
                "at rest, % of a core",
                100 * (operator.metrics().total("process_cpu_seconds_total") - cpu) / REST_SECONDS,
            )
            add("at rest, writes but the Lease", _writes_but_leases(cluster) - writes)
            add("resident after a restart, MiB", resident(operator))
            operator.stop()

            flags = ("--rebalance-interval=5s", "--rebalance-dry-run", "--rebalance-time-limit=15s")
            operator = cluster.start_operator(*flags, binding="extender", scheduler=False)
            time.sleep(4.5)
            add("extender during a solve, p99 ms", percentile(_answers_during_a_solve(cluster, operator), 0.99))
            operator.stop()
