"""The ChainQuotas' statuses."""

from collections.abc import Iterator

from chainsched.controller.cache import Cache
from chainsched.controller.informers import Listing
from chainsched.controller.reporter import Reporter
from chainsched.manifests.fields import Json
from chainsched.manifests.status import ADMITTED, VALID
from chainsched.manifests.tenants import GUARANTEE_MET, write_standing
from chainsched.model.chains import Chain
from chainsched.model.reasons import Reason
from chainsched.model.tenants import Tenant
from chainsched.policies.sharing.standings import Standing, standings


def standings_in(cache: Cache) -> dict[str, Standing]:
    """By the quota's name."""

    def waiting() -> Iterator[tuple[Chain, str]]:
        for entry in cache.entries.values():
            request, record = entry.request, entry.stored
            if request and request.chain and not (request.deleting or record.booking or record.final):
                yield request.chain, said.reason if (said := record.condition(ADMITTED)) else ""

    shares = cache.world.shares
    return standings(shares, waiting()) if shares and shares.tenancy.quotas else {}


class QuotaReporter(Reporter[dict[str, Standing]]):
    def _count(self) -> dict[str, Standing]:
        return standings_in(self._cache)

    def _patch(self, listing: Listing[Tenant], count: dict[str, Standing]) -> Json:
        fields: Json = {}
        if listing.fault:
            said = [(VALID, False, Reason.INVALID_SPEC.value, listing.fault)]
        elif (standing := count.get(listing.name)) and standing.quota == listing.value:
            fields = write_standing(standing)
            said = [
                (type_, trouble is None, *(trouble or (type_, "")))
                for type_, trouble in ((VALID, standing.overlap), (GUARANTEE_MET, standing.unmet))
            ]
        else:  # it was edited a moment ago
            return {}
        patch = self._lacking(listing, fields, said, (VALID, GUARANTEE_MET))
        # A merge patch keeps the keys that it does not name.
        for name in ("used", "borrowed"):
            if patch.get(name):
                patch[name] = dict.fromkeys(listing.status.get(name, ())) | patch[name]
        return patch
