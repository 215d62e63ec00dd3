"""Choosing the chains to stop so that one placement fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from chainsched.model.ledger import Charge, Ledger
from chainsched.policies.sharing.shares import Holder

Lack = Mapping[tuple[str, str], int]  # by node and resource, or by "" and switch


def lack_of(ledger: Ledger, charge: Charge) -> Lack:
    """What must be freed for a further charge to fit."""
    lack = {
        (node, name): short
        for node in charge.nodes
        for name, amount in ledger.taken(charge, node).items()
        if (short := amount - ledger.left(node).get(name, 0)) > 0
    }
    if network := ledger.site.network:
        for switch, rules in charge.rules.items():
            if (short := rules - ledger.free_rules.item(network.index[switch])) > 0:
                lack["", switch] = short
    return lack


def relief_of(ledger: Ledger, key: str, lack: Lack) -> Lack:
    """What releasing a holder frees of the things that are lacking."""
    charge, relief = ledger.charges[key], {}
    for node, name in lack:
        if (amount := (ledger.taken(charge, node) if node else charge.rules).get(name, 0)) > 0:
            relief[node, name] = amount
    return relief


def share_of(lack: Lack, relief: Lack) -> float:
    """How many of the things that are lacking it makes up, in fractions."""
    share = 0.0
    for row, amount in relief.items():
        if short := lack.get(row):
            share += amount / short if amount < short else 1
    return share


@dataclass(frozen=True, slots=True, eq=False)
class Blocker:
    """A holder of something that is lacking."""

    holder: Holder
    relief: Lack
    worth: tuple[int, int]  # any number of a lower worth are stopped before one of a higher
    preference: tuple[float, int]  # among equals, the lowest goes


def harm(victims: Iterable[Blocker]) -> tuple[list[tuple[int, int]], float, int]:
    """Compares two choices: by how many of the highest worth, then of the next, and so on. Held room costs nothing."""
    stopped = [each for each in victims if each.holder.admitted]
    return (
        sorted((each.worth for each in stopped), reverse=True),
        max((each.preference[0] for each in stopped), default=0),
        sum(each.preference[1] for each in stopped),
    )


def choose_victims(
    lack: Lack, blockers: Sequence[Blocker], allowed: Callable[[Sequence[Blocker]], bool]
) -> list[Blocker] | None:
    """A set that frees all that is lacking, of which none could be spared. The exact problem is set cover."""
    if _remaining(lack, blockers):
        return None
    ordered = sorted(blockers, key=lambda each: each.preference)
    levels = [[each for each in ordered if each.worth == worth] for worth in sorted({each.worth for each in ordered})]
    found = _cover(lack, levels, allowed)
    if found and len({each.worth for each in found}) > 1:  # one that must go anyway may be enough without the rest
        highest = max(each.worth for each in found)
        alone = _cover(lack, [[each for each in ordered if each.worth == highest]], allowed)
        return min(found, alone or found, key=harm)
    return found


def _cover(
    lack: Lack, levels: Iterable[Sequence[Blocker]], allowed: Callable[[Sequence[Blocker]], bool]
) -> list[Blocker] | None:
    """Greedily, whoever frees most of what still lacks. Of several that would finish the job, the first is taken."""
    chosen: list[Blocker] = []
    left = lack
    for level in levels:
        pool = list(level)
        while left and pool:
            parts = [share_of(left, each.relief) for each in pool]
            if not (most := max(parts)):
                break
            best = pool.pop(parts.index(most))
            if allowed([*chosen, best]):
                chosen.append(best)
                left = _remaining(left, [best])
    if left:
        return None
    for each in sorted(chosen, key=lambda each: (each.worth, each.preference), reverse=True):
        if not _remaining(lack, others := [other for other in chosen if other is not each]):
            chosen = others
    return chosen


def _remaining(lack: Lack, freed: Sequence[Blocker]) -> Lack:
    return {
        row: left
        for row, short in lack.items()
        if (left := short - sum([each.relief.get(row, 0) for each in freed])) > 0
    }
