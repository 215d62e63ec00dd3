"""The operator on a site where every switch has a cloudlet: its pace, its memory and how long it is ever deaf."""

import http.client
import multiprocessing
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from itertools import islice, takewhile
from pathlib import Path

from chainsched.simulation.workloads import Workload, manifests
from tests.harness import Cluster, control_plane, wait_for

REQUESTS_PER_SWITCH = 2
_CPU = "process_cpu_seconds_total"
_ROUNDS, _SOLVING = "chainsched_rebalance_rounds_total", "chainsched_rebalance_solve_duration_seconds"


def _probe(operator, stop, longest):
    """On full cores an answer also waits for the CPU. The operator's work meanwhile is its own part of the wait."""
    cpu_clock = ~operator.process.pid << 3 | 2  # Linux's clock_getcpuclockid
    with closing(http.client.HTTPConnection(operator.metrics_address)) as connection:
        while not stop.wait(0.002):
            started, cpu = time.perf_counter(), time.clock_gettime(cpu_clock)
            connection.request("GET", "/healthz")
            connection.getresponse().read()
            waited, worked = time.perf_counter() - started, time.clock_gettime(cpu_clock) - cpu
            longest[:] = max(longest[0], waited), max(longest[1], min(waited, worked))


@contextmanager
def _longest_answer(operator, add, during):
    """From a process of its own, which does not wait for this one's threads."""
    context = multiprocessing.get_context("fork")
    stop, longest = context.Event(), context.Array("d", 2)
    (prober := context.Process(target=_probe, args=(operator, stop, longest))).start()
    try:
        yield
    finally:
        stop.set()
        prober.join()
    if prober.exitcode:
        raise RuntimeError(f"the operator stopped answering during {during}")
    add(f"longest answer during {during}, ms", 1000 * longest[0])
    add(f"the operator's longest work before an answer during {during}, ms", 1000 * longest[1])


def scenario(switches):
    objects = manifests(Workload(size=switches, cloudlet_ratio=1, load=0.2))
    site = [*takewhile(lambda each: each["kind"] != "ServiceChainRequest", objects)]
    return site, [*islice(objects, REQUESTS_PER_SWITCH * switches)]


def _peak_mib(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def _scrape_until(operator, pause, name, count, **labels):
    """Returns the last scrape. Each is work for the operator, hence the pause."""

    def reached():
        time.sleep(pause)
        return (metrics := operator.metrics()).total(name, **labels) >= count and metrics

    return wait_for(reached, timeout=1200)


def _is_listening(operator):
    with suppress(OSError):
        return operator.get("/healthz")
    return None


def _first_round(operator, add):
    pid, solver_mib = operator.process.pid, 0
    children = Path(f"/proc/{pid}/task/{pid}/children")
    with _longest_answer(operator, add, "a round"):
        while True:
            for _ in range(20):
                time.sleep(0.1)
                with suppress(OSError, TypeError):  # it has just ended
                    solver_mib = max([solver_mib, *map(_peak_mib, children.read_text().split())])
            if (metrics := operator.metrics()).total(_ROUNDS, outcome="failed"):
                raise RuntimeError(f"the round failed:\n{operator.log()[-1000:]}")
            if metrics.total(f"{_SOLVING}_count"):
                break
    add("planning a round, s", metrics.total(f"{_SOLVING}_sum"))
    add("its moves", metrics.total("chainsched_rebalance_planned_moves"))
    add("its solver's peak memory, MiB", solver_mib)


def at_size(figures, switches):
    """Returns the milliseconds for each request."""
    site, requests = scenario(switches)
    topology, node = (next(each for each in site if each["kind"] == kind) for kind in ("EdgeTopology", "Node"))
    count, pause = len(requests), switches / 1000

    def add(name, value):
        figures.add(f"{switches:,} cloudlets, {count:,} requests: {name}", value)

    with control_plane() as plane, Cluster(plane) as cluster:
        cluster.sweep = lambda: None  # the whole control plane goes
        cluster.apply(*site, workers=8)
        operator = cluster.start_operator("--move-timeout=1h")  # else it gives up on the pods of the paused nodes
        plane.nodes.pause()
        cpu = operator.metrics().total(_CPU)
        with _longest_answer(operator, add, "the arrivals"), ThreadPoolExecutor(8) as clients:
            started = time.monotonic()
            list(clients.map(cluster.create, requests))
            metrics = _scrape_until(operator, pause, "chainsched_admission_duration_seconds_count", count)
            each_ms = 1000 * (time.monotonic() - started) / count
        add("until all are decided, ms a request", each_ms)
        add("the operator's CPU, ms a request", 1000 * (metrics.total(_CPU) - cpu) / count)
        add("admitted", admitted := metrics.total("chainsched_admissions_total"))
        with _longest_answer(operator, add, "a node change"):
            cluster.patch("Node", node["metadata"]["name"], {"metadata": {"labels": {"rack": "1"}}})
            time.sleep(pause + 1)
        with _longest_answer(operator, add, "a new topology"):
            cluster.patch("EdgeTopology", "default", {"spec": {"links": topology["spec"]["links"][:-1]}})
            time.sleep(2 * pause + 1)  # every chain is looked at again
        add("peak memory so far, MiB", _peak_mib(operator.process.pid))
        with _longest_answer(operator, add, "the pods' start"):
            plane.nodes.resume()
            _scrape_until(operator, pause, "chainsched_chains", admitted, phase="Running")
        add("peak memory, MiB", _peak_mib(operator.process.pid))
        operator.stop()
        started = time.monotonic()
        operator.start(wait=False)
        wait_for(lambda: _is_listening(operator))
        with _longest_answer(operator, add, "a restart"):
            operator.wait_ready(timeout=300)
        add("ready after a restart, s", time.monotonic() - started)
        _first_round(operator, add)
    return each_ms
