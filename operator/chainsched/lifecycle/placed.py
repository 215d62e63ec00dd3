"""A chain that holds one place: leave it, repair it, update it, or let the place go."""

from dataclasses import replace

from chainsched.lifecycle import health
from chainsched.lifecycle.health import Severity, Trouble
from chainsched.lifecycle.observations import Observation
from chainsched.lifecycle.placing import (
    Relocation,
    describe_growth,
    grown,
    note_growth,
    reroute,
    shortfall,
    why_no_room,
)
from chainsched.lifecycle.states import Decision, Event, Pending, Placed, Replacing, State, earliest
from chainsched.lifecycle.versions import (
    Version,
    admitted_version,
    halted_function,
    is_newest,
    newer_versions,
    version_id,
)
from chainsched.model.bookings import Booking, Cause
from chainsched.model.reasons import Reason
from chainsched.model.units import SECOND, format_duration

WAITING_FOR_TURN, DISPLACED = "WaitingForTurn", "Displaced"
# For the rest of a change that comes in parts, or for a shortage to pass, before a chain gives up its place.
_PATIENCE_NS = 5 * SECOND


def tend(state: State, stage: Placed, seen: Observation, now_ns: int, *, updates: bool = True) -> Decision:
    booking = _with_true_delay(seen, stage.booking)
    found = health.troubles(seen, booking)
    state, larger, growth = grown(state, seen, booking)
    if growth and (short := shortfall(state, seen, Placed(larger))):
        state = note_growth(state, larger, growth, Cause.REPAIR, now_ns)
        found.insert(0, Trouble(Severity.BROKEN, short.reason, f"{short.message}; {describe_growth(growth)}"))
    elif growth:
        booking = larger
    found += _stuck(state, seen, booking)
    state = replace(state, stage=Placed(booking)) if stage != Placed(booking) else state

    wake_ns, trouble = health.next_due_ns(found, now_ns), health.first_due(found, now_ns)
    if trouble:
        state = _note(state, seen, booking, trouble, now_ns)
        state, decision, retry_ns = _repair(state, seen, booking, trouble, now_ns)
        if decision:
            return decision
        wake_ns = earliest(wake_ns, retry_ns)
    if trouble and trouble.severity >= Severity.ASKED:
        since_ns = now_ns if stage.homeless_ns is None else stage.homeless_ns
        may_pass = seen.may_serve(booking) or (trouble.reason == Reason.CAPACITY and not growth)
        due_ns = since_ns + may_pass * min(_PATIENCE_NS, seen.world.limits.node_grace_ns)
        if now_ns >= due_ns:
            event = Event(DISPLACED, f"Lost its place: {trouble.message}", warning=True) if state.served else None
            return Decision(replace(state, stage=Pending(), served=False), trouble.why, event=event)
        return Decision(replace(state, stage=Placed(booking, since_ns)), trouble.why, trouble.why, wake_ns=due_ns)

    decision = _update(state, seen, booking, now_ns) if updates else Decision(state)
    if not found:
        return decision
    # That a pod is slow to start, or has been turned down once, is for the Ready condition to tell.
    told = trouble or next((each for each in found if each.avoid is None), None)
    return replace(decision, degraded=told.why if told else None, wake_ns=earliest(decision.wake_ns, wake_ns))


def _stuck(state: State, seen: Observation, booking: Booking) -> list[Trouble]:
    """Each cloudlet in a row gets twice as long as the last: the fault may be the function's own."""
    if (since_ns := health.stuck_since_ns(seen, booking)) is None:
        return []
    node, timeout_ns = booking.placement.cloudlet, seen.world.limits.move_timeout_ns
    tries = state.backoff(version_id(booking), Cause.REPAIR).count if state.backoffs else 0
    if state.backoffs and node in state.backoff(version_id(booking), Cause.REPAIR).avoided:
        tries -= 1  # this very one
    message = f"its pods on {node} have not been Ready for over {format_duration(timeout_ns)}"
    return [Trouble(Severity.RISK, health.NOT_READY, message, since_ns + (timeout_ns << min(tries, 5)), node)]


def _note(state: State, seen: Observation, booking: Booking, trouble: Trouble, now_ns: int) -> State:
    version = version_id(booking)
    backoff = state.backoff(version, Cause.REPAIR)
    if trouble.avoid is None or trouble.avoid in backoff.avoided:
        return state
    sample = booking if seen.refusal(booking) and trouble.avoid == booking.placement.assignment else None
    first_ns = seen.world.limits.move_timeout_ns if trouble.reason == health.NOT_READY else SECOND
    backoff = backoff.after(trouble.why, now_ns, trouble.avoid, sample=sample, first_ns=first_ns)
    return state.with_backoff(version, Cause.REPAIR, backoff)


def _repair(
    state: State, seen: Observation, booking: Booking, trouble: Trouble, now_ns: int
) -> tuple[State, Decision | None, int | None]:
    """As it was admitted, which is known to work, or else as it is asked for now."""
    if decision := reroute(state, seen, booking, trouble):
        return state, decision, None
    admitted = admitted_version(seen, booking)
    versions = [admitted] if booking.spec and not admitted.site.fault(admitted.chain) else []
    # A newer version may be what mends it. But one on its way through a rollout must not reach many chains at once.
    if trouble.severity >= Severity.ASKED or not versions:
        versions += [each for each in newer_versions(seen, booking) if not each.is_of(booking)]
    wake_ns = None
    for version in versions:
        attempt = Relocation(state, seen, booking, version, Cause.REPAIR, trouble.message, now_ns, trouble)
        state, decision = _try(attempt)
        if decision:
            return state, decision, None
        wake_ns = earliest(wake_ns, state.backoff(version.id, Cause.REPAIR).wake_ns(now_ns))
    return state, None, wake_ns


def _try(attempt: Relocation) -> tuple[State, Decision | None]:
    """Once everything else has been tried and the wait is over, what failed before is tried again."""
    state, key = attempt.state, (attempt.version.id, attempt.cause)
    if (decision := attempt.find()) or not state.backoff(*key).is_over(attempt.now_ns):
        return state, decision
    backoff = state.backoff(*key).afresh()
    if attempt.trouble and attempt.trouble.avoid is not None:  # that failure is still at hand
        backoff = replace(backoff, avoided=frozenset([attempt.trouble.avoid]))
    state = state.with_backoff(*key, backoff)
    return state, replace(attempt, state=state).find()


def _update(state: State, seen: Observation, booking: Booking, now_ns: int) -> Decision:
    """The first reason that is met is the one given: it is that of the newest version."""
    assert seen.request
    if is_newest(seen, booking):
        return Decision(state)
    chain, why, wake_ns = seen.request.chain, None, None
    if chain is None:
        why = Reason.INVALID_SPEC.value, seen.request.fault or ""
    elif fault := seen.site.fault(chain):
        why = fault.reason, fault.message
    for version in newer_versions(seen, booking):
        if version.is_of(booking):
            break
        edited = version.chain != booking.chain
        cause = "the request was edited" if edited else "a NetworkFunction was edited"
        state, decision = _try(Relocation(state, seen, booking, version, Cause.UPDATE, cause, now_ns))
        if not decision and state.additions and not state.backoff(version.id, Cause.UPDATE).last:
            # What admission added to earlier pods it may add no more, and only a try will tell.
            decision = Relocation(
                replace(state, additions={}), seen, booking, version, Cause.UPDATE, cause, now_ns
            ).find()
        if decision and _has_turn(seen, booking, decision, edited=edited):
            return replace(decision, why=why)
        if decision:
            return Decision(state, why or (WAITING_FOR_TURN, f"{cause}, and other chains are being moved first"))
        why = why or _why_not(state, seen, booking, version, cause)
        wake_ns = earliest(wake_ns, state.backoff(version.id, Cause.UPDATE).wake_ns(now_ns))
    if not why and (name := halted_function(seen, booking)):
        why = health.NOT_READY, f"the rollout of NetworkFunction {name} is halted, because its new pods failed"
    return Decision(state, why, wake_ns=wake_ns)


def _has_turn(seen: Observation, old: Booking, decision: Decision, *, edited: bool) -> bool:
    """One edit to the catalogue reaches every chain. Until it has served, only one at a time is stopped for it."""
    stage, world = decision.state.stage, seen.world
    if edited or isinstance(stage, Placed):
        return True
    untried = isinstance(stage, Replacing) and any(
        each not in old.revisions and each not in world.proven for each in stage.new.revisions
    )
    return len(world.moving) < (1 if untried else world.limits.max_moves)


def _why_not(state: State, seen: Observation, old: Booking, version: Version, cause: str) -> tuple[str, str]:
    backoff = state.backoff(version.id, Cause.UPDATE)
    if backoff.last and backoff.last[0] != Reason.CAPACITY:
        return backoff.last
    if version.id == state.record.failed_version:
        return health.NOT_READY, f"{cause}, but the new pods failed, and there is no room to try them beside the old"
    refusal = version.needs_extender(old.placement) if seen.world.limits.direct else None
    if refusal:
        return refusal.reason, refusal.message
    refusal = why_no_room(seen, version.ledger, state.surcharged(version.chain), detours=True)
    message = f"{cause}, and the new version does not fit: {refusal.message}"
    return refusal.reason, f"{message}; {backoff.last[1]}" if backoff.last else message


def _with_true_delay(seen: Observation, booking: Booking) -> Booking:
    """Links may have become quicker or slower within the bound."""
    network, placement, bound_ns = seen.site.network, booking.placement, booking.chain.max_delay_ns
    links = network.route_delay_ns(placement.route) if network else None
    if links is None or (delay_ns := links + booking.processing_ns) == placement.delay_ns:
        return booking
    over = bound_ns is not None and delay_ns > bound_ns
    return booking if over else replace(booking, placement=replace(placement, delay_ns=delay_ns))
