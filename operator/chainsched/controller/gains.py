"""Whether a round could gain anything, judged by the cluster's totals, so that no solver is started in vain."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile

from chainsched.model.chains import Chain
from chainsched.model.ledger import Admission, Ledger
from chainsched.model.resources import Resources, common, excess


def hopes(ledger: Ledger, movable: Iterable[Admission], waiting: Iterable[Chain]) -> Iterator[bool]:
    """For each chain, whether there is enough for it: to get better hardware, or to be admitted after any moves."""
    free = {name: sum(ledger.free(name).clip(min=0).tolist()) for name in ledger.resources}
    within_reach = Counter(free)
    for each in movable:
        has = ledger.site.demand(each.chain, each.placement.assignment)
        ways = [option.demand for option in ledger.candidates(each.chain)]
        better = takewhile(lambda way: way.assignment != has.assignment, ways)  # noqa: B023
        yield any(_covers(free, excess(way.resources, has.resources)) for way in better)
        least = common(has.resources, *(way.resources for way in ways))
        within_reach.update(excess(has.resources, least))
    for chain in waiting:
        yield any(_covers(within_reach, option.demand.resources) for option in ledger.candidates(chain))


def _covers(supply: Resources, need: Resources) -> bool:
    return not excess(need, supply)
