"""Choosing who must leave when a node or switch turns out to hold less than was promised."""

from chainsched.control.books import Books
from chainsched.control.entries import Entry
from chainsched.model.bookings import Booking, Stage
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import total

#: By chain key: each booking that has lost its room, and why.
Victims = dict[str, list[tuple[Booking, Refusal]]]


def find_victims(books: Books) -> Victims:
    """Chains that run keep their room before those that have yet to start, then the larger before the smaller."""
    ledger, network = books.ledger, books.site.network
    short = ledger.overdrawn()
    full = (ledger.free_rules < 0).nonzero()[0].tolist()
    if not short and not full:
        return {}

    claims = sorted(
        ((entry, booking) for entry in books.entries.values() for booking in _lasting(entry)),
        key=lambda claim: (
            not claim[0].is_bound(claim[1]),
            claim[0].record.move is not None,
            -claim[1].chain.packet_rate,
            claim[0].key,
        ),
    )
    victims: Victims = {}
    for node, resources in short.items():
        _share_node(books, node, resources, [claim for claim in claims if claim[1].placement.cloudlet == node], victims)
    if network and full:
        _share_rules(books, {network.names[each]: network.rule_capacity.item(each) for each in full}, claims, victims)
    return victims


def _lasting(entry: Entry) -> tuple[Booking, ...]:
    """What is on its way out anyway needs no victim, only patience."""
    move = entry.record.move
    if move and move.stage is Stage.REPLACING:
        return (move.other,)
    return entry.record.bookings[: 1 if move and move.stage is Stage.RETIRING else 2]


def _share_node(books: Books, node: str, short: list[str], claims: list[tuple[Entry, Booking]], out: Victims) -> None:
    others = [pod for pod in books.others.get(node, {}).values() if not pod.terminating]
    allocatable = books.site.cloudlets[books.site.index[node]].allocatable
    # A pod that the kubelet has not accepted is about to be failed, unless it takes the room of one that is not there.
    taken = {True: total(pod.requests for pod in others if pod.started), False: total(pod.requests for pod in others)}
    kept: dict[str, int] = {}
    counted: set[str] = set()
    for entry, booking in claims:
        needs, theirs = (
            total(pod.requests for pod in booking.pods if pod.name not in counted),
            taken[entry.is_bound(booking)],
        )
        for name in short:
            if name in needs and needs[name] + kept.get(name, 0) + theirs.get(name, 0) > allocatable.get(name, 0):
                refusal = Refusal(Reason.CAPACITY, f"{node} no longer has enough {name}")
                out.setdefault(entry.key, []).append((booking, refusal))
                break
        else:
            kept = total((kept, needs))
            counted.update(booking.pod_names)


def _share_rules(books: Books, room: dict[str, int], claims: list[tuple[Entry, Booking]], out: Victims) -> None:
    for entry, booking in claims:
        needs = {name: rules for name, rules in books.site.rules(booking.placement.route).items() if name in room}
        if switch := next((name for name, rules in needs.items() if rules > room[name]), None):
            refusal = Refusal(Reason.RULES, f"switch {switch} no longer has enough rules")
            out.setdefault(entry.key, []).append((booking, refusal))
        else:
            room |= {name: room[name] - rules for name, rules in needs.items()}
