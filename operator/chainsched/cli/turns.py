"""The moment at which one chain is decided: the ledger without it, the prices, and what the policy makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from chainsched.manifests.inventory import Inventory
from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Ledger
from chainsched.policies.interface import ArrivalPolicy, BatchPolicy, Price
from chainsched.policies.planning import arrivals, run_policy


@dataclass(frozen=True, slots=True)
class Turn:
    ledger: Ledger  # holds everything but the chain
    placement: Placement | None
    prices: Sequence[Price]


def turn_of(chain: Chain, inventory: Inventory, policy: ArrivalPolicy | BatchPolicy, *, live: bool) -> Turn:
    """From files, this is the chain's turn in `plan`. A cluster has had its turns, so there it is now."""
    ledger = inventory.ledger.copy()
    kept = ledger.admissions.get(chain.key)
    queue = list(inventory.waiting)
    if not kept and chain not in queue:  # it is Rejected or Expired, and would have to be created again
        queue.append(replace(chain, created_ns=None))

    if isinstance(policy, BatchPolicy):
        planned = ledger.copy()
        prices = run_policy(policy, planned, queue).prices
        admission = planned.admissions.get(chain.key)
        ledger = ledger if kept else planned
        ledger.release(chain.key)
        return Turn(ledger, admission.placement if admission else None, prices)

    if kept or live:
        for _, each in arrivals([admission.chain for admission in inventory.kept] + queue):
            policy.observe(ledger, each)
        placement = kept.placement if kept else policy.place(ledger, chain)
    else:
        ordered = [each for _, each in arrivals(queue)]
        position = [each.key for each in ordered].index(chain.key)
        run_policy(policy, ledger, ordered[: position + 1], inventory.departures_ns)
        placement = admission.placement if (admission := ledger.admissions.get(chain.key)) else None
    ledger.release(chain.key)
    return Turn(ledger, placement, list(policy.prices(ledger)))
