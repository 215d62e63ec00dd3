"""Running a policy over a list of chains, through the ledger. `plan` and the simulator share this."""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from chainsched.model.chains import Chain
from chainsched.model.ledger import Admission, Ledger
from chainsched.model.reasons import Refusal
from chainsched.policies.interface import ArrivalPolicy, BatchPolicy, Price, Proposal
from chainsched.policies.sharing.contest import Contest
from chainsched.policies.sharing.displacement import Displacement
from chainsched.policies.sharing.shares import Shares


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
    displacements: Mapping[str, Displacement] = field(default_factory=dict)  # by the key of the chain they are for

    @property
    def throughput(self) -> int:
        return sum(admission.chain.packet_rate for admission in self.admissions)


def run_policy(
    policy: ArrivalPolicy | BatchPolicy,
    ledger: Ledger,
    chains: Sequence[Chain],
    departures_ns: Mapping[str, int] | None = None,
    *,
    shares: Shares | None = None,
) -> Plan:
    """Commit to the ledger what the policy makes of the chains.

    What the ledger holds already stays where it is, unless it is a holder of the `shares` and is displaced: then it is
    among the plan's admissions or rejections. `departures_ns` says when such earlier holders leave, by key. A batch
    policy takes all chains to be there at once.
    """
    ledger.site.prepare(chains)
    contest = Contest(ledger, shares, chains, detours=policy.takes_detours)
    plan = Plan(displacements=contest.displacements)
    if isinstance(policy, ArrivalPolicy):
        _run_arrivals(policy, contest, chains, departures_ns or {})
        plan.prices = list(policy.prices(ledger))
    else:
        proposal = _run_batch(policy, contest, chains)
        plan.prices, plan.details = proposal.prices, proposal.details
    for chain, outcome in contest.outcomes.values():
        if isinstance(outcome, Refusal):
            plan.rejections.append(Rejection(chain, outcome))
        else:
            plan.admissions.append(Admission(chain, outcome))
    return plan


def arrivals(chains: Sequence[Chain]) -> list[tuple[int, Chain]]:
    """By creation time, else in the given order. Chains with no time are not applied yet, so they come last."""
    last = max((chain.created_ns for chain in chains if chain.created_ns is not None), default=0)
    ordered = sorted(chains, key=lambda chain: (chain.created_ns is None, chain.created_ns or 0))
    return [(last if chain.created_ns is None else chain.created_ns, chain) for chain in ordered]


def _run_arrivals(policy: ArrivalPolicy, contest: Contest, chains: Sequence[Chain], leaving: Mapping[str, int]) -> None:
    departures = sorted((when, key) for key, when in leaving.items())
    for admission in contest.ledger.admissions.values():
        policy.observe(contest.ledger, admission.chain)
    for now, chain in arrivals(chains):
        while departures and departures[0][0] <= now:
            contest.release(heapq.heappop(departures)[1])
        contest.settle()
        policy.observe(contest.ledger, chain)
        if not contest.offer(chain, policy.place):
            contest.refuse(chain)
        elif chain.lifetime_ns is not None:
            heapq.heappush(departures, (now + chain.lifetime_ns, chain.key))
        contest.settle()


def _run_batch(policy: BatchPolicy, contest: Contest, chains: Sequence[Chain]) -> Proposal:
    """The policy plans each tier in the room that those before it leave. Returns its last proposal."""
    waiting = list(chains)
    while True:
        equals = contest.first_tier(waiting)
        proposal = policy.plan(contest.ledger, equals)
        offered = contest.offer_tier(equals, proposal.placements)
        contest.settle()
        if not (offered and (waiting := [each for each in waiting if each.key not in offered])):
            break
    for chain in chains:
        if chain.key not in contest.outcomes:
            contest.refuse(chain)
    return proposal
