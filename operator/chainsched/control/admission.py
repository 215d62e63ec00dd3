"""Deciding on a chain that holds nothing."""

import logging

from chainsched.control.books import Books
from chainsched.control.entries import Decision, Entry
from chainsched.manifests.requests import Request
from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import Router, fitting_placements
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.verdicts import why_refused
from chainsched.policies.interface import ArrivalPolicy

log = logging.getLogger(__name__)


def admit(books: Books, policy: ArrivalPolicy, entry: Entry, request: Request, now_ns: int) -> Decision:
    if request.chain is None:
        return Decision().because(Refusal(Reason.INVALID_SPEC, request.fault or ""))
    setbacks = entry.setbacks
    if now_ns >= setbacks.until_ns and not setbacks.sample:
        setbacks.forget()
    chain = entry.surcharged(request.chain)
    if fault := books.site.fault(chain):
        return Decision().because(fault)

    if entry.pods and not entry.record.conditions and (decision := _where_it_runs(books, entry, request, chain)):
        return decision
    if entry.record.admitted_ns is None:
        placement = policy.place(books.ledger, chain)
    else:  # it was admitted once, so it is owed any room that there is, whatever the prices
        placement = next(filter(setbacks.allows, fitting_placements(books.ledger, chain)), None)
    if placement:
        if decision := admit_at(books, entry, request, placement):
            return decision
        log.warning(
            "the ledger refused a proposed placement", extra={"chain": str(chain), "cloudlet": placement.cloudlet}
        )

    refusal = why_refused(books.ledger, chain, detours=policy.takes_detours or entry.record.admitted_ns is not None)
    if setbacks.last:
        if now_ns < setbacks.until_ns:
            entry.wake_at(setbacks.until_ns)
        if refusal.reason is Reason.PRICED_OUT:  # that is: it would fit, but for the setback
            refusal = setbacks.last
        elif setbacks.additions:
            refusal = Refusal(refusal.reason, f"{refusal.message}; {setbacks.last.message}")
    return Decision().because(refusal)


def _where_it_runs(books: Books, entry: Entry, request: Request, chain: Chain) -> Decision | None:
    """For a chain whose status was erased or spoilt while no operator led. Its pods' names tell its placement."""
    site, router = books.site, Router(books.ledger, chain)
    for cloudlet in sorted(
        {site.index[pod.node] for pod in entry.pods.values() if pod.node and pod.node in site.index}
    ):
        for accelerator in site.accelerators(chain):
            placement = router.place(cloudlet, accelerator)
            decision = admit_at(books, entry, request, placement) if placement else None
            if decision and decision.booking and entry.is_bound(decision.booking):
                return decision
    return None


def admit_at(books: Books, entry: Entry, request: Request, placement: Placement) -> Decision | None:
    """The one way in: None unless the placement keeps every promise and the ledger has room."""
    if request.chain is None or books.site.violation(request.chain, placement):
        return None
    decision = Decision(entry.book(books.site, request.chain, request.spec, placement))
    return None if books.shortfall(entry, decision) else decision
