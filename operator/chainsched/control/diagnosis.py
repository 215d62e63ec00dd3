"""Finding out whether a booking still holds."""

from dataclasses import replace

from chainsched.control.books import Books
from chainsched.control.entries import Entry
from chainsched.control.shortage import Victims
from chainsched.manifests.building import pod_names
from chainsched.manifests.pods import UNSCHEDULABLE
from chainsched.model.bookings import BookedPod, Booking
from chainsched.model.chains import Accelerator
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import excess, peak, total
from chainsched.model.site import Site
from chainsched.model.units import SECOND, format_amount, format_duration

# kube-scheduler's view lags ours a little, and it tries again, so its first no is not its last.
_SCHEDULER_PATIENCE_NS = 8 * SECOND
_KUBELET_REFUSALS = ("OutOf", "UnexpectedAdmissionError", "NodeAffinity", "NodePorts", "TopologyAffinityError", "Taint")


class Diagnosis:
    def __init__(self, books: Books, node_grace_ns: int) -> None:
        self.victims: Victims = {}
        self._books, self._node_grace_ns = books, node_grace_ns

    def trouble(self, entry: Entry, booking: Booking, now_ns: int) -> Refusal | None:
        """Why the booking cannot stay. An edit, or a name that has gone missing, is no such reason."""
        return (
            self._node_trouble(entry, booking, now_ns)
            or next((refusal for lost, refusal in self.victims.get(entry.key, ()) if lost is booking), None)
            or _pod_trouble(entry, booking, now_ns)
            or _route_trouble(self._books.site, booking)
        )

    def is_serving(self, entry: Entry, booking: Booking) -> bool:
        """Whether there is anything to lose by stopping its pods."""
        node = booking.placement.cloudlet
        return entry.is_ready(booking) and node in self._books.nodes and node not in self._books.unready_since_ns

    def _node_trouble(self, entry: Entry, booking: Booking, now_ns: int) -> Refusal | None:
        site, chain, placement = self._books.site, booking.chain, booking.placement
        name = placement.cloudlet
        if (index := site.index.get(name)) is None:
            state = "is no longer labelled as a cloudlet" if name in self._books.nodes else "is gone"
            return Refusal(Reason.UNAVAILABLE, f"{name} {state}")
        bound = entry.is_bound(booking)
        if (since := self._books.unready_since_ns.get(name)) is not None:
            if not bound or now_ns >= since + self._node_grace_ns:
                return Refusal(Reason.UNAVAILABLE, f"{name} is not Ready")
            entry.wake_at(since + self._node_grace_ns)
        if not bound and site.cloudlets[index].cordoned:
            return Refusal(Reason.UNAVAILABLE, f"{name} is cordoned")
        if placement.accelerator is Accelerator.GPU and not site.affinity_set(chain.affinity)[index]:
            return Refusal(Reason.AFFINITY, f"{name} is no longer in spec.affinity")
        if site.catalogue_fault(chain):
            return None
        # Today's templates speak for the pods only if those were built from them.
        objection = site.objections(chain, placement.accelerator, running=bound)[index]
        if objection and booking.pod_names == pod_names(site, chain, placement):
            return Refusal(objection.reason, f"{name} {objection.message}")
        return None


def _pod_trouble(entry: Entry, booking: Booking, now_ns: int) -> Refusal | None:
    for name in booking.pod_names:
        pod, shun = entry.pods.get(name), booking.placement.cloudlet
        reason, message = pod.trouble if pod and pod.trouble else ("", "")
        if pod and reason != UNSCHEDULABLE:
            entry.first_seen_ns.pop(pod.uid, None)
        if name in entry.refused:
            refusal, shun = entry.refused[name]
        elif pod and pod.finished and reason.startswith(_KUBELET_REFUSALS):
            refusal = Refusal(Reason.PODS_REFUSED, f"{shun} refused pod {name}: {reason} {message}".strip())
        elif pod and reason == UNSCHEDULABLE and not pod.terminating:
            deadline = entry.since(pod.uid, now_ns) + _SCHEDULER_PATIENCE_NS
            if now_ns < deadline:
                entry.wake_at(deadline)
                continue
            refusal = Refusal(Reason.PODS_REFUSED, f"kube-scheduler cannot put pod {name} on {shun}: {message}")
        elif pod and pod.node and pod.node != shun:
            refusal = Refusal(Reason.PODS_REFUSED, f"something else bound pod {name} to {pod.node}, not {shun}")
        else:
            continue
        if shun not in entry.setbacks.shunned:
            entry.setbacks.note(
                refusal, now_ns, shun, sample=booking if shun == booking.placement.accelerator else None
            )
        return refusal
    return None


def _route_trouble(site: Site, booking: Booking) -> Refusal | None:
    """A topology that is missing, unreadable or without the chain's own ends is more likely a slip than the truth."""
    chain, placement, network = booking.chain, booking.placement, site.network
    if network is None or chain.source is None or site.topology_fault(chain):
        return None
    route, via = placement.route, site.cloudlets[site.index[placement.cloudlet]].switch
    links = network.route_delay_ns(route)
    if links is None or route.egress[:1] != (via,):
        return Refusal(Reason.UNREACHABLE, f"its route by way of {placement.cloudlet} is not in the EdgeTopology")
    delay = links + booking.processing_ns
    if chain.max_delay_ns is not None and delay > chain.max_delay_ns:
        bound = format_duration(chain.max_delay_ns)
        return Refusal(Reason.DELAY_BOUND, f"its route now takes {format_duration(delay)}, over maxDelay {bound}")
    return None


def with_real_sizes(entry: Entry, booking: Booking) -> tuple[Booking, str]:
    """The booking grown to what its pods really ask for, and a sentence on the growth; empty if there is none."""
    pods, growth = list(booking.pods), []
    for position, booked in enumerate(booking.pods):
        pod = entry.pods.get(booked.name)
        real = pod.requests if pod else entry.foreseen.get(booked.name)
        if real and real != booked.requests and (more := excess(real, booked.requests)):
            pods[position] = BookedPod(booked.name, peak((real, booked.requests)))
            key = booking.placement.accelerator, position
            entry.setbacks.additions[key] = total((entry.setbacks.additions.get(key, {}), more))
            growth.append(more)
    if not growth:
        return booking, ""
    added = ", ".join(f"{format_amount(name, amount)} {name}" for name, amount in total(growth).items())
    return replace(booking, pods=tuple(pods)), f"the cluster's admission adds {added} to the pods"
