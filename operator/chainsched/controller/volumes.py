"""What kube-scheduler would check of a pod's volumes, for an operator that binds by itself."""

from collections.abc import Iterable
from http import HTTPStatus

from chainsched.cluster.client import ApiError, Client
from chainsched.cluster.resources import Resource
from chainsched.lifecycle.effects import Refused
from chainsched.manifests.templates import needs_of, volume_rules
from chainsched.model.bookings import Booking
from chainsched.model.demand import variants_of
from chainsched.model.reasons import Reason
from chainsched.model.site import Site

_CLAIMS = Resource("v1", "PersistentVolumeClaim", "persistentvolumeclaims")
_VOLUMES = Resource("v1", "PersistentVolume", "persistentvolumes")


async def volume_refusal(client: Client, site: Site, booking: Booking, positions: Iterable[int]) -> Refused | None:
    """Of the pods at those positions."""
    chain, placement, node = booking.chain, booking.placement, booking.placement.cloudlet
    variants = variants_of(site.functions_of(chain), placement.assignment)
    claims = {name: chain.functions[at] for at in positions for name in needs_of(variants[at].template).volume_claims}
    for name, function in claims.items():
        field, volume = f"NetworkFunction {function}: its template's spec.volumes claim {name}", None
        try:
            claim = await client.request("GET", _CLAIMS.path(chain.namespace, name))
            if claim.get("status", {}).get("phase") == "Bound":
                volume = await client.request("GET", _VOLUMES.path(name=claim["spec"]["volumeName"]))
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND and not error.is_refusal:
                raise
            return Refused(booking, Reason.PODS_REFUSED, f"{field} cannot be read: {error}", placement.assignment)
        if volume is None:
            said = f"{field} is not bound, and only kube-scheduler binds one late: use --binding extender"
            return Refused(booking, Reason.NEEDS_EXTENDER, said, placement.assignment)
        if node in site.index and not volume_rules(volume).allows(node, site.cloudlets[site.index[node]].labels):
            return Refused(booking, Reason.PODS_REFUSED, f"{field} has its volume away from {node}", node)
    return None
