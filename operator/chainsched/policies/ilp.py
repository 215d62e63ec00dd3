"""The exact solution on shortest routes: ILP-SA, in which a hard request has only the variables of ILP-HA."""

from collections.abc import Sequence
from dataclasses import dataclass

from chainsched.model.chains import Chain
from chainsched.model.ledger import Ledger
from chainsched.policies.greedy import every_candidate, placements_of, settle
from chainsched.policies.interface import BatchPolicy, Proposal
from chainsched.policies.program import admit_solution, solve


@dataclass(frozen=True, slots=True)
class Ilp(BatchPolicy):
    seed: int = 0
    time_limit: float | None = None

    def plan(self, ledger: Ledger, chains: Sequence[Chain]) -> Proposal:
        solution = solve(ledger, chains, integral=True, time_limit=self.time_limit, seed=self.seed)
        trial = admit_solution(ledger, chains, solution, every_candidate)
        settle(trial, chains)  # the objective cares for neither GPUs nor delay
        details: dict[str, float | str] = {"solver": solution.status}
        if solution.bound is not None:
            throughput = trial.throughput - ledger.throughput
            bound = max(throughput, round(solution.bound))
            details |= {"bound": bound, "gap": round(1 - throughput / bound, 6) if bound else 0.0}
        return Proposal(placements_of(trial, chains), details)
