"""Amounts of node resources: millicores of `cpu`, whole units of everything else."""

from collections.abc import Iterable, Mapping

Resources = Mapping[str, int]

CPU = "cpu"
MEMORY = "memory"
PODS = "pods"


def total(amounts: Iterable[Resources]) -> dict[str, int]:
    """The sum of each resource; zeros are left out."""
    result: dict[str, int] = {}
    for resources in amounts:
        for name, amount in resources.items():
            if amount:
                result[name] = result.get(name, 0) + amount
    return result


def peak(amounts: Iterable[Resources]) -> dict[str, int]:
    """The largest amount of each resource; zeros are left out."""
    result: dict[str, int] = {}
    for resources in amounts:
        for name, amount in resources.items():
            if amount > result.get(name, 0):
                result[name] = amount
    return result


def common(first: Resources, *others: Resources) -> dict[str, int]:
    """The smallest amount of each resource; zeros are left out."""
    return {name: least for name in first if (least := min(each.get(name, 0) for each in (first, *others)))}


def excess(wanted: Resources, available: Resources) -> dict[str, int]:
    """What is wanted beyond what is available."""
    return {name: over for name, amount in wanted.items() if (over := amount - available.get(name, 0)) > 0}


def is_extended(resource: str) -> bool:
    """Whether a device plugin or an administrator supplies the resource: GPUs, MIG slices, SR-IOV functions."""
    return "/" in resource
