"""One process that plays the kubelet of every node: `python -m localcluster.nodes ADDRESS CERTIFICATE REFUSALS`.

It starts bound pods, finishes deletions and fails the pods that do not fit. A pod with `never-ready` in an image
name runs but is not Ready. A node that is not Ready does nothing, and the pods of a missing node are removed.
"""

import asyncio
import json
import os
import ssl
import sys
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

import aiohttp

from localcluster.api import Object
from localcluster.kubelet import Claim, claim_of, refusal_of

_CONCURRENT_WRITES = 16
_RETRY_SECONDS = 0.2
# The pod garbage collector also waits, though longer, for a node that is only late.
_MISSING_NODE_SECONDS = 1.0


@dataclass
class _Pod:
    body: Object
    claim: Claim | None = None  # set while the pod holds room
    ready: bool | None = None  # as last reported
    refused: bool = False
    removing: bool = False


class SimulatedNodes:
    def __init__(self, session: aiohttp.ClientSession, tasks: asyncio.TaskGroup, refusals: Path) -> None:
        self._session = session
        self._tasks = tasks
        self._refusals = refusals
        self._nodes: dict[str, Object] = {}
        self._pods: defaultdict[str, dict[str, _Pod]] = defaultdict(dict)  # by node, then by UID
        self._suspected: set[str] = set()
        # Pods are judged one by one in the order of their events, so a later deletion cannot hide an overcommit.
        self._turn = asyncio.Lock()
        self._writes = asyncio.Semaphore(_CONCURRENT_WRITES)

    def start(self) -> None:
        self._tasks.create_task(self._follow("/api/v1/nodes", {}, self._on_node))
        self._tasks.create_task(self._follow("/api/v1/pods", {"fieldSelector": "spec.nodeName!="}, self._on_pod))

    async def _follow(
        self, path: str, query: dict[str, str], handle: Callable[[Object, bool], Awaitable[None]]
    ) -> None:
        """Call `handle(object, gone)` for every change, resuming the watch or listing again as need be."""
        known: dict[str, Object] = {}
        version = ""

        async def deliver(body: Object, gone: bool) -> None:
            body["metadata"].pop("managedFields", None)
            async with self._turn:
                await handle(body, gone)
            known[body["metadata"]["uid"]] = body
            if gone:
                del known[body["metadata"]["uid"]]

        while True:
            try:
                if not version:
                    async with self._session.get(path, params=query, raise_for_status=True) as response:
                        listing = await response.json()
                    for uid in known.keys() - {body["metadata"]["uid"] for body in listing["items"]}:
                        await deliver(known[uid], True)
                    # Pods that run already keep their room.
                    for body in sorted(listing["items"], key=lambda each: each["status"].get("phase") == "Pending"):
                        await deliver(body, False)
                    version = listing["metadata"]["resourceVersion"]
                watch = {**query, "watch": "true", "allowWatchBookmarks": "true", "resourceVersion": version}
                async with self._session.get(path, params=watch, raise_for_status=True) as response:
                    async for line in response.content:
                        event = json.loads(line)
                        if event["type"] == "ERROR":
                            version = ""
                            break
                        if event["type"] != "BOOKMARK":
                            await deliver(event["object"], event["type"] == "DELETED")
                        version = event["object"]["metadata"]["resourceVersion"]
            except (aiohttp.ClientError, json.JSONDecodeError) as error:
                print(f"watching {path}: {error!r}", flush=True)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _on_node(self, node: Object, gone: bool) -> None:
        name = node["metadata"]["name"]
        self._nodes[name] = node
        if gone:
            del self._nodes[name]
        for pod in self._pods[name].values():
            await self._tend(pod, name)

    async def _on_pod(self, body: Object, gone: bool) -> None:
        name, uid = body["spec"]["nodeName"], body["metadata"]["uid"]
        if gone:
            self._pods[name].pop(uid, None)
            return
        pod = self._pods[name].setdefault(uid, _Pod(body))
        pod.body = body
        if _finished(body):
            pod.claim = None
        elif pod.claim or body["status"]["phase"] == "Running":
            pod.claim = claim_of(body["spec"])
        await self._tend(pod, name)

    async def _tend(self, pod: _Pod, name: str) -> None:
        if name not in self._nodes:
            if name not in self._suspected:
                self._suspected.add(name)
                self._tasks.create_task(self._collect_orphans(name))
        elif not _ready(self._nodes[name]):
            return
        elif "deletionTimestamp" in pod.body["metadata"]:
            self._remove(pod)
        elif not (pod.refused or _finished(pod.body)):
            if pod.claim is None:
                await self._admit(pod, name)
            ready = not any("never-ready" in each["image"] for each in pod.body["spec"]["containers"])
            if pod.claim and pod.ready != ready:
                pod.ready = ready
                self._report(pod, _running_status(pod.body["spec"], ready))

    async def _admit(self, pod: _Pod, name: str) -> None:
        spec, metadata = pod.body["spec"], pod.body["metadata"]
        neighbours = [each.claim for each in self._pods[name].values() if each.claim]
        refusal = refusal_of(spec, self._nodes[name], neighbours)
        if refusal:
            # The node watch may lag behind the pod watch, and a false alarm would blame the scheduler.
            node = await self._send("GET", f"/api/v1/nodes/{name}")
            if node is None or not _ready(node):
                return
            refusal = refusal_of(spec, node, neighbours)
        if refusal is None:
            pod.claim = claim_of(spec)
            return
        pod.refused = True
        record = {"namespace": metadata["namespace"], "pod": metadata["name"], "node": name, **asdict(refusal)}
        with self._refusals.open("a") as file:
            print(json.dumps(record), file=file)
        self._report(pod, {"phase": "Failed", **asdict(refusal)})

    async def _collect_orphans(self, name: str) -> None:
        await asyncio.sleep(_MISSING_NODE_SECONDS)
        self._suspected.discard(name)
        orphans = list(self._pods[name].values())
        if orphans and name not in self._nodes and await self._send("GET", f"/api/v1/nodes/{name}") is None:
            for pod in orphans:
                self._remove(pod)

    def _remove(self, pod: _Pod) -> None:
        if pod.removing:
            return
        pod.removing = True
        metadata = pod.body["metadata"]
        if metadata.get("finalizers") and not _finished(pod.body):
            # The object will linger, so it has to say that its containers are gone.
            self._report(pod, {"phase": "Failed", "conditions": [{"type": "Ready", "status": "False"}]})
        options = {"gracePeriodSeconds": 0, "preconditions": {"uid": metadata["uid"]}}
        self._tasks.create_task(self._send("DELETE", _path(pod), options))

    def _report(self, pod: _Pod, status: Object) -> None:
        # The UID keeps the patch off a later pod of the same name.
        patch = {"metadata": {"uid": pod.body["metadata"]["uid"]}, "status": status}
        self._tasks.create_task(self._send("PATCH", f"{_path(pod)}/status", patch))

    async def _send(self, method: str, path: str, body: Object | None = None) -> Object | None:
        """The answer, or None if the object is gone or replaced. Passing faults are retried."""
        content_type = "application/strategic-merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Content-Type": content_type}
        while True:
            try:
                async with self._writes, self._session.request(method, path, json=body, headers=headers) as response:
                    text = await response.read()
                if response.ok:
                    return dict(json.loads(text)) if method == "GET" else {}
                if response.status != 404:
                    print(f"{method} {path}: {text.decode()}", flush=True)
                if response.status < 500 and response.status != 429:
                    return None
            except aiohttp.ClientError as error:
                print(f"{method} {path}: {error!r}", flush=True)
            await asyncio.sleep(_RETRY_SECONDS)


def _path(pod: _Pod) -> str:
    return "/api/v1/namespaces/{namespace}/pods/{name}".format_map(pod.body["metadata"])


def _finished(pod: Object) -> bool:
    return pod["status"]["phase"] in ("Succeeded", "Failed")


def _ready(node: Object) -> bool:
    return any((each["type"], each["status"]) == ("Ready", "True") for each in node["status"].get("conditions", ()))


def _running_status(spec: Object, ready: bool) -> Object:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    conditions = {"PodScheduled": True, "Initialized": True, "ContainersReady": ready, "Ready": ready}
    state = {
        "imageID": "",
        "ready": ready,
        "started": True,
        "restartCount": 0,
        "state": {"running": {"startedAt": now}},
    }
    return {
        "phase": "Running",
        "startTime": now,
        "conditions": [{"type": key, "status": str(met), "lastTransitionTime": now} for key, met in conditions.items()],
        "containerStatuses": [{"name": each["name"], "image": each["image"], **state} for each in spec["containers"]],
    }


async def _run(address: str, certificate: str, refusals: Path) -> None:
    session = aiohttp.ClientSession(
        f"https://{address}",
        connector=aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=certificate)),
        headers={"Authorization": f"Bearer {os.environ['LOCALCLUSTER_TOKEN']}", "Accept-Encoding": "identity"},
        timeout=aiohttp.ClientTimeout(total=None),
        read_bufsize=2**22,  # a watch event is one line, and an object may have 3 MiB
    )
    async with session, asyncio.TaskGroup() as tasks:
        SimulatedNodes(session, tasks, refusals).start()


if __name__ == "__main__":
    Path(sys.argv[3]).touch()
    asyncio.run(_run(sys.argv[1], sys.argv[2], Path(sys.argv[3])))
