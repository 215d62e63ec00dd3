"""A waiting chain that room is held for, and a chain that must give up its own."""

from dataclasses import replace

from chainsched.lifecycle.backoff import Backoff
from chainsched.lifecycle.observations import Observation, Order
from chainsched.lifecycle.placing import grown, note_growth, shortfall
from chainsched.lifecycle.states import Decision, Event, Pending, Placed, State
from chainsched.lifecycle.versions import Version, is_newest, version_id
from chainsched.model.bookings import Cause, Hold
from chainsched.model.chains import Placement
from chainsched.model.reasons import Reason
from chainsched.policies.sharing.shares import Holder

_GIVEN_UP = "The room that was held for it has been given up"


def give_way(state: State, message: str) -> Decision:
    """Its pods go as soon as this is stored, all of them."""
    if isinstance(state.stage, Pending):
        return _let_go(state)
    event = Event(Reason.PREEMPTED, message, warning=True)
    stopped = replace(state, stage=Pending(), served=False, unproven=frozenset())
    return Decision(stopped, (Reason.PREEMPTED, message), event=event)


def displace(state: State, seen: Observation, version: Version, backoff: Backoff, now_ns: int) -> Decision | None:
    """Have room held where others would have to make way. They are left alone until that is stored."""

    def allows(placement: Placement) -> bool:
        unchecked = seen.world.limits.direct and version.needs_extender(placement)
        return backoff.allows(placement) and not unchecked and (version.id, placement.cloudlet) not in state.unproven

    if not (placement := seen.world.make_room(state.surcharged(version.chain), allows)):
        return None
    hold = Hold(version.book(state, placement), now_ns // 1000 * 1000 + 2 * seen.world.limits.move_timeout_ns)
    why = Reason.MAKING_ROOM, f"Other chains are making way for it on {placement.cloudlet} ({placement.hardware})"
    return Decision(replace(state, stage=Pending(hold)), why, event=Event(*why))


def hold_as_ordered(state: State, seen: Observation, version: Version, order: Order) -> Decision | None:
    """For a chain that later ones keep overtaking."""
    placement, until_ns = order.placement, (order.hold_until_ns or 0) // 1000 * 1000
    hold = Hold(version.book(state, placement), until_ns, overtaken=True)
    if state.stage != Pending() or not _is_sound(seen, hold):
        return None
    event = Event("RoomHeld", f"Later chains keep overtaking it, so room on {placement.cloudlet} is held as it frees")
    return Decision(replace(state, stage=Pending(hold), held_until_ns=until_ns), _said(state), event=event)


def tend(state: State, stage: Pending, hold: Hold, seen: Observation, now_ns: int) -> Decision:
    """Take the room once it is all free."""
    booking = hold.booking
    if not _is_sound(seen, hold):
        return _let_go(state)
    if refused := seen.refusal(booking):
        why, sample = (refused.reason, refused.message), refused.where == booking.placement.assignment
        key = version_id(booking), Cause.REPAIR
        backoff = state.backoff(*key).after(why, now_ns, refused.where, sample=booking if sample else None)
        return Decision(replace(state.with_backoff(*key, backoff), stage=Pending()), why)
    state, larger, growth = grown(state, seen, booking)
    if growth:  # it is planned for again at its true size
        return _let_go(note_growth(state, larger, growth, Cause.REPAIR, now_ns))
    # The room of its own outgoing pods may be held for the chain that displaced it.
    leaving = any(pod.charged_to == booking.placement.cloudlet for pod in seen.pods.values())
    if not (leaving or shortfall(state, seen, Placed(booking))):
        tried = () if hold.overtaken else [(version_id(booking), booking.placement.cloudlet)]
        return Decision(replace(state, stage=Placed(booking), unproven=state.unproven.union(tried)))
    if hold.overtaken and now_ns >= hold.until_ns:
        return _let_go(replace(state, held_until_ns=hold.until_ns))
    if seen.passed(booking):
        state = replace(state, stage=replace(stage, cleared=True))
    return Decision(state, _said(state), wake_ns=hold.until_ns if now_ns < hold.until_ns else None)


def _is_sound(seen: Observation, hold: Hold) -> bool:
    booking, shares = hold.booking, seen.world.shares
    if not is_newest(seen, booking) or seen.site.violation(booking.chain, booking.placement):
        return False
    usage = Holder.of_booking(seen.site, booking).usage
    return not (shares and (shares.tenancy.fault(booking.chain) or shares.over_limit(booking.chain, usage)))


def _let_go(state: State) -> Decision:
    """The next step says why it waits now."""
    why = _said(state)
    return Decision(replace(state, stage=Pending()), (why[0], _GIVEN_UP) if why[0] == Reason.MAKING_ROOM else why)


def _said(state: State) -> tuple[str, str]:
    return next(((each.reason, each.message) for each in state.record.conditions), (Reason.MAKING_ROOM, ""))
