"""The outcome of a plan as plain data: what `-o json` prints, and what every other format is drawn from."""

from collections.abc import Iterable, Iterator

from chainsched.manifests.fields import Json
from chainsched.manifests.inventory import Inventory
from chainsched.manifests.status import write_placement
from chainsched.model.ledger import Ledger
from chainsched.model.network import UNLIMITED
from chainsched.model.units import format_amount
from chainsched.policies.interface import RULES, Price
from chainsched.policies.planning import Plan

_MOST_BOTTLENECKS = 10
_TIGHT = 0.5  # the utilisation from which a resource with no price is worth listing


def report_of(policy: str, inventory: Inventory, plan: Plan) -> Json:
    """The inventory's ledger must be the one that the plan was committed to."""
    placements: list[Json] = [
        {"namespace": each.chain.namespace, "name": each.chain.name}
        | write_placement(each.placement)
        | {"packetRate": each.chain.packet_rate, "kept": kept}
        for kept, admissions in ((True, inventory.kept), (False, plan.admissions))
        for each in admissions
    ]
    refused = [(each.request, each.request.chain, each.reason, each.message) for each in inventory.closed]
    rejections = [
        _rejection(request.namespace, request.name, reason, message, chain.packet_rate if chain else 0)
        for request, chain, reason, message in refused
    ] + [
        _rejection(chain.namespace, chain.name, refusal.reason.value, refusal.message, chain.packet_rate)
        for chain, refusal in ((each.chain, each.refusal) for each in plan.rejections)
    ]
    throughput = sum(each["packetRate"] for each in placements)
    in_use = (
        each for each in loads(inventory.ledger, plan.prices) if each["utilisation"] >= _TIGHT or each["shadowPrice"]
    )
    fullest = sorted(in_use, key=lambda each: (-each["utilisation"], -(each["shadowPrice"] or 0)))
    return {
        "policy": policy,
        "throughput": throughput,
        "offered": throughput + sum(each["packetRate"] for each in rejections),
        "placements": placements,
        "rejections": rejections,
        "bottlenecks": fullest[:_MOST_BOTTLENECKS],
        "details": dict(plan.details),
    }


def _rejection(namespace: str, name: str, reason: str, message: str, packet_rate: int) -> Json:
    return {"namespace": namespace, "name": name, "reason": reason, "message": message, "packetRate": packet_rate}


def loads(ledger: Ledger, prices: Iterable[Price]) -> Iterator[Json]:
    """Every limited resource of every cloudlet and switch. The shadow price is None where the policy sets none."""
    priced = {(each.resource, each.cloudlet, each.switch): float(each.value) for each in prices}

    def load(resource: str, capacity: int, free: int, *, cloudlet: str = "", switch: str = "") -> Json:
        used = capacity - free
        return ({"cloudlet": cloudlet} if cloudlet else {"switch": switch}) | {
            "resource": resource,
            "used": format_amount(resource, used),
            "capacity": format_amount(resource, capacity),
            "utilisation": round(used / capacity, 6) if capacity else 1.0,
            "shadowPrice": priced.get((resource, cloudlet, switch)),
        }

    for cloudlet in ledger.site.cloudlets:
        for resource, free in ledger.left(cloudlet.name).items():
            if (capacity := cloudlet.allocatable.get(resource, 0)) or free:
                yield load(resource, capacity, free, cloudlet=cloudlet.name)
    if network := ledger.site.network:
        for name, capacity, free in zip(
            network.names, network.rule_capacity.tolist(), ledger.free_rules.tolist(), strict=True
        ):
            if capacity < UNLIMITED:
                yield load(RULES, capacity, free, switch=name)
