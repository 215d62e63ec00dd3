"""How one chain would fare on every cloudlet, with each accelerator that it may use."""

from dataclasses import dataclass

from chainsched.model.chains import Accelerator, Chain, Placement
from chainsched.model.fitting import Router
from chainsched.model.ledger import Charge, Ledger
from chainsched.model.network import UNREACHABLE
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.units import format_duration
from chainsched.model.verdicts import verdicts


@dataclass(frozen=True, slots=True)
class Prospect:
    cloudlet: str
    accelerator: Accelerator
    placement: Placement | None  # what it would be, whether or not it fits; None if no route leads there
    refusal: Refusal | None  # None if it fits. The message follows the cloudlet's name


def prospects(ledger: Ledger, chain: Chain, *, detours: bool) -> list[Prospect]:
    """For a chain that the ledger does not hold. Empty if it has a fault. `detours` may go round full switches."""
    site = ledger.site
    if site.fault(chain):
        return []
    found = []
    router, links = Router(ledger, chain), site.link_delays_ns(chain)
    for accelerator in site.accelerators(chain):
        refusals = {
            cloudlet: verdict.refusal
            for verdict in verdicts(ledger, chain, accelerator)
            for cloudlet in verdict.cloudlets.nonzero()[0].tolist()
        }
        for cloudlet, host in enumerate(site.cloudlets):
            refusal = refusals.get(cloudlet)
            placement = site.placement(chain, cloudlet, accelerator) if links[cloudlet] < UNREACHABLE else None
            if refusal and placement:
                refusal = _with_own_figures(ledger, chain, placement, refusal)
                if detours and refusal.reason is Reason.RULES and (detour := router.place(cloudlet, accelerator)):
                    placement, refusal = detour, None
            found.append(Prospect(host.name, accelerator, placement, refusal))
    return found


def _with_own_figures(ledger: Ledger, chain: Chain, placement: Placement, refusal: Refusal) -> Refusal:
    """A verdict quotes the best of a group of cloudlets."""
    if refusal.reason is Reason.DELAY_BOUND and (bound := chain.max_delay_ns) is not None:
        over = format_duration(placement.delay_ns - bound)
        return Refusal(refusal.reason, f"exceeds maxDelay {format_duration(bound)} by {over}")
    if refusal.reason is Reason.CAPACITY:
        short = ledger.shortfalls(chain.key, Charge(ledger.charge_for(chain, placement).nodes))
        clauses = (each.message.removeprefix(f"{placement.cloudlet} ") for each in short)
        return Refusal(refusal.reason, " and ".join(clauses))
    return refusal
