"""Storing statuses. Each write names the version that it replaces, so it cannot land on top of a later leader's."""

from collections.abc import Callable
from http import HTTPStatus

from chainsched.cluster.client import ApiError, Client, Lane
from chainsched.cluster.informer import Informer
from chainsched.controller.cache import Entry
from chainsched.controller.informers import REQUESTS
from chainsched.manifests import names
from chainsched.manifests.fields import Json
from chainsched.manifests.requests import Request
from chainsched.manifests.status import same_status, with_foreign_conditions

CHANGED_MEANWHILE = (HTTPStatus.CONFLICT, HTTPStatus.NOT_FOUND)


async def store_status(client: Client, requests: Informer[Request], entry: Entry, guard: Callable[[], None]) -> None:
    """One attempt. The outcome shows in the informer: the status is as it should be, or the object is newer or gone."""
    request, version = entry.request, requests.versions.get(entry.key)
    if request is None or version is None or entry.shown:
        return
    path = REQUESTS.path(request.namespace, request.name)
    metadata = {"namespace": request.namespace, "name": request.name, "uid": request.uid}
    body: Json = {"apiVersion": names.API_VERSION, "kind": names.REQUEST_KIND}
    body["metadata"] = metadata | {"resourceVersion": str(version)}
    body["status"] = with_foreign_conditions(entry.status, request.status)
    holdings = [(record.booking, record.move, record.hold) for record in (entry.state.record, entry.stored)]
    lane = Lane.REPORTING if holdings[0] == holdings[1] else Lane.PLACING
    try:
        answer = await client.request("PUT", f"{path}/status", body, lane=lane, guard=guard)
    except ApiError as error:
        if error.status not in CHANGED_MEANWHILE:
            raise
        await requests.refetch(client, path, entry.key)
        return
    requests.apply(answer)
    if not same_status(entry.status, answer.get("status") or {}):
        raise ApiError(0, "the API server changed the status; apply this release's CRDs (chainsched crds)")
