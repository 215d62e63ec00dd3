"""An inventory of a live cluster. It only lists; the cluster's client is imported when it is first needed."""

import asyncio
from http import HTTPStatus
from typing import TYPE_CHECKING

import click

from chainsched.errors import ClusterError
from chainsched.manifests import names
from chainsched.manifests.documents import Document
from chainsched.manifests.inventory import Inventory, take_inventory
from chainsched.manifests.kinds import NODE_KIND, POD_KIND

if TYPE_CHECKING:
    from chainsched.control.api import Api
    from chainsched.control.connection import Connection

_RESOURCES = {kind: f"{plural}.{names.GROUP}" for kind, plural in names.PLURALS.items()} | {
    NODE_KIND: "nodes",
    POD_KIND: "pods",
}


def live_inventory(kubeconfig: str | None = None, context: str | None = None) -> Inventory:
    """The whole cluster, or a `ClusterError` that names each missing permission. Warnings go to standard error."""
    from chainsched.control.connection import connect

    return _inventory(connect(kubeconfig, context), None)


def inventory_seen_from(namespace: str | None, kubeconfig: str | None, context: str | None) -> tuple[Inventory, str]:
    """Like `live_inventory`, but an account that may list requests and pods only in the namespace gets those.

    Also returns the namespace, which by default is the context's.
    """
    from chainsched.control.connection import connect

    connection = connect(kubeconfig, context)
    namespace = namespace or connection.namespace
    return _inventory(connection, namespace), namespace


def _inventory(connection: "Connection", namespace: str | None) -> Inventory:
    documents, narrowed = asyncio.run(_list_all(connection, namespace))
    inventory = take_inventory(documents, live=True)
    if narrowed:
        inventory.warnings.append(
            f"this account may not list {' or '.join(narrowed)} outside the namespace {namespace}, so what other "
            "namespaces hold is not counted: there may be less room than is shown"
        )
    for warning in inventory.warnings:
        click.echo(f"warning: {warning}", err=True)
    return inventory


async def _list_all(connection: "Connection", namespace: str | None) -> tuple[list[Document], list[str]]:
    """The objects, and the resources that could be listed in the namespace alone."""
    from chainsched.control.api import Api

    documents: list[Document] = []
    narrowed, forbidden = [], []
    async with connection.session() as session:
        api = Api(session, connection.server)
        for kind, resource in _RESOURCES.items():
            found = await _list(api, kind, None)
            if found is None and namespace and kind in (names.REQUEST_KIND, POD_KIND):
                found = await _list(api, kind, namespace)
                narrowed.append(resource)
                resource += f" (at least in the namespace {namespace})"
            if found is None:
                forbidden.append(resource)
            documents += found or ()
    if forbidden:
        raise ClusterError(
            f"This account may not list {', '.join(forbidden)}. Ask for a ClusterRole with the verb list on "
            f"{'them' if len(forbidden) > 1 else 'that'}, or pass -f with what someone who has it gets from: "
            "kubectl get nodes,pods,chainsched -A -o yaml"
        )
    return documents, narrowed


async def _list(api: "Api", kind: str, namespace: str | None) -> list[Document] | None:
    """None if it is forbidden."""
    from chainsched.control.api import ApiError, check_cluster, path_of

    try:
        return [
            Document(item | {"apiVersion": page["apiVersion"], "kind": kind})
            async for page in api.pages(path_of(kind, namespace))
            for item in page["items"] or ()
        ]
    except ApiError as error:
        if error.status == HTTPStatus.FORBIDDEN:
            return None
        await check_cluster(api, patience_seconds=0)  # it has advice for the usual causes
        raise ClusterError(f"Cannot list {_RESOURCES[kind]}: {error}") from None
