"""Algorithm 2, Heu: Appro for the requests that need a GPU, then the rest greedily on CPUs."""

from collections.abc import Sequence
from dataclasses import dataclass

from chainsched.model.chains import Chain
from chainsched.model.ledger import Ledger
from chainsched.policies.appro import Appro
from chainsched.policies.greedy import admit_largest_first, cpu_candidates, every_candidate, placements_of, settle
from chainsched.policies.interface import BatchPolicy, Proposal


@dataclass(frozen=True, slots=True)
class Heu(BatchPolicy):
    seed: int = 0
    time_limit: float | None = None

    def plan(self, ledger: Ledger, chains: Sequence[Chain]) -> Proposal:
        hard: list[Chain] = []
        soft: list[Chain] = []
        for chain in chains:  # steps 2 and 3
            (soft if cpu_candidates(ledger, chain) else hard).append(chain)

        rounded = Appro(self.seed, self.time_limit).plan(ledger, hard)  # step 4
        trial = ledger.copy()
        for chain in hard:
            if placement := rounded.placements.get(chain.key):
                trial.admit(chain, placement)
        admit_largest_first(trial, soft, cpu_candidates)  # steps 1 and 5

        # Beyond the paper: GPUs that are still idle go to soft requests, first to those that found no CPU.
        admit_largest_first(trial, soft, every_candidate)
        settle(trial, soft)
        return Proposal(placements_of(trial, chains), rounded.details, rounded.prices)
