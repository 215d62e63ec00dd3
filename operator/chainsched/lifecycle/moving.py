"""A chain that holds two places: take the move a stage further, or undo it."""

from dataclasses import replace

from chainsched.lifecycle import health
from chainsched.lifecycle.backoff import EVERYWHERE
from chainsched.lifecycle.health import Severity, Trouble
from chainsched.lifecycle.observations import Observation
from chainsched.lifecycle.placed import tend
from chainsched.lifecycle.placing import describe_growth, grown, note_growth, shortfall
from chainsched.lifecycle.states import Decision, Event, Placed, Replacing, Retiring, Starting, State, earliest
from chainsched.lifecycle.versions import newer_versions, version_id
from chainsched.manifests.status import UP_TO_DATE
from chainsched.model.bookings import Booking, Cause, Record, Stage, Verdict
from chainsched.model.reasons import Reason
from chainsched.model.units import SECOND, format_duration

MOVING, BUDGET, TURNING = "Moving", "DisruptionBudget", "TrafficNotTurned"
# A budget counts the new pods a moment after they are Ready. If it still says no after this long, it means it.
_BUDGET_PATIENCE_NS = 5 * SECOND
# While nothing serves, a pod that cannot pull its image or keeps crashing is not waited for as long as a slow one.
_FAILING_PATIENCE_NS = 30 * SECOND
_MENDING_NS = 10 * SECOND  # longer than a quota goes on counting the pods of an undone move


def is_in_flight(record: Record) -> bool:
    """A budget may keep the old pods for ever, and that must not use up `--max-moves`."""
    if record.move is None:
        return False
    outdated = record.condition(UP_TO_DATE)
    return not (record.move.stage is Stage.RETIRING and outdated and outdated.reason == BUDGET)


def advance(state: State, stage: Starting | Replacing, seen: Observation, now_ns: int) -> Decision:
    """For a move whose new pods are not in charge yet."""
    old, new = stage.old, stage.new
    alone = _serves_alone(seen, stage)
    if stage.cause is Cause.UPDATE and not (alone or _is_wanted(seen, stage)):
        return Decision(replace(state, stage=Placed(old)), (MOVING, "the new pods are no longer wanted"))
    state, larger, growth = grown(state, seen, new)
    if growth and (short := shortfall(state, seen, replace(stage, new=larger))):
        why = short.reason, f"{short.message}; {describe_growth(growth)}"
        return _go_back(note_growth(state, larger, growth, stage.cause, now_ns), stage, seen, why)
    # An old pod that had to be made again may have grown too.
    stage = replace(stage, old=grown(state, seen, old)[1], new=larger)
    if stage.old is not old and (short := shortfall(state, seen, stage)):
        return _go_back(state, replace(stage, old=old), seen, (short.reason, short.message))
    if isinstance(stage, Replacing) and seen.passed(new):
        stage = replace(stage, cleared=True)

    found = [*health.troubles(seen, new), *_late(seen, stage), *_held_up(seen, stage)]
    if trouble := health.first_due(found, now_ns):
        return _undo(state, stage, seen, trouble, now_ns)
    going = seen.outgoing(old, new)
    if isinstance(stage, Starting) and not seen.may_serve(old):
        lost = health.first_due(health.troubles(seen, old), now_ns)
        if lost and stage.cause is not Cause.UPDATE:  # there is nothing to go back to
            return Decision(replace(state, stage=Placed(stage.new)), event=_moved(new))
        if lost and lost.severity >= Severity.ASKED and not seen.is_ready(new):  # first mend what is known to work
            if seen.refusal(old):  # which only another try will show, so the edit must leave time for one
                key = version_id(new), stage.cause
                backoff = state.backoff(*key).after(lost.why, now_ns, EVERYWHERE, first_ns=_MENDING_NS)
                state = state.with_backoff(*key, backoff)
            return _go_back(state, stage, seen, lost.why)
    over_ns = stage.started_ns + seen.world.limits.move_timeout_ns
    if isinstance(stage, Replacing):
        # The new pods take over once the old are gone. One that a finalizer keeps is not waited on for ever.
        may_take_over = not going or (now_ns >= over_ns and all(pod.finished for pod in going))
    else:
        may_take_over = alone or stage.cause is Cause.REPAIR or not seen.budget_objection(going, replaced=True)
    if seen.is_ready(new) and may_take_over:
        placed = Placed(stage.new)
        after = Retiring(placed, old, stage.cause, now_ns) if going and isinstance(stage, Starting) else placed
        return Decision(replace(state, stage=after), event=_moved(new))
    wake_ns = earliest(health.next_due_ns(found, now_ns), over_ns if now_ns < over_ns else None)
    return Decision(replace(state, stage=stage), wake_ns=wake_ns)


def retire(state: State, stage: Retiring, seen: Observation, now_ns: int) -> Decision:
    """The move lasts until the old pods are gone. One that is stuck terminating stays charged, but ends it."""
    if decision := _hand_back(state, stage, seen, now_ns):
        return decision
    decision = tend(replace(state, stage=stage.placed), stage.placed, seen, now_ns, updates=False)
    placed = decision.state.stage
    if not isinstance(placed, Placed) or placed.booking.pod_names != stage.placed.booking.pod_names:
        return decision  # it moves on, and leaves no pods of an earlier place behind
    going, node = seen.outgoing(stage.old, placed.booking), stage.old.placement.cloudlet
    index, over_ns = seen.site.index.get(node), stage.started_ns + seen.world.limits.move_timeout_ns
    unheard = node not in seen.world.nodes or (index is not None and not seen.site.cloudlets[index].ready)
    if not going or (not any(pod.live for pod in going) and (unheard or now_ns >= over_ns)):
        return decision
    told_ns = stage.started_ns + _BUDGET_PATIENCE_NS
    objection = seen.budget_objection(going, replaced=True) if now_ns >= told_ns else None
    why = (BUDGET, f"the new pods have taken over, but {objection}") if objection else decision.why
    if told_ns <= now_ns < over_ns and not seen.has_turned(stage.old, placed.booking):
        why = TURNING, f"the old pods on {node} stay until `chainsched flows` or the agent has turned the traffic"
    return replace(
        decision,
        state=replace(decision.state, stage=replace(stage, placed=placed)),
        why=why,
        wake_ns=earliest(decision.wake_ns, *(each for each in (told_ns, over_ns) if each > now_ns)),
    )


def _hand_back(state: State, stage: Retiring, seen: Observation, now_ns: int) -> Decision | None:
    """If the new pods fail while the old are all still there, the old take the traffic again."""
    old, new = stage.old, stage.placed.booking
    if seen.may_serve(new) or not seen.is_ready(old):
        return None
    back = Starting(old, new, stage.cause, now_ns)
    if health.first_due(health.troubles(seen, old), now_ns, Severity.ASKED) or shortfall(state, seen, back):
        return None
    said = f"Back on {old.placement.cloudlet} until the new pods on {new.placement.cloudlet} serve again"
    return Decision(replace(state, stage=back), event=Event(MOVING, said, warning=True))


def _is_wanted(seen: Observation, stage: Starting | Replacing) -> bool:
    """An edit that cannot be read, or a function that has gone missing, calls off nothing."""
    versions = newer_versions(seen, stage.old)
    if not versions or any(each.is_of(stage.new) for each in versions):
        return True
    # A move from 0.1.0 names no revisions.
    return not stage.new.revisions and any(each.builds(stage.new) for each in versions)


def _late(seen: Observation, stage: Starting | Replacing) -> list[Trouble]:
    """The new pods' time counts from when the last of them was made, or the first that is now failing."""
    new, timeout_ns = stage.new, seen.world.limits.move_timeout_ns
    pods = [pod for name in new.pod_names if (pod := seen.pods.get(name))]
    if seen.is_ready(new):
        return []
    failing = [pod.seen_ns for pod in pods if pod.node and pod.trouble]
    if isinstance(stage, Replacing) and failing:
        timeout_ns = min(timeout_ns, _FAILING_PATIENCE_NS)
    elif isinstance(stage, Replacing) and len(pods) < len(new.pods) and seen.outgoing(stage.old, new):
        return []  # the old ones take their time to stop
    made_ns = min(failing) if failing else max((pod.seen_ns for pod in pods), default=0)
    made_ns = min(made_ns, stage.started_ns + timeout_ns)
    since_ns = max(stage.started_ns, seen.world.began_ns, seen.released_ns * (not pods), made_ns)
    message = f"the new pods on {new.placement.cloudlet} were not Ready in {format_duration(timeout_ns)}"
    cause = next((f": {told[0]}" for pod in pods if (told := pod.trouble or pod.unwired)), "")
    where = new.placement.cloudlet if stage.cause is Cause.REPAIR else EVERYWHERE
    return [Trouble(Severity.RISK, health.NOT_READY, message + cause, since_ns + timeout_ns, where)]


def _held_up(seen: Observation, stage: Starting | Replacing) -> list[Trouble]:
    """A repair goes on whatever a budget says: its old pods stay beside the new for as long as they must."""
    old, new, beside = stage.old, stage.new, isinstance(stage, Starting)
    both = stage.cause is not Cause.REPAIR and seen.is_ready(new) and seen.may_serve(old)
    asked = both if beside else seen.is_ready(old)
    if not asked or not (objection := seen.budget_objection(seen.outgoing(old, new), replaced=beside)):
        return []
    due_ns = max(pod.changed_ns for pod in seen.live_pods(new)) + _BUDGET_PATIENCE_NS if beside else 0
    return [Trouble(Severity.RISK, BUDGET, objection, due_ns, EVERYWHERE)]


def _undo(state: State, stage: Starting | Replacing, seen: Observation, trouble: Trouble, now_ns: int) -> Decision:
    new, cause = stage.new, stage.cause
    stopped = isinstance(stage, Replacing) and not seen.may_serve(stage.old)
    failed = _failed_revisions(seen, stage, trouble, stopped=stopped)
    if failed and cause is Cause.UPDATE and new.chain == stage.old.chain:
        # Once the function's status says so, this version is no longer wanted, here or in any other chain.
        today = {function.revision for function in seen.site.functions.values()}
        if halt := tuple(each for each in failed if each in today - seen.world.halted):
            return Decision(replace(state, stage=stage), trouble.why, halt=halt)

    version, avoid = version_id(new), trouble.avoid
    # A plan would offer the same place again. While this chain sits out, it offers the place to another.
    long = trouble.reason == health.NOT_READY or (cause is Cause.REBALANCE and trouble.reason == Reason.PODS_REFUSED)
    sample = new if seen.refusal(new) and avoid == new.placement.assignment and cause is not Cause.REBALANCE else None
    backoff = state.backoff(version, cause).after(
        trouble.why,
        now_ns,
        new.placement.cloudlet if avoid is None else avoid,
        crowded=trouble.crowded and isinstance(stage, Starting),
        sample=sample,
        first_ns=seen.world.limits.move_timeout_ns if long else 2 * SECOND,
    )
    decision = _go_back(state.with_backoff(version, cause, backoff), stage, seen, trouble.why)
    return replace(decision, failed_version=version) if failed is not None and cause is Cause.UPDATE else decision


def _failed_revisions(
    seen: Observation, stage: Starting | Replacing, trouble: Trouble, *, stopped: bool
) -> list[str] | None:
    """None unless the new pods themselves failed. A refusal counts only where it has cost the chain its service."""
    if trouble.reason != health.NOT_READY and not (stopped and trouble.reason == Reason.PODS_REFUSED):
        return None
    failing = [
        revision
        for name, revision in zip(stage.new.pod_names, stage.new.revisions, strict=False)
        if (pod := seen.pods.get(name)) and not pod.ready and pod.verdict not in (Verdict.UNSEEN, Verdict.OUTAGE)
        if pod.trouble or not pod.unwired  # else the fault is the node's or the request's
    ]
    return [each for each in failing if each not in stage.old.revisions] if failing or seen.refusal(stage.new) else None


def _serves_alone(seen: Observation, stage: Starting | Replacing) -> bool:
    """Whether the new pods are all that serves. Then they stay."""
    return seen.is_ready(stage.new) and not seen.may_serve(stage.old)


def _go_back(state: State, stage: Starting | Replacing, seen: Observation, why: tuple[str, str]) -> Decision:
    if _serves_alone(seen, stage):  # what is wrong with them is then wrong with a placed chain
        return Decision(replace(state, stage=Placed(stage.new)), event=_moved(stage.new))
    event = Event("MoveUndone", f"Stays on {stage.old.placement.cloudlet}: {why[1]}", warning=True)
    return Decision(
        replace(state, stage=Placed(stage.old)), None if stage.cause is Cause.REBALANCE else why, event=event
    )


def _moved(new: Booking) -> Event:
    return Event("Moved", f"Now on {new.placement.cloudlet} ({new.placement.hardware})")
