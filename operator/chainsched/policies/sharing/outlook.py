"""A live cluster as it will be once each chain that displaces others has its room."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from chainsched.model.bookings import Hold
from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Ledger
from chainsched.model.resources import common, excess, total
from chainsched.policies.sharing.displacement import Displacement, make_room, make_room_at
from chainsched.policies.sharing.holding import free_part, whole_charge
from chainsched.policies.sharing.shares import Holder, Shares


class Outlook:
    """Only the placement of a displacement is stored. What is left to do for it is worked out anew whenever anything
    changes, so a restart, a failed move and a pod that takes the room are all one case.
    """

    def __init__(self, ledger: Ledger, shares: Shares) -> None:
        """It writes to both. They have no holds, and no room that is being given up."""
        self._ledger, self._shares = ledger, shares

    def pursue(self, hold: Hold) -> Displacement | None:
        """What must still happen for the next displacement, which from here on counts as done. None if it cannot be."""
        ledger, shares, booking = self._ledger, self._shares, hold.booking
        if ledger.site.violation(chain := booking.chain, placement := booking.placement):
            return None
        demand = ledger.site.demand(chain, placement.assignment).resources
        if added := excess(total(pod.requests for pod in booking.pods), demand):
            chain = replace(chain, surcharge={placement.assignment: added})
        if not (room := make_room_at(ledger, shares, chain, placement)):
            return None
        for move in room.moves:
            ledger.record(move.chain.key, ledger.charge_for(move.chain, move.placement))
            moved = Holder.of(ledger.site, move.chain, move.placement)
            shares.add(replace(moved, least=common(moved.usage, shares.holders[move.chain.key].assured)))
        for victim in room.victims:
            ledger.release(victim.holder.chain.key)
            shares.remove(victim.holder.chain.key)
        ledger.record(chain.key, whole_charge(ledger.site, hold))
        shares.add(Holder.of_hold(ledger.site, hold))
        return room

    def place(self, chain: Chain, overtaken: Iterable[Hold], allows: Callable[[Placement], bool]) -> Placement | None:
        """Where one more chain could displace others, or take room that is held for an overtaken chain."""
        ledger, shares = self._ledger, self._shares
        if overtaken := [each for each in overtaken if each.booking.chain.key != chain.key]:
            ledger, shares = ledger.copy(), shares.copy()
        for hold in overtaken:
            ledger.record(hold.booking.chain.key, free_part(ledger, whole_charge(ledger.site, hold)))
            shares.add(Holder.of_hold(ledger.site, hold))
        room = make_room(ledger, shares, chain, allows=allows)
        # Both searches are bounded. If `pursue` found no way, the room would be held and given up by turns.
        if room and make_room_at(self._ledger, self._shares, chain, room.placement):
            return room.placement
        return None
