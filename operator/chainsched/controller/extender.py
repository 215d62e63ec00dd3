"""The kube-scheduler extender.

It answers from the stored statuses and not from the ledger, so a standby serves it as well as the leader does.
"""

from http import HTTPStatus

from aiohttp import web
from pydantic_core import from_json

from chainsched.cluster.client import ApiError, Client, Lane
from chainsched.cluster.resources import PODS
from chainsched.controller.informers import REQUESTS, Informers
from chainsched.controller.pods import binding_of
from chainsched.errors import InputError
from chainsched.manifests import names
from chainsched.manifests.extending import BindArguments, FilterArguments, pinned_node
from chainsched.manifests.fields import Json, validate
from chainsched.manifests.pods import API_UNAVAILABLE
from chainsched.manifests.podspec import amounts
from chainsched.model.bookings import Pod
from chainsched.model.resources import excess

_BEST_SCORE = 10
_LARGEST_BODY = 64 * 2**20  # without nodeCacheCapable, whole nodes travel


class Extender:
    def __init__(self, client: Client, informers: Informers) -> None:
        self._client, self._informers = client, informers

    def application(self) -> web.Application:
        application = web.Application(client_max_size=_LARGEST_BODY)
        for verb, handler in (("filter", self._filter), ("prioritize", self._prioritize), ("bind", self._bind)):
            application.router.add_post(f"/{verb}", handler)
        return application

    async def _filter(self, request: web.Request) -> web.Response:
        try:
            arguments = validate(FilterArguments, await _body(request))
        except InputError as error:
            return web.json_response({"Error": str(error)})
        pinned = pinned_node(arguments.pod)
        why = (
            f"chainsched placed the chain on {pinned}" if pinned else "chainsched schedules only the pods of its chains"
        )
        # Preempting other pods would not change the answer.
        failed = {name: why for name in arguments.offered if name != pinned}
        return web.json_response(arguments.keeping(pinned) | {"FailedAndUnresolvableNodes": failed, "Error": ""})

    async def _prioritize(self, request: web.Request) -> web.Response:
        try:
            arguments = validate(FilterArguments, await _body(request))
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        pinned = pinned_node(arguments.pod)
        return web.json_response(
            [{"Host": name, "Score": _BEST_SCORE * (name == pinned)} for name in arguments.offered]
        )

    async def _bind(self, request: web.Request) -> web.Response:
        try:
            error = await self._try_binding(validate(BindArguments, await _body(request)))
        except InputError as failure:
            error = str(failure)
        except ApiError as failure:
            error = f"{API_UNAVAILABLE}: {failure}" if failure.is_outage else str(failure)
        return web.json_response({"Error": error or ""})

    async def _try_binding(self, asked: BindArguments) -> str | None:
        path = PODS.path(asked.namespace, asked.name)
        if not self._informers.synced or self._objection(asked):  # the scheduler's watch may be ahead of ours
            self._informers.pods.apply(body := await self._client.request("GET", path))
            for owner in body["metadata"].get("ownerReferences", ()):
                if owner["kind"] == names.REQUEST_KIND and (not self._informers.synced or self._objection(asked)):
                    chain = REQUESTS.path(asked.namespace, owner["name"])
                    self._informers.requests.apply(await self._client.request("GET", chain))
            if objection := self._objection(asked):
                return objection
        binding = binding_of(asked.name, asked.uid, asked.node)
        try:
            await self._client.request("POST", f"{path}/binding", binding, lane=Lane.BINDING)
        except ApiError as error:
            if error.status != HTTPStatus.CONFLICT:
                raise
            body = await self._client.request("GET", path)  # asked twice, perhaps
            if (body["metadata"]["uid"], body["spec"].get("nodeName")) != (asked.uid, asked.node):
                raise
        return None

    def _objection(self, asked: BindArguments) -> str | None:
        """A pod is bound only where its chain's stored status reserves room for it at its real size."""
        pod: Pod | None = self._informers.pods.objects.get(asked.uid)
        if pod is None or (pod.namespace, pod.name) != (asked.namespace, asked.name):
            return f"there is no pod {asked.namespace}/{asked.name} with UID {asked.uid}"
        chain = self._informers.requests.objects.get(pod.owner or "")
        booked = (
            chain.booked_pod(pod.name) if chain and not chain.deleting and chain.namespace == pod.namespace else None
        )
        if booked is None:
            return f"no admitted chain has room reserved for pod {pod.name}"
        if booked[0] != asked.node:
            return f"chainsched placed the chain on {booked[0]}, not {asked.node}"
        if more := excess(pod.requests, amounts(booked[1])):
            return f"pod {pod.name} asks for more {', '.join(more)} than is reserved for it so far"
        return None


async def _body(request: web.Request) -> Json:
    try:
        body: Json = from_json(await request.read())
    except ValueError:
        raise InputError("the body is not JSON") from None
    return body
