"""What each tenant holds, measured against its limit, its guarantee and the others."""

import copy
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from chainsched.model.bookings import Booking, Hold, Record, Stage
from chainsched.model.chains import Chain, Placement
from chainsched.model.dra.names import without_joints
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import Resources, common, excess, peak, total
from chainsched.model.site import Site
from chainsched.model.tenants import PACKET_RATE, Tenancy, Tenant
from chainsched.model.units import format_amount


def usage_of(chain: Chain, resources: Resources) -> dict[str, int]:
    """What a chain whose pods request this much counts for in a quota."""
    return {**without_joints(resources), PACKET_RATE: chain.packet_rate}


@dataclass(frozen=True, slots=True)
class Holder:
    """A chain that has room, which a ledger charges under the chain's key."""

    chain: Chain
    placement: Placement
    usage: Resources
    admitted: bool = True  # else the room is only held for it, and to take it away stops nothing
    overtaken: bool = False  # the room is held because later chains kept taking it, not because it displaces any
    most: Resources | None = None  # what counts towards a limit while it may yet go back to an earlier booking
    least: Resources | None = None  # and what counts towards a guarantee meanwhile

    @property
    def assured(self) -> Resources:
        """What its tenant is sure to have of it. Held room may be given up, and a move undone."""
        if not self.admitted:
            return {}
        return self.usage if self.least is None else self.least

    @classmethod
    def of(cls, site: Site, chain: Chain, placement: Placement) -> Self:
        return cls(chain, placement, usage_of(chain, site.demand(chain, placement.assignment).resources))

    @classmethod
    def of_booking(cls, site: Site, booking: Booking) -> Self:
        chain, placement = booking.chain, booking.placement
        if not booking.pods and not site.catalogue_fault(chain):  # a status that lists no pods
            return cls.of(site, chain, placement)
        return cls(chain, placement, usage_of(chain, total(pod.requests for pod in booking.pods)))

    @classmethod
    def of_hold(cls, site: Site, hold: Hold) -> Self:
        return replace(cls.of_booking(site, hold.booking), admitted=False, overtaken=hold.overtaken)

    @classmethod
    def of_record(cls, site: Site, *records: Record) -> Self | None:
        """A chain on the move counts once, as what it is becoming. The newest record comes first."""
        found: list[Self] = []
        for record in records:
            coming = [record.move.other] if record.move and record.move.stage is not Stage.RETIRING else []
            found += (cls.of_booking(site, each) for each in (*coming, record.booking) if each)
        if not found:
            return next((cls.of_hold(site, each.hold) for each in records if each.hold), None)
        usages = [each.usage for each in found]
        most, least = peak(usages), common(*usages)
        return replace(found[0], most=most, least=least) if most != least else found[0]


class Rank(NamedTuple):
    """All that the order looks at in a holder."""

    tenant: str
    priority: int
    overtaken: bool


#: A holder, and what it would go on using: nothing if it is stopped.
Loss = tuple[Holder, Resources]


class Shares:
    """Kept in step with a ledger by whoever writes to that."""

    def __init__(
        self,
        tenancy: Tenancy,
        site: Site,
        holders: Iterable[Holder] = (),
        is_budgeted: Callable[[str], bool] = lambda _key: False,
        is_steady: Callable[[str], bool] = lambda _key: True,
    ) -> None:
        """By a chain's key: whether a disruption budget forbids evicting its pods, and whether it can be moved."""
        self.tenancy, self.site, self.is_budgeted, self.is_steady = tenancy, site, is_budgeted, is_steady
        self.holders: dict[str, Holder] = {}
        #: By chain, those that it has stopped for a guarantee or a share. It never does so twice: no loop can form.
        self.reclaimed: dict[str, frozenset[str]] = {}
        self.ranks: dict[Rank, dict[str, Holder]] = {}
        self.tenants: dict[str, Tenant] = dict(tenancy.quotas)
        self._used: dict[str, Counter[str]] = defaultdict(Counter)
        self._most: dict[str, Counter[str]] = defaultdict(Counter)
        # What is assured, split by which of the guaranteed resources a chain takes.
        self._by_sort: dict[str, dict[frozenset[str], Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
        for holder in holders:
            self.add(holder)

    def copy(self) -> "Shares":
        twin = copy.copy(self)
        twin.holders, twin.tenants, twin.reclaimed = dict(self.holders), dict(self.tenants), dict(self.reclaimed)
        twin.ranks = {rank: dict(holders) for rank, holders in self.ranks.items()}
        twin._used, twin._most, twin._by_sort = copy.deepcopy((self._used, self._most, self._by_sort))
        return twin

    def move_to(self, site: Site) -> None:
        """Everyone holds there what they do here."""
        self.site = site
        for derived in ("capacity", "overpromised"):
            vars(self).pop(derived, None)

    def add(self, holder: Holder) -> None:
        """In place of whatever the chain held."""
        key = holder.chain.key
        self.remove(key)
        self.holders[key] = self.ranks.setdefault(self._rank(holder), {})[key] = holder
        tenant = self.tenant(holder.chain)
        self.tenants[tenant.name] = tenant
        self._used[tenant.name].update(holder.usage)
        self._most[tenant.name].update(holder.most or holder.usage)
        self._by_sort[tenant.name][_sort(tenant, holder.assured)].update(holder.assured)

    def remove(self, key: str) -> None:
        if holder := self.holders.pop(key, None):
            rank, tenant = self._rank(holder), self.tenant(holder.chain)
            del self.ranks[rank][key]
            if not self.ranks[rank]:
                del self.ranks[rank]
            self._used[tenant.name].subtract(holder.usage)
            self._most[tenant.name].subtract(holder.most or holder.usage)
            self._by_sort[tenant.name][_sort(tenant, holder.assured)].subtract(holder.assured)

    def note_reclaim(self, key: str, victims: Collection[str]) -> None:
        if victims:
            self.reclaimed[key] = self.reclaimed.get(key, frozenset()).union(victims)

    def _rank(self, holder: Holder) -> Rank:
        return Rank(self.tenant(holder.chain).name, self.priority(holder.chain), holder.overtaken)

    def tenant(self, chain: Chain) -> Tenant:
        return self.tenancy.tenant(chain.namespace)

    def priority(self, chain: Chain) -> int:
        return self.tenancy.class_of(chain).value

    def usage(self, chain: Chain, placement: Placement) -> Resources:
        return Holder.of(self.site, chain, placement).usage

    def usages(self, chain: Chain) -> list[Resources]:
        """One for each way in which the chain could run."""
        return [usage_of(chain, each.demand.resources) for each in self.site.candidates(chain)]

    @cached_property
    def capacity(self) -> Resources:
        return total(cloudlet.allocatable for cloudlet in self.site.cloudlets)

    def used(self, tenant: Tenant) -> Resources:
        return +self._used.get(tenant.name, Counter())

    def borrowed(self, tenant: Tenant) -> Resources:
        return excess(self.used(tenant), tenant.guaranteed)

    def share(self, tenant: Tenant, change: Resources | None = None) -> float:
        """The dominant share of what the tenant borrows, over its weight. All are equal where there is no quota."""
        if not self.tenancy.quotas:
            return 0
        used, change = self._used.get(tenant.name, Counter()), change or {}
        # One division of whole numbers, so that equal shares compare as equal.
        parts = (
            (used[name] + change.get(name, 0) - tenant.guaranteed.get(name, 0)) / (amount * tenant.weight)
            for name, amount in self.capacity.items()
        )
        return max((0.0, *parts))

    def growth(self, chain: Chain, usage: Resources) -> Resources:
        """What the tenant's use changes by if this becomes the chain's."""
        if not (holder := self.holders.get(chain.key)):
            return usage
        return total((usage, {name: -amount for name, amount in holder.usage.items()}))

    def over_limit(self, chain: Chain, usage: Resources) -> Refusal | None:
        """Only growth counts, so a chain above a limit that was lowered may still move."""
        tenant, holder = self.tenant(chain), self.holders.get(chain.key)
        for name, limit in tenant.limit.items():
            own = (holder.most or holder.usage).get(name, 0) if holder else 0
            more, used = usage.get(name, 0), self._most[tenant.name][name] - own
            if holder and holder.admitted:
                more, used = more - own, used + own
            if more > 0 and used + more > limit:
                # No figure of what is in use: each admission would have every waiting chain's status rewritten.
                most, needs = format_amount(name, limit), format_amount(name, more)
                return Refusal(
                    Reason.QUOTA_EXCEEDED,
                    f"ChainQuota {tenant.name} limits {name} to {most}, which leaves no room for {needs} more",
                )
        return None

    def within_guarantee(self, chain: Chain, usage: Resources) -> bool:
        """Whether the chain takes something that its tenant's guarantee names, and stays within all that it names."""
        tenant = self.tenant(chain)
        if not _sort(tenant, usage):
            return False
        used, more = self._used[tenant.name], self.growth(chain, usage)
        return all(used[name] + more.get(name, 0) <= amount for name, amount in tenant.guaranteed.items())

    def is_owed(self, chain: Chain) -> bool:
        """Whether the chain could run within its tenant's guarantee and limit."""
        return bool(self.tenant(chain).guaranteed) and any(
            self.within_guarantee(chain, usage) and not self.over_limit(chain, usage) for usage in self.usages(chain)
        )

    @cached_property
    def overpromised(self) -> Mapping[str, Resources]:
        """By quota: how much is left to promise of each resource of which it, after the older ones, promises more."""
        left, found = Counter(self.capacity), {}
        for quota in self.tenancy.quotas.values():
            beyond = excess(quota.guaranteed, left).keys() - {PACKET_RATE}
            if beyond:
                found[quota.name] = {name: left[name] for name in sorted(beyond)}
            left.subtract({name: amount for name, amount in quota.guaranteed.items() if name not in beyond})
        return found

    def keeps_guarantee(self, tenant: Tenant, losses: Sequence[Loss], contested: Collection[str] = ()) -> bool:
        """Whether the tenant loses only what it borrows, for the sake of a chain that lacks the contested resources.

        A guarantee of GPUs and CPU is used up by whichever runs out first. So a chain is borrowed if the tenant's other
        chains of its sort use up one guaranteed resource: chains on CPUs cannot stand in for one on a GPU.
        """
        if not (guaranteed := tenant.guaranteed):
            return True
        sorts = defaultdict(Counter[str], {sort: used.copy() for sort, used in self._by_sort[tenant.name].items()})
        for holder, kept in losses:
            sorts[_sort(tenant, holder.assured)].subtract(holder.assured)
            sorts[_sort(tenant, kept)].update(kept)

        def used_up(name: str, sort: frozenset[str] = frozenset()) -> bool:
            return sum(used[name] for each, used in sorts.items() if each >= sort) >= guaranteed.get(name, 0)

        for holder, kept in losses:
            lost, sort = excess(holder.usage, kept), _sort(tenant, holder.usage)
            if guaranteed.keys().isdisjoint(lost):
                continue
            wanted = [name for name in contested if name in lost]
            if not any(used_up(name, sort) for name in sort) or (wanted and not any(map(used_up, wanted))):
                return False
        return True


def _sort(tenant: Tenant, usage: Resources) -> frozenset[str]:
    return frozenset(name for name in tenant.guaranteed if usage.get(name))
