"""The policy: a greedy plan, the relaxation, a dive, dives in neighbourhoods, and a last polish."""

from collections.abc import Iterator, Sequence

import numpy as np

from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Ledger
from chainsched.model.network import Floats
from chainsched.policies.heu_plus.clock import Clock
from chainsched.policies.heu_plus.diving import dive
from chainsched.policies.heu_plus.packing import Packing
from chainsched.policies.heu_plus.pricing import Pricing
from chainsched.policies.heu_plus.relaxation import Relaxation, UnsolvedError
from chainsched.policies.heu_plus.settling import fill, hasten
from chainsched.policies.interface import RULES, BatchPolicy, Price, Proposal

_TIME_LIMIT = 60.0
_ROUNDS = 25
_PACE = 0.15


class HeuPlus(BatchPolicy):
    def __init__(self, seed: int = 0, time_limit: float | None = None) -> None:
        self._seed = seed
        self._time_limit = _TIME_LIMIT if time_limit is None else time_limit

    def plan(self, ledger: Ledger, chains: Sequence[Chain]) -> Proposal:
        clock, random = Clock(self._time_limit), np.random.default_rng(self._seed)
        ledger = _without_holdings(ledger, chains)
        chains = [chain for chain in chains if chain.key not in ledger.admissions and ledger.site.candidates(chain)]
        if not chains:
            return Proposal({})
        best = ledger.copy()
        fill(best, chains)
        packing = Packing(ledger, chains)
        relaxation = Relaxation(packing, Pricing(packing, random), range(len(chains)), clock)
        relaxation.add(packing.column_of(at, placement) for at, placement in _placements(best, chains))
        details: dict[str, float | str] = {}
        prices: list[Price] = []
        try:
            relaxation.optimise(_ROUNDS)
            prices = list(_named(packing, relaxation.prices))
            details["relaxation"] = round(relaxation.shares @ packing.worth[relaxation.chain_of] * packing.mean_rate)
            dive(relaxation, _PACE)
        except UnsolvedError as error:
            details["stopped"] = str(error)
        dived = ledger.copy()
        for column in packing.placed.values():
            if not dived.check(chain := chains[column.chain], placement := packing.placement(column)):
                dived.admit(chain, placement)
        fill(dived, chains)
        best = max(dived, best, key=lambda each: each.throughput)
        _polish(best, chains, clock)
        return Proposal({chains[at].key: placement for at, placement in _placements(best, chains)}, details, prices)


def _without_holdings(ledger: Ledger, chains: Sequence[Chain]) -> Ledger:
    """What a waiting chain still holds becomes fixed load, so that the plan can be committed in any order."""
    ledger = ledger.copy()
    for chain in chains:
        if chain.key in ledger.charges and chain.key not in ledger.admissions:
            ledger.record(f"held by {chain.key}", ledger.charges[chain.key])
            ledger.release(chain.key)
    return ledger


def _placements(ledger: Ledger, chains: Sequence[Chain]) -> list[tuple[int, Placement]]:
    return [(at, each.placement) for at, chain in enumerate(chains) if (each := ledger.admissions.get(chain.key))]


def _polish(ledger: Ledger, chains: Sequence[Chain], clock: Clock) -> None:
    """Each change lowers a delay, takes a GPU or admits a chain, so this ends."""
    while sum(hasten(ledger, chains[at]) for at, _ in _placements(ledger, chains) if not clock.expired):
        fill(ledger, chains)


def _named(packing: Packing, duals: Floats) -> Iterator[Price]:
    """In packets a second for one more unit: a millicore, a byte, a device or a rule."""
    site, values = packing.site, duals * packing.mean_rate
    for resource, row in zip(packing.resources, packing.by_node(values).tolist(), strict=True):
        for cloudlet, value in zip(site.cloudlets, row, strict=True):
            if resource in cloudlet.allocatable:
                yield Price(resource, value, cloudlet=cloudlet.name)
    switches = site.network.switches if site.network else ()
    for switch, value in zip(switches, values[packing.first_switch_row :].tolist(), strict=True):
        if switch.rules is not None:
            yield Price(RULES, value, switch=switch.name)
