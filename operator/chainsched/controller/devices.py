"""Following the DRA objects, and adding their devices to the cloudlets."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from chainsched.cluster.clock import Clock
from chainsched.cluster.informer import Informer
from chainsched.cluster.resources import Resource
from chainsched.manifests import dra
from chainsched.manifests.requests import Request
from chainsched.model.bookings import Phase, Pod
from chainsched.model.chains import Function
from chainsched.model.cloudlets import Cloudlet
from chainsched.model.dra.capacity import wanted_by, with_devices, without_devices
from chainsched.model.dra.objects import DraObject, DraObjects

log = logging.getLogger(__name__)

_REST = 4  # after counting, rest this many times as long as it took: in a burst, claims change all the time
_LINGER_SECONDS = 30  # a claim is freed within a second of its pod's going, unless the controller manager is away


class Devices:
    """A claim that is allocated to a chain as it was promised leaves the count as it was, and needs no new site."""

    def __init__(self, clock: Clock, requests: Informer[Request], pods: Informer[Pod], *, direct: bool) -> None:
        self.informers = [_informer(kind, clock) for kind in dra.PLURALS]
        #: Called when `have_changed` is worth asking.
        self.handlers: list[Callable[[], None]] = []
        #: As the pods' informer calls its own, except that a chain's pod terminates until its claims are freed.
        #: In between its device would seem lost, and a chain that displaced it would displace another.
        self.pod_handlers: list[Callable[[Pod | None, Pod | None], None]] = []
        self._lingering: dict[str, Pod] = {}
        self._clock, self._pods, self._direct = clock, pods, direct
        self._uses: Counter[tuple[str, str]] = Counter()  # by namespace and function, the requests that name it
        # What the last count was made from, and its result.
        self._plain: Sequence[Cloudlet] = ()
        self._functions: Sequence[Function] = ()
        self._holders: dict[str, Pod | None] = {}  # by the UIDs that claims are reserved for
        self._unreadable: list[str] = []
        self._counted: Sequence[Cloudlet] = []
        self._stale, self._resting, self._rest_until = True, False, 0.0
        requests.handlers.append(self._on_request)
        pods.handlers.append(self._on_pod)
        for each in self.informers:
            each.handlers.append(lambda _old, _new: self._count_soon())

    def added_to(self, cloudlets: Sequence[Cloudlet], functions: Sequence[Function]) -> Sequence[Cloudlet]:
        """`functions` are all the revisions that pods may be made from."""
        self._stale |= (cloudlets, functions) != (self._plain, self._functions)
        self._plain, self._functions = cloudlets, functions
        self.have_changed()
        return self._counted

    def have_changed(self) -> bool:
        """Whether `added_to` would give another answer for the same arguments."""
        missing = [each for each in self.informers if not each.available and each.resource.kind != dra.RULE_KIND]
        unreadable = [str(each.resource) for each in missing]
        if not self._stale and unreadable == self._unreadable:
            return False
        if unreadable != self._unreadable and any(each.forbidden for each in missing):
            log.warning("DRA devices are not counted", extra={"cause": f"may not watch {', '.join(unreadable)}"})
        started, before = self._clock.monotonic(), self._counted
        self._stale, self._unreadable = False, unreadable
        self._counted = self._count()
        if self._counted is not self._plain:  # a new ledger counts again only the cloudlets that are new objects
            known = {each.name: each for each in before}
            self._counted = [old if (old := known.get(new.name, new)) == new else new for new in self._counted]
        self._rest_until = started + (self._clock.monotonic() - started) * (1 + _REST)
        return self._counted != before

    def _count(self) -> Sequence[Cloudlet]:
        revisions = defaultdict(list)
        for function in self._functions:
            revisions[function.name].append(function)
        wanted = wanted_by((namespace, each) for namespace, name in self._uses for each in revisions[name])
        informers = () if self._unreadable else self.informers
        objects = DraObjects(each for informer in informers for each in informer.objects.values())
        reserved = (uid for claim in objects.claims for uid in claim.pods)
        self._holders = {uid: self._lingering.get(uid) or self._pods.objects.get(uid) for uid in reserved}
        for uid in [uid for uid in self._lingering if uid not in self._holders]:
            self._let_go(uid)
        if self._unreadable:
            return without_devices(self._plain, wanted)
        return with_devices(self._plain, objects, wanted, filter(None, self._holders.values()), direct=self._direct)

    def _count_soon(self) -> None:
        if not (self._stale or self._resting):
            self._resting = True
            asyncio.get_running_loop().call_later(max(0, self._rest_until - self._clock.monotonic()), self._count_now)

    def _count_now(self) -> None:
        self._stale, self._resting = True, False
        for handler in self.handlers:
            handler()

    def _on_request(self, old: Request | None, new: Request | None) -> None:
        before, after = _uses(old), _uses(new)
        if before != after:
            known = len(self._uses)
            self._uses.update(after)
            grew = len(self._uses) > known
            for use in before:
                self._uses[use] -= 1
                if not self._uses[use]:
                    del self._uses[use]
            if grew:  # at once: the chain is about to be decided on
                self._count_now()
            elif len(self._uses) < known:
                self._count_soon()

    def _on_pod(self, old: Pod | None, new: Pod | None) -> None:
        pod = new or old
        if pod is None or pod.uid in self._lingering:
            return
        if pod.uid in self._holders and (old and old.charged_to) != (new and new.charged_to):
            if self.pod_handlers and old and old.owner and old.node and old.charged_to:
                new = replace(old, terminating=True, ready=False, running=False, changed_ns=self._clock.now_ns())
                self._lingering[old.uid] = new
                asyncio.get_running_loop().call_later(_LINGER_SECONDS, self._stop_waiting, old.uid)
            else:  # at once, for the ledger is about to free a device that the claim still holds
                self._count_now()
        for handler in self.pod_handlers:
            handler(old, new)

    def _stop_waiting(self, uid: str) -> None:
        if uid in self._lingering:
            self._let_go(uid)
            self._count_now()

    def _let_go(self, uid: str) -> None:
        old = self._lingering.pop(uid)
        for handler in self.pod_handlers:
            handler(old, self._pods.objects.get(uid))


def _informer(kind: str, clock: Clock) -> Informer[DraObject]:
    resource = Resource(dra.API_VERSION, kind, dra.PLURALS[kind])
    return Informer(resource, lambda body, _: dra.read_dra_object(kind, body), clock, optional=True)


def _uses(request: Request | None) -> Iterable[tuple[str, str]]:
    if request is None or request.chain is None or request.status.get("phase") in (Phase.REJECTED, Phase.EXPIRED):
        return ()
    return [(request.namespace, name) for name in request.chain.functions]
