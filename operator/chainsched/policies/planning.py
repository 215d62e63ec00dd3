"""Running a policy over a list of chains, through the ledger. `plan` and the simulator share this."""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from chainsched.model.chains import Chain
from chainsched.model.ledger import Admission, Ledger
from chainsched.model.reasons import Refusal
from chainsched.model.verdicts import why_refused
from chainsched.policies.interface import ArrivalPolicy, BatchPolicy, Price


@dataclass(frozen=True, slots=True)
class Rejection:
    chain: Chain
    refusal: Refusal


@dataclass(slots=True)
class Plan:
    admissions: list[Admission] = field(default_factory=list)  # those whose lifetime has since ended too
    rejections: list[Rejection] = field(default_factory=list)
    prices: Sequence[Price] = ()  # at the end
    details: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def throughput(self) -> int:
        return sum(admission.chain.packet_rate for admission in self.admissions)


def run_policy(
    policy: ArrivalPolicy | BatchPolicy,
    ledger: Ledger,
    chains: Sequence[Chain],
    departures_ns: Mapping[str, int] | None = None,
) -> Plan:
    """Commit to the ledger what the policy makes of the chains. What the ledger holds already stays where it is.

    `departures_ns` says when such earlier holders leave, by key. A batch policy takes all chains to be there at once.
    """
    if isinstance(policy, ArrivalPolicy):
        return _run_arrivals(policy, ledger, chains, departures_ns or {})
    proposal = policy.plan(ledger, chains)
    plan = Plan(prices=proposal.prices, details=proposal.details)
    for chain in chains:
        if placement := proposal.placements.get(chain.key):
            ledger.admit(chain, placement)
            plan.admissions.append(Admission(chain, placement))
    plan.rejections = [
        Rejection(each, why_refused(ledger, each)) for each in chains if each.key not in ledger.admissions
    ]
    return plan


def arrivals(chains: Sequence[Chain]) -> list[tuple[int, Chain]]:
    """By creation time, else in the given order. Chains with no time are not applied yet, so they come last."""
    last = max((chain.created_ns for chain in chains if chain.created_ns is not None), default=0)
    ordered = sorted(chains, key=lambda chain: (chain.created_ns is None, chain.created_ns or 0))
    return [(last if chain.created_ns is None else chain.created_ns, chain) for chain in ordered]


def _run_arrivals(policy: ArrivalPolicy, ledger: Ledger, chains: Sequence[Chain], leaving: Mapping[str, int]) -> Plan:
    plan = Plan()
    departures = sorted((when, key) for key, when in leaving.items())
    for admission in ledger.admissions.values():
        policy.observe(ledger, admission.chain)
    for now, chain in arrivals(chains):
        while departures and departures[0][0] <= now:
            ledger.release(heapq.heappop(departures)[1])
        policy.observe(ledger, chain)
        if placement := policy.place(ledger, chain):
            ledger.admit(chain, placement)
            plan.admissions.append(Admission(chain, placement))
            if chain.lifetime_ns is not None:
                heapq.heappush(departures, (now + chain.lifetime_ns, chain.key))
        else:
            plan.rejections.append(Rejection(chain, why_refused(ledger, chain, detours=policy.takes_detours)))
    plan.prices = list(policy.prices(ledger))
    return plan
