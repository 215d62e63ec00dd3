"""Steps the lifecycle by hand, over the real cache. No request is involved."""

from copy import deepcopy
from itertools import count

from chainsched.controller.cache import Cache
from chainsched.controller.informers import Informers
from chainsched.lifecycle.effects import Create, Store
from chainsched.lifecycle.observations import Limits, World
from chainsched.lifecycle.step import step
from chainsched.manifests.building import build_pod
from chainsched.manifests.status import with_foreign_conditions
from chainsched.model.ledger import Ledger
from chainsched.model.site import Site
from chainsched.model.units import SECOND
from chainsched.policies.registry import arrival_policy


class Leader:
    """Admits the chains that it is given, and starts their pods. It is its own clock."""

    def __init__(self, *objects):
        self.seconds, self._versions, self._bodies, self._revisions = 10**9, count(1), {}, {}
        self.informers, self.cache = Informers(self), None
        self.restart()
        self.see(*objects)
        for key in self.cache.entries:
            self.run(self.step(key))
            self.step(key)

    def now_ns(self):
        return self.seconds * SECOND

    def monotonic(self):
        return self.seconds

    def see(self, *objects):
        self.show(*objects)
        self.cache.refresh()
        self._revisions |= {each.revision: each for each in self.ledger.site.functions.values()}

    def show(self, *objects):
        """To the informers alone."""
        for body in objects:
            name, version = body["metadata"]["name"], next(self._versions)
            uid = name if body["kind"] == "ServiceChainRequest" else f"{name}-{version}"
            known = self._bodies.get(name, {"metadata": {"uid": uid, "generation": 0}})
            stamps = {"uid": known["metadata"]["uid"], "resourceVersion": str(version)}
            stamps["generation"] = known["metadata"]["generation"] + (known.get("spec") != body["spec"])
            stamps["creationTimestamp"] = "2026-01-01T00:00:00Z"
            self._bodies[name] = known | body | {"metadata": body["metadata"] | stamps}
            self._informer(body).apply(self._bodies[name])

    def lose(self, name):
        self.hide(name)
        self.cache.refresh()

    def hide(self, *names):
        for body in map(self._bodies.pop, names):
            self._informer(body).remove(body["metadata"]["uid"])

    def restart(self):
        list(self.begin_term())

    def step(self, key, *answers):
        """Until the status is stored. Returns the effects that follow."""
        entry = self.cache.entries[key]
        while True:
            result = step(entry.state, self.cache.observe(entry, answers=answers), self.now_ns())
            self.cache.advance(entry, result.state)
            if result.effects != [Store()]:
                return result.effects
            self.see(self._bodies[key] | {"status": with_foreign_conditions(entry.status, entry.request.status)})
            self.cache.confirm(entry)
            answers = ()

    def run(self, effects, *, ready=True):
        for effect in effects:
            pod = pod_of(effect)
            pod["spec"]["nodeName"] = effect.booking.placement.cloudlet
            self.see(pod | {"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": str(ready)}]}})

    def body(self, name):
        return self._bodies[name]

    def record(self, key):
        return self.cache.entries[key].stored

    @property
    def ledger(self):
        return self.cache.world.ledger

    def begin_term(self):
        """Returns the steps that fill the new cache."""
        if self.cache:
            self.cache.close()
        limits = Limits(
            node_grace_ns=30 * SECOND, move_timeout_ns=120 * SECOND, max_moves=8, direct=False, detours=True
        )
        propose = arrival_policy("online").place
        world = World(limits=limits, ledger=Ledger(Site((), ())), propose=propose, revisions=self._revisions)
        self.cache = Cache(self.informers, world, self)
        self.queue = self.cache.queue
        return self.cache.fill()

    def _informer(self, body):
        return next(each for each in self.informers.all if each.resource.kind == body["kind"])


def tell(leader, name, *conditions, **fields):
    """Replaces an object's conditions of these types, each given as type, status, reason and message."""
    body = deepcopy(leader.body(name))
    new = [dict(zip(("type", "status", "reason", "message"), each, strict=False)) for each in conditions]
    merged = {each["type"]: each for each in (*body["status"]["conditions"], *new)}
    leader.see(body | {"status": body["status"] | fields | {"conditions": list(merged.values())}})


def pod_of(effect):
    assert isinstance(effect, Create)
    return build_pod(effect.site, effect.booking, effect.position, gated=effect.gated)


def image_of(effect):
    return pod_of(effect)["spec"]["containers"][0]["image"]
