"""The yardstick of every experiment."""

from collections.abc import Sequence

from chainsched.errors import ChainschedError
from chainsched.model.chains import Chain
from chainsched.model.ledger import Ledger
from chainsched.model.site import Site
from chainsched.policies.program import options_of, solve


def lp_bound(site: Site, chains: Sequence[Chain]) -> float:
    """The relaxation of ILP-SA on an empty site, in packets/s. No plan on shortest routes beats it; detours can."""
    ledger = Ledger(site)
    solution = solve(ledger, options_of(ledger, chains), integral=False)
    if solution.bound is None:
        raise ChainschedError(f"the LP bound was not found: {solution.status}")
    return solution.bound
