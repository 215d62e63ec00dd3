"""The requests that make, bind and remove a chain's pods, and what each answer means for the chain."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus

from chainsched.cluster.client import ApiError, Client, Lane
from chainsched.cluster.election import Term
from chainsched.cluster.resources import PODS
from chainsched.controller.cache import Cache, Entry
from chainsched.controller.informers import REQUESTS, Informers
from chainsched.controller.mutators import Mutators
from chainsched.controller.quotas import fits_in_exchange, is_over_quota
from chainsched.controller.statuses import CHANGED_MEANWHILE
from chainsched.controller.volumes import volume_refusal
from chainsched.lifecycle.backoff import EVERYWHERE, Where
from chainsched.lifecycle.effects import (
    Adopt,
    Answer,
    Bind,
    Create,
    Delete,
    DryRun,
    Effect,
    Evict,
    Passed,
    Refused,
    Ungate,
)
from chainsched.lifecycle.moving import BUDGET
from chainsched.manifests.building import build_pod, owner_reference
from chainsched.manifests.fields import Json
from chainsched.manifests.names import WHOLE_GATE
from chainsched.manifests.pods import read_pod
from chainsched.model.bookings import Booking, Pod
from chainsched.model.reasons import Reason
from chainsched.model.resources import Resources, excess, total
from chainsched.model.units import SECOND


@dataclass(frozen=True, slots=True)
class Failure:
    """An effect that is to be tried again."""

    error: Exception
    refused: Refused | None = None  # what it comes to if it goes on failing
    longest_ns: int = 15 * SECOND
    expected: bool = False  # and so no news

    @property
    def kind(self) -> str:
        """Each backs off by itself, so that a long wait for one thing does not slow the answer to the next."""
        return "expected" if self.expected else "denial" if self.refused else "outage"

    @property
    def tries(self) -> int:
        """Even a refusal may pass: a new namespace has no service account for a moment."""
        return 3 if isinstance(self.error, ApiError) and self.error.is_refusal else 6

    def pause_ns(self, failures: int) -> int:
        asked = min(self.error.retry_after, 2) if isinstance(self.error, ApiError) else 0
        return min(max(SECOND // 20 << min(failures, 10), int(asked * SECOND)), self.longest_ns)


class _NoRoomError(Exception):
    """The room went to someone else while the binding waited its turn."""


def binding_of(pod: str, uid: str, node: str) -> Json:
    return {"metadata": {"name": pod, "uid": uid}, "target": {"kind": "Node", "name": node}}


def pods_to_come(effects: Iterable[Effect]) -> tuple[Pod, ...]:
    made = ((each.booking, each.booking.pods[each.position]) for each in effects if isinstance(each, Create))
    return tuple(
        Pod(namespace="", name=pod.name, uid="", node=None, requests=pod.requests, pinned_to=booking.placement.cloudlet)
        for booking, pod in made
    )


class PodWriter:
    def __init__(self, client: Client, informers: Informers, cache: Cache, term: Term, mutators: Mutators) -> None:
        self._client, self._informers, self._cache = client, informers, cache
        self._term, self._mutators, self._limits = term, mutators, cache.world.limits

    async def carry_out(
        self, entry: Entry, effect: Create | Bind | Ungate | Delete | Evict | Adopt | DryRun
    ) -> Answer | Failure | None:
        try:
            match effect:
                case Create():
                    return await self._create(entry, effect)
                case Bind(pod, node):
                    return await self._bind(entry, pod, node)
                case Ungate(pod):
                    await self._amend(pod, "/status", _ungated)
                case Delete(pod):
                    await self._delete(entry, pod)
                case Evict(pod):
                    return await self._evict(pod)
                case Adopt(pod):
                    await self._adopt(entry, pod)
                case DryRun():
                    return await self._dry_run(entry, effect)
        except _NoRoomError as error:
            return Failure(error, longest_ns=SECOND // 2, expected=True)
        return None

    async def _create(self, entry: Entry, effect: Create) -> Refused | Failure | None:
        site, booking, position = effect.site, effect.booking, effect.position
        booked, namespace, node = booking.pods[position], booking.chain.namespace, booking.placement.cloudlet
        if self._limits.direct and (refused := await volume_refusal(self._client, site, booking, [position])):
            return refused
        # Kubernetes' own clock for a silent node must not run out before the chain has had its time to move.
        outlast_ns = self._limits.node_grace_ns + self._limits.move_timeout_ns
        pod = build_pod(
            site, booking, position, bound=self._may_bind(booking), gated=effect.gated, outlast_ns=outlast_ns
        )
        bound = "nodeName" in pod["spec"]
        guard = partial(self._guard_room, node, booked.requests) if bound else self._term.guard
        try:
            body = await self._client.request("POST", PODS.path(namespace), pod, lane=Lane.PLACING, guard=guard)
        except ApiError as error:
            if is_over_quota(error) and effect.freeing_quota:
                return Failure(error, longest_ns=SECOND // 2, expected=True)
            taken = error.reason == "AlreadyExists"
            if taken or (bound and not error.is_refusal):  # if it is there, it is charged before anything is released
                await self._informers.pods.refetch(self._client, PODS.path(namespace, booked.name), None)
            if booked.name in entry.pods:
                return None
            if taken:
                clash = ApiError(HTTPStatus.FORBIDDEN, "a pod of that name exists and is not the chain's")
                return _failure(clash, booking, f"{booked.name} cannot be made", node)
            return _failure(error, booking, f"{booked.name} cannot be made", booking.placement.assignment)
        self._informers.pods.apply(body)
        if bound and booked.name in entry.pods and excess(entry.pods[booked.name].requests, booked.requests):
            self._mutators.distrust()
        return None

    def _may_bind(self, booking: Booking) -> bool:
        """As it is made. Only in a burst, where it cannot grow, and with room to spare for the whole chain again."""
        if not (self._limits.direct and self._client.is_busy) or self._mutators.may_enlarge(booking.chain.namespace):
            return False
        left = self._cache.world.ledger.left(booking.placement.cloudlet)
        return not excess(total(each.requests for each in booking.pods), left)

    def _guard_room(self, node: str, needs: Resources) -> None:
        self._term.guard()
        self._cache.refresh()
        ledger = self._cache.world.ledger
        if ledger.overdrawn_for(node, [needs]) or node not in ledger.site.index or not self._informers.synced:
            raise _NoRoomError

    async def _dry_run(self, entry: Entry, effect: DryRun) -> Answer | Failure:
        site, booking, sizes = effect.site, effect.booking, {}
        check = self._limits.direct and effect.positions  # there are none if a function is gone
        if check and (refused := await volume_refusal(self._client, site, booking, effect.positions)):
            return refused
        path = PODS.path(booking.chain.namespace)
        going = total(each.requests for each in effect.going)
        coming = total(each.requests for each in booking.pods if each.name not in entry.pods)
        for position in effect.positions:
            booked, pod = booking.pods[position], build_pod(site, booking, position)
            try:
                body = await self._client.request("POST", path, pod, params={"dryRun": "All"})
                sizes[booked.name] = read_pod(body).requests
            except ApiError as error:
                if not (going and fits_in_exchange(error, going, coming)):
                    failure = _failure(error, booking, f"{booked.name} cannot be made", booking.placement.assignment)
                    return failure.refused if failure.refused and error.is_refusal else failure
                sizes[booked.name] = booked.requests
        for each in effect.evictions:
            try:
                await self._send("POST", each, "/eviction", _eviction(each, dry_run=True), lane=Lane.PROMPT)
            except ApiError as error:
                if _is_for_a_budget(error):
                    return Refused(
                        booking, BUDGET, f"a PodDisruptionBudget forbids evicting pod {each.name}", EVERYWHERE
                    )
                if error.status not in CHANGED_MEANWHILE:
                    raise
        return Passed(booking, sizes)

    async def _bind(self, entry: Entry, pod: Pod, node: str) -> Failure | None:
        guard = partial(self._guard_room, node, pod.requests)
        try:
            await self._send("POST", pod, "/binding", binding_of(pod.name, pod.uid, node), guard=guard)
        except ApiError as error:
            if error.status not in CHANGED_MEANWHILE:
                booking = next(each for each in reversed(entry.stored.bookings) if pod.name in each.pod_names)
                return _failure(error, booking, f"{pod.name} cannot be bound to {node}", node)
            await self._reread(pod)  # an earlier binding whose answer was lost, or else the pod is going or gated
            now = self._informers.pods.objects.get(pod.uid)
            return Failure(error) if now and now.live and not now.node else None
        self._informers.assume(pod.uid, node=node)
        return None

    async def _delete(self, entry: Entry, pod: Pod) -> None:
        pods, preconditions = self._informers.pods, {"uid": pod.uid}
        if pod.uid not in pods.objects or pods.objects[pod.uid].owner != pod.owner:
            return
        if entry.request is None or pod.owner is None:  # it may have been orphaned, or adopted, and the watch be behind
            preconditions["resourceVersion"] = str(pods.versions[pod.uid])
        await self._remove("DELETE", pod, "", {"preconditions": preconditions})

    async def _evict(self, pod: Pod) -> Failure | None:
        try:
            await self._remove("POST", pod, "/eviction", _eviction(pod, dry_run=False))
        except ApiError as error:
            if not _is_for_a_budget(error):
                raise
            return Failure(error, longest_ns=2 * SECOND, expected=True)
        return None

    async def _remove(self, method: str, pod: Pod, subresource: str, body: Json) -> None:
        try:
            await self._send(method, pod, subresource, body)
        except ApiError as error:
            if error.status not in CHANGED_MEANWHILE:
                raise
            await self._reread(pod)
        else:
            self._informers.assume(pod.uid, terminating=True)

    async def _adopt(self, entry: Entry, pod: Pod) -> None:
        """As a ReplicaSet does, it first makes sure that the owner is not being deleted."""
        if request := entry.request:
            path = REQUESTS.path(request.namespace, request.name)
            await self._informers.requests.refetch(self._client, path, entry.key)
        if entry.request and pod.name in entry.pods:
            await self._amend(pod, "", partial(_adopted, entry))

    async def _amend(self, pod: Pod, subresource: str, patch_for: Callable[[Json], Json | None]) -> None:
        """A merge patch replaces a list whole, so it must land on the version that it was worked out from."""
        try:
            body = await self._client.request("GET", PODS.path(pod.namespace, pod.name))
            if body["metadata"]["uid"] == pod.uid and (patch := patch_for(body)):
                patch.setdefault("metadata", {})["resourceVersion"] = body["metadata"]["resourceVersion"]
                await self._send("PATCH", pod, subresource, patch)
        except ApiError as error:
            if error.status not in CHANGED_MEANWHILE:
                raise
        await self._reread(pod)

    async def _reread(self, pod: Pod) -> None:
        await self._informers.pods.refetch(self._client, PODS.path(pod.namespace, pod.name), pod.uid)

    async def _send(
        self,
        method: str,
        pod: Pod,
        subresource: str,
        body: Json,
        *,
        lane: Lane = Lane.PLACING,
        guard: Callable[[], None] | None = None,
    ) -> None:
        path = PODS.path(pod.namespace, pod.name) + subresource
        await self._client.request(method, path, body, lane=lane, guard=guard or self._term.guard)


def _failure(error: ApiError, booking: Booking, what: str, where: Where) -> Failure:
    """An outage, or a busy quota's Conflict, says nothing about the pod or its place."""
    if error.is_outage or error.status == HTTPStatus.CONFLICT:
        return Failure(error)
    return Failure(error, Refused(booking, Reason.PODS_REFUSED, f"pod {what}: {error}", where, is_over_quota(error)))


def _ungated(body: Json) -> Json:
    others = [each for each in body["status"].get("conditions", ()) if each["type"] != WHOLE_GATE]
    return {"status": {"conditions": [*others, {"type": WHOLE_GATE, "status": "True"}]}}


def _adopted(entry: Entry, body: Json) -> Json | None:
    others = [each for each in body["metadata"].get("ownerReferences", ()) if each["uid"] != entry.key]
    if entry.request is None or any(each.get("controller") for each in others):
        return None
    return {"metadata": {"ownerReferences": [*others, owner_reference(entry.request.name, entry.key)]}}


def _eviction(pod: Pod, *, dry_run: bool) -> Json:
    options = {"preconditions": {"uid": pod.uid}} | ({"dryRun": ["All"]} if dry_run else {})
    return {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}, "deleteOptions": options}


def _is_for_a_budget(error: ApiError) -> bool:
    """A pod that several budgets select gets a 500 with no cause."""
    return BUDGET in error.causes or "PodDisruptionBudget" in str(error)
