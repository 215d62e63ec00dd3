"""One step of one chain: decide, have the decision stored, and only then touch pods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from chainsched.lifecycle import holding, moving, pending, placed
from chainsched.lifecycle.effects import Effect, Halt, Store
from chainsched.lifecycle.health import troubles
from chainsched.lifecycle.observations import Observation, Order
from chainsched.lifecycle.placing import Relocation
from chainsched.lifecycle.pods import reconcile_pods
from chainsched.lifecycle.reporting import DELETING, EXPIRED, complaints, event_between, record_of
from chainsched.lifecycle.states import (
    Closed,
    Decision,
    Event,
    Pending,
    Placed,
    Replacing,
    Retiring,
    Starting,
    State,
    earliest,
)
from chainsched.lifecycle.versions import Version, admitted_version, is_newest, version_id
from chainsched.manifests.status import DEGRADED, RECONCILING, STALLED
from chainsched.model.bookings import Cause, Phase
from chainsched.model.units import format_duration


@dataclass(frozen=True, slots=True)
class Step:
    state: State
    effects: Sequence[Effect] = ()
    wake_ns: int | None = None  # look again then, even if nothing happens
    event: Event | None = None  # to send once the state's record is stored
    obeyed: bool = False


def step(state: State, seen: Observation, now_ns: int) -> Step:
    request = seen.request
    if request is None:
        return Step(*reconcile_pods(state, seen, now_ns))
    if not seen.durable:
        return Step(state, [Store()])

    # 1. Decide what the chain is to hold.
    state = _after_dry_runs(state, seen, now_ns)
    ordered = _obey(state, seen, seen.order, now_ns) if seen.order else None
    decision = ordered or _decide(state, seen, now_ns)
    old, record = state.record, record_of(decision, seen, now_ns)
    state = decision.state
    if record.phase is Phase.RUNNING and not state.served:
        state = replace(state, served=True, unproven=frozenset())

    # 2. Store that before anything follows from it, so that a crash at any point leaves nothing unaccounted for.
    if record != old:
        event = decision.event or event_between(old, record)
        return Step(replace(state, record=record), [Store()], event=event, obeyed=ordered is not None)
    if record.conditions and not seen.shown:
        return Step(state, [Store()])
    if decision.halt and decision.why:
        return Step(state, [Halt(revision, decision.why[1]) for revision in decision.halt])

    # 3. Make the pods what the status says.
    if _is_at_rest(state) and any(cause is not Cause.REBALANCE for _, cause in state.backoffs):
        state = replace(state, backoffs={key: each for key, each in state.backoffs.items() if Cause.REBALANCE in key})
    hands_off = request.orphaning or not (record.conditions or request.deleting)  # nothing is decided yet
    state, effects, wake_ns = (state, [], None) if hands_off else reconcile_pods(state, seen, now_ns)
    times = (*(due_ns for due_ns, _, _ in complaints(seen)), _expiry_ns(state, seen))
    alarms = (each for each in times if each and each > now_ns)
    return Step(state, effects, earliest(decision.wake_ns, wake_ns, *alarms))


def _decide(state: State, seen: Observation, now_ns: int) -> Decision:
    assert seen.request
    stage, chain = state.stage, seen.request.chain
    said = next(((each.reason, each.message) for each in state.record.conditions), None)
    if isinstance(stage, Closed):  # an edit changes nothing, but is seen to have been seen
        return Decision(state, said)
    if seen.request.deleting:  # a finalizer may keep it for long
        why = (DELETING, "It is being deleted") if state.record.booking or state.record.hold else None
        return Decision(replace(state, stage=Pending()), why)
    if chain and chain.lifetime_ns and (expiry_ns := _expiry_ns(state, seen)) and now_ns >= expiry_ns:
        why = EXPIRED, f"Its lifetime of {format_duration(chain.lifetime_ns)} is over"
        return Decision(replace(state, stage=Closed(Phase.EXPIRED)), why)
    if seen.key in seen.world.victims:
        return holding.give_way(state, seen.world.victims[seen.key])
    match stage:
        case Pending(hold) if hold:
            return pending.wait(state, stage, hold, seen, now_ns)
        case Pending():
            return pending.admit(state, seen, now_ns)
        case Placed():
            return placed.tend(state, stage, seen, now_ns)
        case Starting() | Replacing():
            return moving.advance(state, stage, seen, now_ns)
        case Retiring():
            return moving.retire(state, stage, seen, now_ns)


def _expiry_ns(state: State, seen: Observation) -> int | None:
    chain, admitted_ns = seen.request and seen.request.chain, state.record.admitted_ns
    return admitted_ns + chain.lifetime_ns if chain and chain.lifetime_ns and admitted_ns is not None else None


def _is_at_rest(state: State) -> bool:
    record = state.record
    unsettled = any(each.type in (DEGRADED, RECONCILING, STALLED) for each in record.conditions)
    return record.phase is Phase.RUNNING and not record.move and not unsettled


def _after_dry_runs(state: State, seen: Observation, now_ns: int) -> State:
    """A wait that hangs on the cluster's admission goes on for as long as that gives the same answer."""
    for key, backoff in state.backoffs.items() if seen.answers and not state.record.move else ():
        if not (backoff.sample and backoff.last):
            continue
        passed, sizes = seen.passed(backoff.sample), {pod.name: pod.requests for pod in backoff.sample.pods}
        if passed and (
            backoff.avoided or backoff.crowded or not passed.sizes or not passed.sizes.items() <= sizes.items()
        ):
            state = replace(state.with_backoff(*key, backoff.afresh()), additions={})
        elif passed or seen.refusal(backoff.sample):
            state = state.with_backoff(*key, backoff.after(backoff.last, now_ns, sample=backoff.sample))
    return state


def takes_orders(state: State, seen: Observation, now_ns: int, *, as_admitted: bool = False) -> bool:
    """Whether a plan may place the chain, or move it: it is as asked for, and is not getting over any trouble."""
    request, stage = seen.request, state.stage
    if request is None or request.deleting or request.chain is None or seen.key in seen.world.victims:
        return False
    if isinstance(stage, Pending):
        if seen.world.shares and any(pod.charged_to for pod in seen.pods.values()):
            return False  # a plan would count on the room of its outgoing pods, which may be held for another chain
        backing_off = any(each.avoided for each in state.backoffs.values() if each.wake_ns(now_ns) or each.sample)
        return not (backing_off or as_admitted or seen.site.fault(request.chain))
    if not isinstance(stage, Placed):
        return False
    if not (stage.booking.spec if as_admitted else _is_at_rest(state) and is_newest(seen, stage.booking)):
        return False
    if state.backoffs:
        backoff = state.backoff(version_id(stage.booking), Cause.REBALANCE)
        held_up = backoff.last and backoff.last[0] == moving.BUDGET and seen.budget_objection(seen.pods.values())
        if held_up or backoff.wake_ns(now_ns):
            return False
    return seen.is_ready(stage.booking) and not troubles(seen, stage.booking)


def _obey(state: State, seen: Observation, order: Order, now_ns: int) -> Decision | None:
    if not (takes_orders(state, seen, now_ns, as_admitted=order.as_admitted) and seen.request and seen.request.chain):
        return None
    version = Version(seen.request.chain, seen.request.spec, seen.world.ledger)
    if order.hold_until_ns is not None:
        return holding.hold_as_ordered(state, seen, version, order)
    if not isinstance(state.stage, Placed):
        return pending.admit_at(state, seen, version, order.placement)
    version = admitted_version(seen, state.stage.booking) if order.as_admitted else version
    relocation = Relocation(state, seen, state.stage.booking, version, order.cause, order.why, now_ns)
    decision = relocation.to(order.placement)
    crowd = len(seen.world.moving) >= seen.world.limits.max_moves
    return None if decision and crowd and not isinstance(decision.state.stage, Placed) else decision
