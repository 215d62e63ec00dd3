"""Turning a decision and the state of the pods into a record: its phase, its conditions, and the Events that follow."""

from chainsched.control.entries import Decision, Entry, Event
from chainsched.manifests.requests import Request
from chainsched.manifests.status import ADMITTED, READY, UP_TO_DATE
from chainsched.model.bookings import Booking, Condition, Phase, Record
from chainsched.model.reasons import Reason
from chainsched.model.units import SECOND, format_duration

EXPIRED = "Expired"
DELETING = "Deleting"
# Their messages quote free amounts, which change with every admission. Rewriting them would cost a write for each
# waiting chain each time, so they stay as first written; `chainsched explain` has the present figures.
LOAD_REASONS = frozenset(reason.value for reason in Reason if reason.depends_on_load)


def record_of(entry: Entry, request: Request, decision: Decision, now_ns: int, *, final: Phase | None = None) -> Record:
    old, booking = entry.record, decision.booking

    def condition(type_: str, holds: bool, reason: str, message: str) -> Condition:
        before = old.condition(type_)
        if before is None or before.holds != holds:
            return Condition(type_, holds, str(reason), message, request.generation, now_ns // SECOND * SECOND)
        quoting = "cloudlets fit" in before.message and "cloudlets fit" in message
        if (before.reason, before.generation) == (reason, request.generation) and reason in LOAD_REASONS and quoting:
            return before
        return Condition(type_, holds, str(reason), message, request.generation, before.since_ns)

    if booking is None:
        conditions = tuple(condition(type_, False, decision.reason, decision.message) for type_ in (ADMITTED, READY))
        return Record(final or Phase.PENDING, None, None, old.admitted_ns, conditions)

    ready = entry.is_ready(booking)
    admitted = (ADMITTED, _whereabouts(booking))
    if booking.chain != request.chain:
        admitted = ("EarlierVersion", f"The spec as last admitted is {admitted[1][0].lower()}{admitted[1][1:]}")
    conditions = (
        condition(ADMITTED, True, *admitted),
        condition(
            READY, ready, *(("PodsReady", "Every pod is Ready") if ready else _unready(entry, booking, decision))
        ),
        *([condition(UP_TO_DATE, False, decision.reason, decision.message)] if decision.reason else []),
    )
    admitted_ns = now_ns // 1000 * 1000 if old.admitted_ns is None else old.admitted_ns
    return Record(Phase.RUNNING if ready else Phase.PLACED, booking, decision.move, admitted_ns, conditions)


def _whereabouts(booking: Booking) -> str:
    placement = booking.placement
    return f"On {placement.cloudlet} ({placement.accelerator}) with a delay of {format_duration(placement.delay_ns)}"


def _unready(entry: Entry, booking: Booking, decision: Decision) -> tuple[str, str]:
    """Ordinary progress has one wording, so that it costs one write."""
    for name in booking.pod_names:
        if (pod := entry.pods.get(name)) and pod.trouble:
            reason, message = pod.trouble
            return "PodFailing", f"Pod {name}: {reason}{': ' if message else ''}{message}"
        if not pod and not entry.recipe(booking, name) and decision.reason and not decision.move:
            return decision.reason, f"Pod {name} cannot be made again: {decision.message}"
    return "PodsStarting", "Waiting for every pod to be bound and Ready"


def events_between(old: Record, new: Record, decision: Decision) -> tuple[Event, ...]:
    """The decision's own, and one for each turn that it does not mention."""
    if decision.events:
        return decision.events
    if new.booking and not old.booking:
        return (Event(ADMITTED, _whereabouts(new.booking)),)
    type_ = UP_TO_DATE if new.booking else ADMITTED
    before, after = old.condition(type_), new.condition(type_)
    if after is None or after.reason == DELETING or new.move:
        return ()
    if before and (before.reason, old.final) == (after.reason, new.final):
        return ()
    reason = Phase.REJECTED.value if new.phase is Phase.REJECTED else after.reason
    return (Event(reason, after.message, warning=new.phase is not Phase.EXPIRED),)
