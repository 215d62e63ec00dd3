"""How fast pods get bound, against a stock kube-scheduler on the same control plane."""

import http.client
import os
import re
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from benchmarks.figures import percentile
from tests.harness import Cluster, control_plane, wait_for
from tests.harness.builders import chain, function, node, pod

NODES, CHAINS, FUNCTIONS = 100, 600, ("firewall", "nids", "ipsec")
CLIENTS = 16
QUIET_CHAINS = 200
_VERSION = re.compile(rb'"resourceVersion":"(\d+)"')


@contextmanager
def _bindings(cluster):
    """Yields a semaphore that is released for each pod that is bound."""
    plane, bound = cluster.plane, threading.Semaphore(0)
    tls = ssl.create_default_context(cafile=plane.certificate)
    links, stopped = [], threading.Event()
    # A pod enters this selection when it is bound, and nothing has to be decoded to count it.
    path = "/api/v1/pods?watch=true&fieldSelector=spec.nodeName!%3D&resourceVersion="

    def count(version):
        while not stopped.is_set():  # the server hangs up on a watcher that falls behind
            connection = http.client.HTTPSConnection(plane.address, context=tls)
            with closing(connection), suppress(OSError, http.client.HTTPException):
                connection.request("GET", path + version, headers={"Authorization": f"Bearer {plane.token}"})
                links.append(connection.sock)
                stream, rest = connection.getresponse(), b""
                while chunk := stream.read1(2**20):
                    *lines, rest = (rest + chunk).split(b"\n")
                    for line in lines:
                        if found := _VERSION.search(line):  # an error has none
                            version = found[1].decode()
                        if line.startswith(b'{"type":"ADDED"'):
                            bound.release()

    start = cluster.request("GET", "/api/v1/pods")["metadata"]["resourceVersion"]
    threading.Thread(target=count, args=(start,), daemon=True).start()
    try:
        yield bound
    finally:
        stopped.set()
        with suppress(OSError):
            links[-1].shutdown(socket.SHUT_RDWR)


def _seconds_to_bind(cluster, bound, objects, pods):
    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as clients:
        list(clients.map(cluster.create, objects))
    for _ in range(pods):
        if not bound.acquire(timeout=120):
            raise TimeoutError("the pods were not all bound")
    return time.perf_counter() - started


def _cpu_seconds(plane):
    """So far, by process. Whatever the rest of the machine takes during a burst spoils that run."""
    ticks = {}
    for name, pid in [("the clients", os.getpid()), *((each.name, each.pid) for each in plane.processes)]:
        ticks[name] = sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]))
    user, nice, system, _idle, _waiting, *others = map(int, Path("/proc/stat").read_text().split()[1:9])
    ticks["the rest of the machine"] = user + nice + system + sum(others) - sum(ticks.values())
    return {name: each / os.sysconf("SC_CLK_TCK") for name, each in ticks.items()}


def _prepare(cluster, mode):
    """Returns a function that makes the objects for three pods of 100m and 64Mi."""
    cluster.apply(*(node(f"node-{number}", cpu="32", memory="128Gi") for number in range(NODES)), workers=8)
    if mode == "kube-scheduler":
        cluster.start_scheduler()
        return lambda name: [pod(f"{name}-{each}", cpu="100m", memory="64Mi") for each in FUNCTIONS]
    cluster.apply(*(function(name, cpu_per_kpps="1m", memory="64Mi") for name in FUNCTIONS))
    cluster.start_operator(binding=mode)
    return lambda name: [chain(name, *FUNCTIONS)]


def burst(figures, *, kubelets):
    rates, setting = {}, "pods starting" if kubelets else "binding alone"
    for mode in ("kube-scheduler", "direct", "extender"):
        # A control plane each, so that none inherits the garbage of another.
        with control_plane() as plane, Cluster(plane) as cluster, _bindings(cluster) as bound:
            make = _prepare(cluster, mode)
            _seconds_to_bind(cluster, bound, make("warm-up"), len(FUNCTIONS))
            objects = [each for number in range(CHAINS) for each in make(f"load-{number}")]
            if not kubelets:
                plane.nodes.pause()
            pods, before = CHAINS * len(FUNCTIONS), _cpu_seconds(plane)
            rates[mode] = pods / _seconds_to_bind(cluster, bound, objects, pods)
            for name, seconds in _cpu_seconds(plane).items():
                figures.add(f"{mode}, {setting}: CPU seconds of {name}", seconds - before[name])
            plane.nodes.resume()
            cluster.sweep = lambda: None  # the whole control plane goes
    for mode, rate in rates.items():
        figures.add(f"{mode}, {setting}: pods/s", rate)
        if mode != "kube-scheduler":
            figures.add(f"{mode}, {setting}: times kube-scheduler", rate / rates["kube-scheduler"])


def quiet(figures):
    for mode in ("direct", "extender"):
        with control_plane() as plane, Cluster(plane) as cluster, _bindings(cluster) as bound:
            make, waits = _prepare(cluster, mode), []
            for name in (f"chain-{number}" for number in range(QUIET_CHAINS + 1)):
                waits.append(1000 * _seconds_to_bind(cluster, bound, make(name), len(FUNCTIONS)))
                wait_for(lambda name=name: cluster.status(name)["phase"], equals="Running")
        figures.add(f"one chain, {mode}: p50 ms", percentile(waits[1:], 0.5))
        figures.add(f"one chain, {mode}: p99 ms", percentile(waits[1:], 0.99))
