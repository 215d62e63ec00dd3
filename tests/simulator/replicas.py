"""The real operator in a simulated process. Only its edges are replaced: sockets, kopf, and the solver's process."""

import asyncio
import json
import signal
from contextlib import ExitStack, asynccontextmanager, contextmanager
from functools import lru_cache
from types import SimpleNamespace
from unittest.mock import Mock, patch

from chainsched.cli.run import run
from chainsched.cluster.client import Client
from chainsched.cluster.clock import Clock
from chainsched.controller.operating import Operator
from chainsched.controller.settings import Settings
from chainsched.controller.solving import plan
from chainsched.errors import ClusterError
from tests.simulator.network import Connection
from tests.simulator.objects import EPOCH
from tests.simulator.timeline import ProcessLoop

_EXTENDER_PATIENCE_SECONDS = 5  # kube-scheduler's


class VirtualClock(Clock):
    def __init__(self, timeline):
        self._timeline = timeline

    def now_ns(self):
        return EPOCH * 10**9 + int(self._timeline.now * 10**9)

    def monotonic(self):
        return self._timeline.now


class Replica:
    """One pod of the operator's, whose process is started again whenever it ends."""

    def __init__(self, world, name):
        self.name, self.world = name, world
        self.registry = self.extender = None
        self._loop = self._connection = None
        self._paused = False

    def start(self):
        world = self.world
        self._loop = ProcessLoop(world.timeline, self)
        self._connection = Connection(world.network, self._loop, self)
        self._loop.create_task(self._run()).add_done_callback(self._ended)
        world.trace.note(f"{self.name} starts")

    def kill(self, back_after):
        if not self._loop:
            return None
        loop, self._loop, self._connection.closed = self._loop, None, True
        self.registry, self.extender, self._paused = None, None, False
        loop.kill()
        self.world.trace.note(f"{self.name} has ended")
        if back_after is not None:
            self.world.timeline.after(back_after, self.start)
        return self.name

    def stop(self):
        return self._loop and self._loop.send_signal(signal.SIGTERM) and self.name

    def pause(self, seconds):
        if not self._loop or self._paused:
            return None
        self._paused = True
        self._loop.freeze()
        self._connection.hold_back(seconds + 1)
        self.world.timeline.after(seconds, self._resume, self._loop)
        self.world.trace.note(f"{self.name} is frozen for {seconds:g}s")
        return self.name

    def bind(self, pod, node, answered):
        """Calls the extender as kube-scheduler does, and then `answered` with the error, if any."""
        metadata, timeline, waiting = pod["metadata"], self.world.timeline, [answered]
        arguments = {"PodName": metadata["name"], "PodNamespace": metadata["namespace"], "PodUID": metadata["uid"]}

        def answer(error):
            if waiting:
                waiting.pop()(error)

        async def read():
            return json.dumps(arguments | {"Node": node}).encode()

        async def call(handler):
            timeline.after(0.001, answer, json.loads((await handler(SimpleNamespace(read=read))).text)["Error"])

        if self.extender:
            self._loop.create_task(call(self.extender["/bind"]))
        seconds, why = (_EXTENDER_PATIENCE_SECONDS, "deadline exceeded") if self.extender else (0.001, "refused")
        timeline.after(seconds, answer, f'Post "http://127.0.0.1:8888/bind": {why}')

    def _resume(self, loop):
        if loop is self._loop:
            self._paused = False
            loop.thaw()

    async def _run(self):
        settings, clock = _settings(self.world.setup), VirtualClock(self.world.timeline)
        client = Client(self._connection, clock, qps=settings.api_qps, burst=settings.api_burst)
        await Operator(SimpleNamespace(server="memory", in_cluster=False), client, clock, settings).run()

    def _ended(self, task):
        if task.get_loop() is self._loop:
            if (error := task.exception()) and not isinstance(error, ClusterError):
                self.world.timeline.fail("no crash", f"{self.name} ended with {error!r}")
            self.world.timeline.after(0, self.kill, self.world.dice.choice((0.1, 1, 10)))


@lru_cache(maxsize=1)
def _settings(setup):
    flags = [
        f"--binding={setup.binding}",
        f"--arrival-policy={setup.arrival_policy}",
        "--rebalance-time-limit=1h",  # it is of real time, which must decide nothing
        f"--max-moves={setup.max_moves}",
        f"--move-timeout={setup.move_timeout}s",
        f"--node-grace={setup.node_grace}s",
        f"--reclaim={setup.reclaim}",
        f"--hold-timeout={setup.hold_timeout}s",
        f"--lease-duration={setup.lease_seconds}s",
    ]
    if setup.rebalance_interval is not None:
        flags.append(f"--rebalance-interval={setup.rebalance_interval}s")
    options = run.make_context("run", flags).params
    return Settings(**{name: value for name, value in options.items() if name != "log_level"})


def _running_replica():
    return asyncio.get_running_loop().owner


@asynccontextmanager
async def _serving(application, _address, flag):
    if flag == "--extender-address":
        _running_replica().extender = {each.resource.canonical: each.handler for each in application.router.routes()}
    yield


def _monitoring(registry, **_):
    _running_replica().registry = registry


async def _follow(_connection, client, informer, _claim_signals):
    await informer.run(client)


async def _solve(problem):
    await asyncio.sleep(_running_replica().world.dice.choice((0.1, 1, 5)))
    return plan(problem)


async def _in_slices(steps, _clock):
    """No work takes virtual time. This does, so that the cluster changes while a new leader reads it."""
    dice = _running_replica().world.dice
    for _ in steps:
        if dice.random() < 0.1:
            await asyncio.sleep(dice.choice((0.001, 0.01, 0.2)))


@contextmanager
def edges_replaced():
    replacements = {
        "cluster.replica.serving": _serving,
        "cluster.replica.monitoring": _monitoring,
        "cluster.replica.follow": _follow,
        "cluster.replica.in_pod": lambda: True,
        "controller.operating.serving": _serving,
        "controller.operating.gc": Mock(),
        "controller.operating.in_slices": _in_slices,
        "controller.operating.solve": _solve,
    }
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            stack.enter_context(patch(f"chainsched.{name}", replacement))
        yield
