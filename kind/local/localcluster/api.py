"""A small synchronous JSON client that finds objects by kind. It is safe to share between threads."""

from __future__ import annotations

import builtins
import http.client
import json
import queue
import select
import ssl
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from localcluster.errors import ApiError, NotFoundError

Object = dict[str, Any]

_JSON = "application/json"
_DISCOVERY = "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList"


@dataclass(frozen=True)
class _Resource:
    prefix: str
    plural: str
    namespaced: bool


class Api:
    """A kind is `Pod`, `pods` or a short name such as `scr`. Namespaces are ignored for cluster-scoped kinds."""

    def __init__(self, address: str, *, certificate: Path, token: str) -> None:
        self._address = address
        self._tls = ssl.create_default_context(cafile=certificate)
        self._token = token
        self._idle: queue.SimpleQueue[http.client.HTTPSConnection] = queue.SimpleQueue()
        self._resources: dict[str, _Resource] = {}

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()

    def request(
        self, method: str, path: str, body: object = None, *, content_type: str = _JSON, accept: str = _JSON
    ) -> Any:
        """Send one request and return its answer, decoded if it is JSON. Nothing is retried."""
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": content_type, "Accept": accept}
        connection = self._connection()
        try:
            connection.request(method, path, None if body is None else json.dumps(body).encode(), headers)
            response = connection.getresponse()
            text = response.read().decode()
        except BaseException:
            connection.close()
            raise
        self._idle.put(connection)
        answer = json.loads(text) if response.getheader("Content-Type", "").startswith(_JSON) else text
        if response.status >= 400:
            message = answer.get("message", text) if isinstance(answer, dict) else text
            raise (NotFoundError if response.status == 404 else ApiError)(response.status, message)
        return answer

    def path(self, kind: str, name: str = "", *, namespace: str | None = "default") -> str:
        if kind.lower() not in self._resources:
            self._discover()
        resource = self._resources.get(kind.lower())
        if resource is None:
            raise NotFoundError(404, f"the API server has no kind {kind}")
        scope = f"/namespaces/{quote(namespace, safe='')}" if resource.namespaced and namespace else ""
        return f"{resource.prefix}{scope}/{resource.plural}" + (f"/{quote(name, safe='')}" if name else "")

    def create(self, body: Object) -> Object:
        return self._object("POST", self.path(body["kind"], namespace=_namespace(body)), body)

    def apply(self, *objects: Object | Iterable[Object], workers: int = 1) -> builtins.list[Object]:
        """Server-side apply objects and lists of objects: in order, unless several workers are asked for."""
        flat = [body for each in objects for body in ([each] if isinstance(each, dict) else each)]
        if workers == 1:
            return [self._apply(body) for body in flat]
        with ThreadPoolExecutor(workers) as pool:
            return [*pool.map(self._apply, flat)]

    def get(self, kind: str, name: str, *, namespace: str = "default") -> Object:
        return self._object("GET", self.path(kind, name, namespace=namespace))

    def find(self, kind: str, name: str, *, namespace: str = "default") -> Object | None:
        try:
            return self.get(kind, name, namespace=namespace)
        except NotFoundError:
            return None

    def list(
        self, kind: str, *, namespace: str | None = None, labels: str = "", fields: str = ""
    ) -> builtins.list[Object]:
        """The objects of every namespace, unless one is named."""
        query = urlencode({"labelSelector": labels, "fieldSelector": fields})
        return [*self.request("GET", f"{self.path(kind, namespace=namespace)}?{query}")["items"]]

    def patch(self, kind: str, name: str, patch: Object, *, namespace: str = "default") -> Object:
        """A JSON merge patch: None removes a key, and lists are replaced whole."""
        return self._merge(self.path(kind, name, namespace=namespace), patch)

    def patch_status(self, kind: str, name: str, status: Object, *, namespace: str = "default") -> Object:
        return self._merge(f"{self.path(kind, name, namespace=namespace)}/status", {"status": status})

    def delete(self, kind: str, name: str, *, namespace: str = "default", grace: int | None = None) -> None:
        self.request("DELETE", self.path(kind, name, namespace=namespace), {"gracePeriodSeconds": grace})

    def _apply(self, body: Object) -> Object:
        path = self.path(body["kind"], body["metadata"]["name"], namespace=_namespace(body))
        query = "fieldManager=localcluster&force=true"
        return self._object("PATCH", f"{path}?{query}", body, "application/apply-patch+yaml")

    def _merge(self, path: str, patch: Object) -> Object:
        return self._object("PATCH", path, patch, "application/merge-patch+json")

    def _object(self, method: str, path: str, body: object = None, content_type: str = _JSON) -> Object:
        answer: Object = self.request(method, path, body, content_type=content_type)
        return answer

    def _connection(self) -> http.client.HTTPSConnection:
        try:
            connection = self._idle.get_nowait()
        except queue.Empty:
            return http.client.HTTPSConnection(self._address, context=self._tls, timeout=60)
        # An idle connection is readable only when the server has hung up. A closed one reopens by itself.
        if connection.sock is not None and select.select([connection.sock], [], [], 0)[0]:
            connection.close()
        return connection

    def _discover(self) -> None:
        for root in ("/api", "/apis"):
            for group in self.request("GET", root, accept=_DISCOVERY)["items"]:
                for version in group["versions"]:
                    prefix = "/".join(filter(None, (root, group["metadata"].get("name"), version["version"])))
                    for each in version.get("resources", ()):
                        resource = _Resource(prefix, each["resource"], each["scope"] == "Namespaced")
                        for name in (each["responseKind"]["kind"], each["resource"], *each.get("shortNames", ())):
                            self._resources.setdefault(name.lower(), resource)


def _namespace(body: Object) -> str:
    return str(body["metadata"].get("namespace", "default"))
