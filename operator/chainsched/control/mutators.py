"""Knowing whether anything in the cluster could make a pod larger than it was sent.

Where nothing can, a pod may be made with its node already set, which saves a write for each.
"""

import logging
from http import HTTPStatus

from chainsched.control.api import Api, ApiError, path_of
from chainsched.control.mirror import Mirror
from chainsched.manifests.mutation import webhooks_reach_pods

log = logging.getLogger(__name__)

_ADMISSION = "/apis/admissionregistration.k8s.io"
_POLICY_VERSIONS = ("v1", "v1beta1", "v1alpha1")
_EVERYWHERE = "*"


class Mutators:
    def __init__(self) -> None:
        #: Each object is read as the namespace that it may change pods in, if any.
        self.mirrors: list[Mirror[str]] = []
        self._trusted = False

    async def discover(self, api: Api) -> None:
        """An account that may not see all of them gets the slower way, which is always safe."""
        webhooks = f"{_ADMISSION}/v1/mutatingwebhookconfigurations"
        mirrors = [
            Mirror[str]("LimitRange", lambda body, _: body["metadata"]["namespace"]),
            Mirror[str](
                "MutatingWebhookConfiguration", lambda body, _: _EVERYWHERE * webhooks_reach_pods(body), webhooks
            ),
        ]
        try:
            for path in (path_of("LimitRange"), webhooks):
                await api.request("GET", path, params={"limit": "1"})
            for version in _POLICY_VERSIONS:
                if await _is_served(api, path := f"{_ADMISSION}/{version}/mutatingadmissionpolicybindings"):
                    mirrors.append(Mirror[str]("MutatingAdmissionPolicyBinding", lambda *_: _EVERYWHERE, path))
                    break
        except ApiError as error:
            log.info("pods will always be made first and bound afterwards", extra={"cause": str(error)})
        else:
            self.mirrors, self._trusted = mirrors, True

    def may_enlarge(self, namespace: str) -> bool:
        return not self._trusted or any(
            not mirror.current or not {namespace, _EVERYWHERE}.isdisjoint(mirror.objects.values())
            for mirror in self.mirrors
        )

    def distrust(self) -> None:
        """A pod grew all the same, by some means that the API does not show."""
        self._trusted = False


async def _is_served(api: Api, path: str) -> bool:
    try:
        await api.request("GET", path, params={"limit": "1"})
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        return False
    return True
