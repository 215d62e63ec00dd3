"""Records every change in a cluster, and replays them in the order of storage with a check after each.

Like `audit`, it shares no code with chainsched.
"""

import http.client
import json
import ssl
import threading
from collections import Counter, defaultdict
from contextlib import suppress

from localcluster.waiting import wait_for
from tests.harness.audit import KINDS, Snapshot, amounts, is_admitted, name_of, owner_of, requests_of


def version_of(body):
    return int(body["metadata"]["resourceVersion"])


class Recording:
    """A context manager. `events` holds the resourceVersion, kind, type and object of each change, in no order."""

    def __init__(self, cluster, kinds=KINDS):
        self.events = []
        self._cluster, self._kinds, self._stopped = cluster, kinds, False
        self._latest = {kind: {} for kind in kinds}
        self._sockets, self._failures = {}, []

    def __enter__(self):
        for kind in self._kinds:
            path = self._cluster.path(kind, namespace=None)
            listed = self._cluster.request("GET", path)
            for body in listed["items"]:
                self._note(kind, "ADDED", body)
            threading.Thread(target=self._follow, args=(kind, path, version_of(listed)), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stopped = True
        for each in self._sockets.values():
            with suppress(OSError):
                each.shutdown(2)

    def take(self):
        """Everything since the last call, in order. Waits for a moment at which the watches have seen it all."""

        def caught_up():
            if self._failures:
                raise RuntimeError(f"the recording has a gap: {self._failures[0]}")
            count = len(self.events)
            stored = {
                kind: {each["metadata"]["uid"]: version_of(each) for each in self._cluster.list(kind)}
                for kind in self._kinds
            }
            return [count] if stored == self._latest and count == len(self.events) else None

        (count,) = wait_for(caught_up, timeout=120, what="the recording to catch up")
        taken = sorted(self.events[:count], key=lambda event: event[0])
        del self.events[:count]
        return taken

    def _note(self, kind, type_, body):
        body["metadata"].pop("managedFields", None)
        self.events.append((version_of(body), kind, type_, body))
        if type_ == "DELETED":
            del self._latest[kind][body["metadata"]["uid"]]
        else:
            self._latest[kind][body["metadata"]["uid"]] = version_of(body)

    def _follow(self, kind, path, version):
        plane = self._cluster.plane
        tls = ssl.create_default_context(cafile=plane.certificate)
        while not self._stopped:
            connection = http.client.HTTPSConnection(plane.address, context=tls)
            with suppress(OSError, http.client.HTTPException, ValueError):
                query = f"?watch=true&allowWatchBookmarks=true&resourceVersion={version}"
                connection.request("GET", path + query, headers={"Authorization": f"Bearer {plane.token}"})
                self._sockets[kind] = connection.sock
                with connection.getresponse() as stream:
                    for event in map(json.loads, stream):
                        if event["type"] == "ERROR":
                            self._failures.append(event["object"]["message"])
                            self._stopped = True
                            break
                        version = version_of(event["object"])
                        if event["type"] != "BOOKMARK":
                            self._note(kind, event["type"], event["object"])
            connection.close()


def reserved(chain):
    """What a status reserves on each node."""
    status = chain.get("status", {})
    sets = defaultdict(lambda: ({}, {}))
    for held in (status, status.get("move")) if is_admitted(chain) else ():
        for pod in held["booking"]["pods"] if held else ():
            sets[held["cloudlet"]][held.get("stage") == "Replacing"][pod["name"]] = amounts(pod["requests"])
    return {node: sum(old.values(), Counter()) | sum(new.values(), Counter()) for node, (old, new) in sets.items()}


class Auditor:
    """No scheduler can know at once that a node shrank or that another's pod was bound. So between two rests the
    limits are the largest that held since the last, and only the other pods that were there then count."""

    def __init__(self):
        self.checked = 0
        self._objects = {kind: {} for kind in KINDS}
        self._sizes, self._reserved = {}, {}
        self.rest()

    def rest(self):
        """The operator has seen everything so far."""
        self._room, self._rules = defaultdict(Counter), {}
        self._known_others = {uid for uid, pod in self._objects["Pod"].items() if not owner_of(pod)}
        for uid in self._known_others:
            list(self._check_pod(uid, self._objects["Pod"][uid]))
        for kind in ("Node", "EdgeTopology"):
            for body in self._objects[kind].values():
                self._raise_limits(kind, body)

    def replay(self, events, *, calm):
        """The violations. While it is `calm`, nothing happens that could excuse losing an admitted chain."""
        found = []
        for version, kind, type_, body in events:
            uid = body["metadata"]["uid"]
            before = self._objects[kind].pop(uid, None)
            self._sizes.pop(uid, None)
            self._reserved.pop(uid, None)
            self.checked += 1
            if type_ == "DELETED":  # it can only free room
                continue
            self._objects[kind][uid] = body
            self._raise_limits(kind, body)
            if kind == "Pod":
                found += [f"at {version}: {each}" for each in self._check_pod(uid, body)]
            if kind == "ServiceChainRequest":
                found += [f"at {version}: {each}" for each in self._check_chain(uid, before, body, calm)]
        return found

    def _raise_limits(self, kind, body):
        if kind == "Node":
            self._room[name_of(body)] |= amounts(body["status"]["allocatable"])
        for switch in body["spec"]["switches"] if kind == "EdgeTopology" else ():
            self._rules[switch["name"]] = max(self._rules.get(switch["name"], 0), switch.get("rules", float("inf")))

    def _check_pod(self, uid, pod):
        node = pod["spec"].get("nodeName")
        if (
            node
            and pod["status"].get("phase") not in ("Failed", "Succeeded")
            and (owner_of(pod) or uid in self._known_others)
        ):
            self._sizes[uid] = node, requests_of(pod)
            load = sum((size for where, size in self._sizes.values() if where == node), Counter())
            if node in self._room and (over := load - self._room[node]):
                yield f"with pod {name_of(pod)}, the pods on {node} are over by {dict(over)}"

    def _check_chain(self, uid, before, chain, calm):
        if calm and before and is_admitted(before) and chain["status"]["phase"] in ("Pending", "Rejected"):
            yield f"{name_of(chain)} was lost: {chain['status']['conditions'][0]['message']}"
        self._reserved[uid] = reserved(chain)
        for node in self._reserved[uid]:
            load = sum((each[node] for each in self._reserved.values() if node in each), Counter())
            if over := load - self._room[node]:
                yield f"with {name_of(chain)}, the statuses on {node} are over by {dict(over)}"
        if is_admitted(chain):
            rules = Snapshot(*(list(self._objects[kind].values()) for kind in KINDS)).switch_load()
            for switch in rules.keys() & self._rules.keys():
                if rules[switch] > self._rules[switch]:
                    yield f"with {name_of(chain)}, switch {switch} holds {rules[switch]} of {self._rules[switch]} rules"
