"""G-NET, as section 7.1 sketches it: the smallest request first, each on the quickest GPU that has room."""

from collections.abc import Sequence

from chainsched.model.chains import Chain
from chainsched.model.ledger import Ledger
from chainsched.policies.greedy import hard_candidates, placements_of, quickest
from chainsched.policies.interface import BatchPolicy, Proposal


class GNet(BatchPolicy):
    def plan(self, ledger: Ledger, chains: Sequence[Chain]) -> Proposal:
        trial = ledger.copy()
        for chain in sorted(chains, key=lambda chain: chain.packet_rate):
            if placement := quickest(trial, chain, hard_candidates(trial, chain)):
                trial.admit(chain, placement)
        return Proposal(placements_of(trial, chains))
