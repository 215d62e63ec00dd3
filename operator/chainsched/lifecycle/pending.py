"""A chain that holds nothing: admit it, or say why not."""

from collections.abc import Iterator
from dataclasses import replace

from chainsched.lifecycle import holding
from chainsched.lifecycle.backoff import NO_BACKOFF
from chainsched.lifecycle.observations import Observation
from chainsched.lifecycle.placing import shortfall, why_no_room
from chainsched.lifecycle.states import Closed, Decision, Pending, Placed, State, earliest
from chainsched.lifecycle.versions import Version
from chainsched.manifests.status import ADMITTED
from chainsched.model.bookings import Cause, Hold, Phase
from chainsched.model.chains import Chain, Placement
from chainsched.model.fitting import Router, fitting_placements
from chainsched.model.reasons import Reason
from chainsched.model.units import SECOND
from chainsched.policies.sharing.decisions import any_room, offers

# A request may be seen before the function or node that was applied just ahead of it, and Rejected is final.
_REJECTION_DELAY_NS = SECOND


def admit(state: State, seen: Observation, now_ns: int) -> Decision:
    assert seen.request
    chain = seen.request.chain
    if chain is None:
        return Decision(state, (Reason.INVALID_SPEC, seen.request.fault or ""))
    if fault := seen.site.fault(chain):
        decision = Decision(state, (fault.reason, fault.message))
    else:
        decision = _place(state, seen, Version(chain, seen.request.spec, seen.world.ledger), now_ns)
    refused = decision.why and decision.state.stage == Pending()
    if not (refused and chain.fail_on_rejection and state.record.admitted_ns is None):
        return decision
    if now_ns < (due_ns := state.arrived_ns + _REJECTION_DELAY_NS):
        return Decision(state, wake_ns=due_ns)
    return Decision(replace(state, stage=Closed(Phase.REJECTED)), decision.why)


def wait(state: State, stage: Pending, hold: Hold, seen: Observation, now_ns: int) -> Decision:
    """For a chain that room is held for. It may take other room, unless chains are still making way for it."""
    held = holding.tend(state, stage, hold, seen, now_ns)
    if not isinstance(after := held.state.stage, Pending) or not after.hold:
        return held
    if not hold.overtaken and now_ns < hold.until_ns:
        return held
    decision = admit(held.state, seen, now_ns)
    if not hold.overtaken and decision.state.stage == after:
        return held
    return replace(decision, wake_ns=earliest(decision.wake_ns, held.wake_ns))


def admit_at(state: State, seen: Observation, version: Version, placement: Placement) -> Decision | None:
    """The one way in: None unless the placement keeps every promise and the ledger has room."""
    if version.site.violation(version.chain, placement):
        return None
    if seen.world.limits.direct and version.needs_extender(placement):
        return None
    stage = Placed(version.book(state, placement))
    return None if shortfall(state, seen, stage) else Decision(replace(state, stage=stage))


def _place(state: State, seen: Observation, version: Version, now_ns: int) -> Decision:
    world, backoff = seen.world, state.backoff(version.id, Cause.REPAIR) if state.backoffs else NO_BACKOFF
    if backoff.is_over(now_ns):
        state = state.with_backoff(version.id, Cause.REPAIR, backoff := backoff.afresh())
    if state.additions and not backoff.last:  # no dry run would tell when admission stops adding them
        state = replace(state, additions={})
    chain = state.surcharged(version.chain)
    if seen.pods and not state.record.conditions and (decision := _where_it_runs(state, seen, version)):
        return decision
    unchecked = None
    for placement in filter(backoff.allows, _offers(state, seen, chain)):
        if decision := admit_at(state, seen, version, placement):
            return decision
        unchecked = unchecked or (version.needs_extender(placement) if world.limits.direct else None)

    hold = state.record.hold
    if (not hold or hold.overtaken) and (decision := holding.displace(state, seen, version, backoff, now_ns)):
        return decision

    owed = state.record.admitted_ns is not None
    refusal = unchecked or why_no_room(seen, world.ledger, chain, detours=world.limits.detours or owed)
    why: tuple[str, str] = refusal.reason, refusal.message
    if backoff.last and refusal.reason is Reason.PRICED_OUT:  # that is: it would fit, but for what went wrong
        why = backoff.last
    elif backoff.last and state.additions:
        why = refusal.reason, f"{refusal.message}; {backoff.last[1]}"
    elif (said := state.record.condition(ADMITTED)) and said.reason == Reason.PREEMPTED:
        why = (said.reason, said.message) if refusal.reason.depends_on_load else why
    return Decision(state, why, wake_ns=backoff.wake_ns(now_ns))


def _offers(state: State, seen: Observation, chain: Chain) -> Iterator[Placement]:
    """A chain that was admitted once is owed any room that there is, whatever the prices."""
    world, owed = seen.world, state.record.admitted_ns is not None or state.record.hold is not None
    if world.shares:
        yield from offers(world.ledger, world.shares, chain, any_room if owed else world.propose)
        return
    if not owed:
        if (proposal := world.propose(world.ledger, chain)) is None:
            return
        yield proposal
    yield from fitting_placements(seen.world.ledger, chain)


def _where_it_runs(state: State, seen: Observation, version: Version) -> Decision | None:
    """For a chain whose status was erased or spoilt while no operator led. Its pods' names tell its placement."""
    site, chain = seen.site, version.chain
    router = Router(version.ledger, chain)
    for cloudlet in sorted({site.index[pod.node] for pod in seen.pods.values() if pod.node in site.index}):
        for assignment in version.ledger.assignments(chain):
            placement = router.place(cloudlet, assignment)
            if placement and seen.is_bound(booking := version.book(state, placement)):
                return Decision(replace(state, stage=Placed(booking)))
    return None
