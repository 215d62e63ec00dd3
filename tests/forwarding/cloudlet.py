"""The agent's data plane in a namespace that stands for a node, with namespaces for pods and no cluster."""

import asyncio
import itertools
import selectors
import threading
from collections import defaultdict
from contextlib import AsyncExitStack
from dataclasses import replace

from chainsched.forwarding.agent.layout import Cloudlet, lay_out
from chainsched.forwarding.agent.plane import open_plane
from chainsched.forwarding.wiring import PORT_MODE_LABEL, first_leg_tags
from chainsched.manifests.interfaces import PodEnds
from chainsched.manifests.requests import Request
from localcluster.processes import scratch_folder
from localcluster.waiting import wait_for
from tests.forwarding.frames import receive_frame, send_frame, wire
from tests.forwarding.namespaces import NewNamespace
from tests.forwarding.starting import Started
from tests.harness import builders

NODE, UPLINK, SWITCHES = "n", "up0", ("a", "b", "c")
TAGS = {switch: tag + 1 for switch, tag in first_leg_tags(SWITCHES).items()}


def booking(pods, match, *, on=NODE, source="a", destination="b", **spec):
    """Of a function for each of the pods, which are such as "p q"."""
    ends = {"source": source, "destination": destination}
    spec = builders.chain("", *pods.split(), **ends, **spec, **({"match": match} if match is not None else {}))["spec"]
    booked = {"spec": spec, "pods": [{"name": name, "requests": {}} for name in pods.split()], "processingDelay": "0s"}
    return {"cloudlet": on, "accelerator": "CPU", "booking": booked}


def stored(name, serving, *, admitted="2026-01-01T00:00:00Z", programmed=None, **move):
    """A request as the agent reads it. `move` is such as `Starting=booking(...)`, `programmed` a reason and message."""
    status = {"phase": "Running", "admittedAt": admitted} | serving
    for stage, other in move.items():
        status["move"] = {"stage": stage, "cause": "Update", "startedAt": admitted} | other
    if programmed:
        reason, message = programmed
        condition = {"type": "Programmed", "status": str(reason == "Programmed"), "reason": reason, "message": message}
        status["conditions"] = [condition]
    request = Request.read(
        {"metadata": {"name": name, "uid": name}, "spec": serving["booking"]["spec"], "status": status}
    )
    return request, request.record()


def pod_ends(name, chain, **fields):
    usual = PodEnds(namespace="default", name=name, uid=name, owner=chain, interfaces=("in0", "out0"))
    return replace(usual, **fields)


def cloudlet(*, tagged=False):
    return Cloudlet(NODE, {PORT_MODE_LABEL: "tagged"} if tagged else {}, SWITCHES)


class Rig(Started):
    """The uplink is cabled to the device `wire` of the namespace `outside`."""

    def __init__(self, *, tagged=False):
        self.pods, self.namespaces, self.result = {}, {}, None
        self._cloudlet, self._folder = cloudlet(tagged=tagged), scratch_folder()
        self._addresses = (f"198.18.{high}.{low}" for high in range(100, 200) for low in range(1, 255))
        self._agent = AsyncExitStack()

    def _start(self):
        self.node, self.outside = (self._started.enter_context(NewNamespace()) for _ in range(2))
        self.node.cable(UPLINK, self.outside, "wire")
        self._loop = asyncio.new_event_loop()
        thread = threading.Thread(target=lambda: (self.node.enter(), self._loop.run_forever()))
        thread.start()
        for ending in (self._loop.close, thread.join, lambda: self._loop.call_soon_threadsafe(self._loop.stop)):
            self._started.callback(ending)
        self._started.callback(lambda: self._await(self._agent.aclose()))
        self.restart()

    def _await(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    def restart(self):
        self._await(self._agent.aclose())
        self._plane = self._await(self._agent.enter_async_context(open_plane(UPLINK, self._folder)))

    def add_pods(self, chain, names, **fields):
        for name in names.split():
            pod = pod_ends(name, chain, **{"address": next(self._addresses)} | fields)
            self.pods[pod.uid], self.namespaces[pod.uid] = pod, self._started.enter_context(NewNamespace())
            self.namespaces[pod.uid].ip(f"address add {pod.address}/32 dev lo")
            (self._folder / pod.uid).symlink_to(self.namespaces[pod.uid].path)

    def remove_pod(self, uid):
        del self.pods[uid]
        (self._folder / uid).unlink()
        self.namespaces.pop(uid).__exit__()

    def converge(self, *chains):
        """Gives the reason of each pod's condition."""
        self.result = self._await(self._plane.converge(lay_out(self._cloudlet, chains, self.pods.values())))
        return {uid: verdict.reason for uid, verdict in self.result.verdicts.items()}


class Traffic(Started):
    """Plays the switch, and in each pod a function in user space that passes frames on and notes them."""

    def __init__(self, rig):
        #: By frame: the pods that it passed, then "out" with its tag, if any.
        self.seen = defaultdict(list)
        self._rig, self._ends = rig, {}

    def _start(self):
        self._started.callback(lambda: [end.close() for end in self._ends.values()])
        self._selector = self._started.enter_context(selectors.DefaultSelector())
        self._wire = self._open(self._rig.outside, "wire")
        self._selector.register(self._wire, selectors.EVENT_READ, ("out", None))
        stop = threading.Event()
        listener = threading.Thread(target=self._listen, args=(stop,))
        listener.start()
        self._started.callback(listener.join)
        self._started.callback(stop.set)

    def _open(self, namespace, device):
        self._ends[namespace.pid, device] = namespace.inside(lambda: wire(device))
        return self._ends[namespace.pid, device]

    def start(self, *uids):
        """Starts the functions of these pods, or of all."""
        for uid in uids or self._rig.pods:
            # A link that has just got its carrier drops frames until a kernel worker runs, or someone asks about it.
            self._rig.namespaces[uid].ip("link show dev in0", "link show dev out0")
            ends = [self._open(self._rig.namespaces[uid], device) for device in ("in0", "out0")]
            for end, other in itertools.permutations(ends):
                self._selector.register(end, selectors.EVENT_READ, (uid, other))

    def _listen(self, stop):
        while not stop.is_set():
            for key, _ in self._selector.select(0.05):
                name, onward = key.data
                frame, tag = receive_frame(key.fileobj)
                if frame[:1] == b"\2":  # else it is a kernel's own IPv6 chatter
                    self.seen[frame].append(f"{name} {tag}" if tag and not onward else name)
                    if onward:
                        send_frame(onward, frame, tag)

    def send(self, frame, tag=0):
        send_frame(self._wire, frame, tag)
        return frame

    def send_from(self, uid, device, frame, tag=0):
        send_frame(self._ends[self._rig.namespaces[uid].pid, device], frame, tag)
        return frame

    def expect(self, frame, way, tag=0):
        """`way` is such as "p q". The frame then has to come out again with its tag."""
        self.send(frame, tag)
        wait_for(lambda: self.seen[frame], 10, equals=[*way.split(), f"out {tag}" if tag else "out"])
