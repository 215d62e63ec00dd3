"""The one-chain-at-a-time choices that the greedy policies share. All keep to shortest routes, as the paper does."""

from collections.abc import Iterable, Iterator

from chainsched.model.chains import Accelerator, Chain, Placement
from chainsched.model.fitting import Router
from chainsched.model.ledger import Ledger
from chainsched.model.site import Candidates


def by_delay(ledger: Ledger, chain: Chain, options: Iterable[Candidates]) -> Iterator[Placement]:
    """The candidates that fit, quickest first. Of two with one delay, the GPU comes first."""
    ends = ledger.site.endpoints(chain)
    if ends and chain.key not in ledger.charges and ledger.free_rules[list(ends)].min() < 1:
        return  # every route takes a rule at both ends
    offers = []
    for each in options:
        fits, accelerator = ledger.room(each), each.demand.accelerator
        pairs = zip(each.delays_ns[fits].tolist(), each.cloudlets[fits].tolist(), strict=True)
        offers += [(delay, accelerator is Accelerator.CPU, cloudlet, accelerator) for delay, cloudlet in pairs]
    router = Router(ledger, chain)
    for _, _, cloudlet, accelerator in sorted(offers):
        if placement := router.place(cloudlet, accelerator, detours=False):
            yield placement


def quickest(ledger: Ledger, chain: Chain, options: Iterable[Candidates]) -> Placement | None:
    return next(by_delay(ledger, chain, options), None)


def candidates_on(ledger: Ledger, chain: Chain, accelerator: Accelerator) -> list[Candidates]:
    return [each for each in ledger.site.candidates(chain) if each.demand.accelerator is accelerator]
