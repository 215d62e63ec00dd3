"""What to do next to make a chain's pods what its stored status says. All of it may be done at once."""

from dataclasses import replace

from chainsched.lifecycle.effects import Adopt, Bind, Create, Delete, DryRun, Effect, Evict, Ungate
from chainsched.lifecycle.observations import Observation
from chainsched.lifecycle.states import Pending, Placed, Replacing, Retiring, Starting, State, earliest
from chainsched.lifecycle.versions import admitted_version, buildable
from chainsched.model.bookings import Booking, Cause, Pod, ports_clash
from chainsched.model.resources import Resources, excess, total
from chainsched.model.units import SECOND

# A quota counts a pod while it terminates, and for a moment after.
_QUOTA_LAG_NS, _QUOTA_PATIENCE_NS = 5 * SECOND, 60 * SECOND
# A node reports its devices every ten seconds. If it then still has enough, a new pod gets a sound one.
_DEVICE_COUNT_LAG_NS = 12 * SECOND
# A kubelet that has just synced a pod takes up to two seconds to look at it again. An idle one looks at once.
_SYNC_LAG_NS = 3 * SECOND
_STEADY_NS = 600 * SECOND


def reconcile_pods(state: State, seen: Observation, now_ns: int) -> tuple[State, list[Effect], int | None]:
    booked = {name for booking in state.record.bookings for name in booking.pod_names}
    owned = [pod for pod in seen.pods.values() if not pod.terminating]
    effects: list[Effect] = [Adopt(pod) for pod in owned if pod.owner is None]
    if effects:  # it may turn out that the chain is being deleted, and that they are meant to stay
        return state, effects, None
    # A stray that is not bound never will be. One that is runs as any other workload, unless it has a booked name.
    effects += [Delete(pod) for pod in seen.strays if not pod.terminating and (not pod.node or pod.name in booked)]
    effects += [Delete(pod) for pod in owned if pod.name not in booked]
    state, ended, wake_ns = _restarts(state, seen, [pod for pod in owned if pod.name in booked], now_ns)
    opened, open_ns = _ungate(state, seen, now_ns)
    effects += ended + opened

    match state.stage:
        case Pending(hold, cleared=False) if hold and not hold.overtaken:  # before anyone is disturbed for them
            effects.append(_dry_run(seen, hold.booking))
        case Placed(booking):
            effects += _start(seen, [booking], now_ns)
        case Starting(old, new):
            # Else the first new pod to be Ready would let a drain evict an old one, and neither set would be whole.
            gated = state.stage.cause is Cause.REPAIR and len(new.pods) > 1 and seen.budgets(seen.pods.values())
            effects += _start(seen, [old, new], now_ns, gated=new if gated else None)
        case Replacing(old, new, cleared=False):
            going = [pod for pod in seen.outgoing(old, new) if not pod.finished]
            evictions = [each.pod for each in _remove(seen, going, old) if isinstance(each, Evict)]
            effects.append(replace(_dry_run(seen, new), going=tuple(going), evictions=tuple(evictions)))
        case Replacing(old, new):
            going = [pod for pod in seen.outgoing(old, new) if not pod.finished]
            effects += _remove(seen, going, old) if going else _start(seen, [new], now_ns)
        case Retiring(Placed(booking), old, started_ns=started_ns):
            effects += _start(seen, [booking], now_ns)
            unused = seen.has_turned(old, booking) or now_ns >= started_ns + seen.world.limits.move_timeout_ns
            if unused and not seen.budget_objection(going := seen.outgoing(old, booking), replaced=True):
                effects += _remove(seen, going, old)
    if not effects and not state.record.move and seen.pods.keys() <= booked:
        samples = (each for each in state.backoffs.values() if each.sample and now_ns >= each.until_ns)
        effects += [_sound_out(seen, each.sample) for each in samples if each.sample]
    return state, effects, earliest(wake_ns, open_ns)


def _restarts(state: State, seen: Observation, pods: list[Pod], now_ns: int) -> tuple[State, list[Effect], int | None]:
    """A pod that has ended, or holds a failed device, is made again: less and less often, as a kubelet would."""
    due = [(0, pod) for pod in pods if pod.finished]
    if isinstance(state.stage, Placed):
        sick = (pod for pod in pods if pod.unhealthy and pod.live)
        due += [(pod.changed_ns + _DEVICE_COUNT_LAG_NS, pod) for pod in sick if _has_spare(seen, pod)]
    if not due:
        return state, [], None
    restarts = state.restarts if now_ns < state.restarts.until_ns + _STEADY_NS else replace(state.restarts, count=0)
    due = [(max(when_ns, restarts.until_ns), pod) for when_ns, pod in due]
    effects: list[Effect] = [Delete(pod) for when_ns, pod in due if when_ns <= now_ns]
    if effects:
        state = replace(state, restarts=restarts.after(("", ""), now_ns))
    return state, effects, earliest(*(when_ns for when_ns, _ in due if when_ns > now_ns))


def _ungate(state: State, seen: Observation, now_ns: int) -> tuple[list[Effect], int | None]:
    """The new pods must turn Ready together, so their gates open only when the kubelet is idle for all of them."""
    if isinstance(state.stage, Starting):
        pods = seen.live_pods(state.stage.new)
        if sum(pod.ready or pod.held_back for pod in pods) < len(state.stage.new.pods):
            return [], None
        due_ns = max(pod.changed_ns for pod in pods) + _SYNC_LAG_NS
        if now_ns < due_ns and all(pod.held_back for pod in pods) and seen.is_ready(state.stage.old):
            return [], due_ns
    return [Ungate(pod) for pod in seen.pods.values() if pod.held_back and pod.live], None


def _has_spare(seen: Observation, pod: Pod) -> bool:
    if (pod.unhealthy or "").startswith("claim:"):  # kube-scheduler would give a new pod the same DRA device
        return False
    index = seen.site.index.get(pod.node or "")
    open_ = index is not None and seen.site.cloudlets[index].ready and not seen.site.cloudlets[index].cordoned
    return open_ and not seen.overdrawn(pod.node or "", [pod.requests])


def _remove(seen: Observation, pods: list[Pod], of: Booking) -> list[Effect]:
    """By eviction, so that the API server has the last word, unless a budget would refuse for no good reason."""
    budgets = seen.budgets(pods)
    in_vain = not seen.is_ready(of) and seen.budget_objection(pods)  # what is left of a chain serves nobody
    return [
        Delete(pod)
        if in_vain or not pod.ready or any(each.relative and each.covers(pod) for each in budgets)
        else Evict(pod)
        for pod in pods
        if pod.live
    ]


def _start(seen: Observation, bookings: list[Booking], now_ns: int, gated: Booking | None = None) -> list[Effect]:
    """A booking's pods are all made before any is bound: admission may yet refuse one, or enlarge it."""
    effects: list[Effect] = []
    coming: dict[str, tuple[str, Resources]] = {}
    for booking in bookings:
        node = booking.placement.cloudlet
        missing = {at: pod for at, pod in enumerate(booking.pods) if pod.name not in seen.pods}
        if not missing:
            unbound = [pod for pod in seen.live_pods(booking) if not pod.node] if seen.world.limits.direct else []
            if not seen.overdrawn(node, [pod.requests for pod in unbound]):
                effects += [Bind(pod, node) for pod in unbound if Bind(pod, node) not in effects]
            continue
        site, names = buildable(seen, booking)
        missing = {at: pod for at, pod in missing.items() if pod.name in names and pod.name not in coming}
        more = coming | {pod.name: (node, pod.requests) for pod in missing.values()}
        if missing and _has_room(seen, booking, [size for where, size in more.values() if where == node]):
            coming = more
            effects += [Create(booking, at, site, _is_freeing_quota(seen, now_ns), booking is gated) for at in missing]
    return effects


def _has_room(seen: Observation, booking: Booking, coming: list[Resources]) -> bool:
    """The booking may count on the room, or the ports, of pods that have yet to leave."""
    node = booking.placement.cloudlet
    here = [pod for pod in seen.pods.values() if pod.charged_to == node]
    needed, room = total(coming), seen.world.ledger.left_for(seen.key, node)
    if not excess(total((needed, *(pod.requests for pod in here))), room).keys().isdisjoint(needed):
        return False
    if any(pod.name in booking.pod_names or not pod.node for pod in seen.strays):
        return False
    ports = [port for pod in here if pod.name not in booking.pod_names for port in pod.ports]
    needs = admitted_version(seen, booking).needs(booking.placement) if ports else ()
    return not any(ports_clash(each.ports, ports) for each in needs)


def _is_freeing_quota(seen: Observation, now_ns: int) -> bool:
    stopping = (pod.changed_ns for pod in seen.pods.values() if pod.started and pod.terminating and not pod.finished)
    return now_ns < max([seen.released_ns + _QUOTA_LAG_NS, *(each + _QUOTA_PATIENCE_NS for each in stopping)])


def _dry_run(seen: Observation, booking: Booking) -> DryRun:
    site, names = buildable(seen, booking)
    positions = (at for at, name in enumerate(booking.pod_names) if name in names and name not in seen.pods)
    return DryRun(booking, tuple(positions), site)


def _sound_out(seen: Observation, sample: Booking) -> DryRun:
    others = (pod for pod in seen.pods.values() if pod.name not in sample.pod_names and not pod.finished)
    return replace(_dry_run(seen, sample), going=tuple(others))
