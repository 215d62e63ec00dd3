"""Making room for one waiting chain: by reroutes, else by moves and steps down to CPUs, and only then by stops."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Admission, Charge, Ledger
from chainsched.model.resources import Resources, common, excess
from chainsched.policies.sharing.escapes import could_reroute, escape
from chainsched.policies.sharing.openings import Openings
from chainsched.policies.sharing.order import Rights, Rule
from chainsched.policies.sharing.shares import Holder, Loss, Shares, usage_of
from chainsched.policies.sharing.victims import Blocker, Lack, choose_victims, harm, lack_of, relief_of, share_of

# For a reroute, and again for a move, in one decision. It bounds the time where hundreds of chains are in the way.
_SEARCHES = 40
_FAILURE = 5  # counts as this many: it tries every way out, and where one chain has none, few of the next have
_BUDGETED = 2  # how far a chain is spared; `rebalancing: Never` is 1


@dataclass(frozen=True, slots=True)
class Victim:
    holder: Holder
    rule: Rule


@dataclass(frozen=True, slots=True)
class Escape:
    chain: Chain
    placement: Placement
    is_reroute: bool


@dataclass(frozen=True, slots=True)
class Displacement:
    """The chain fits the placement after the moves, in this order, and once the victims have gone."""

    placement: Placement
    moves: Sequence[Escape] = ()
    victims: Sequence[Victim] = ()

    @property
    def reclaimed(self) -> list[str]:
        """The keys of the victims that give way by any other rule than priority."""
        return [each.holder.chain.key for each in self.victims if each.rule is not Rule.PRIORITY]


def make_room(
    ledger: Ledger,
    shares: Shares,
    chain: Chain,
    *,
    allows: Callable[[Placement], bool] = lambda _: True,
) -> Displacement | None:
    """The least harmful way that was found to fit in a chain that holds nothing, at a placement that it `allows`."""
    if shares.tenancy.fault(chain):
        return None
    options = []
    for option in ledger.candidates(chain):
        usage = usage_of(chain, option.demand.resources)
        rights = Rights(shares, chain, usage)
        if not shares.over_limit(chain, usage) and (rivals := rights.rivals()):
            options.append((option, rights, rivals))

    openings = cache(lambda keys: Openings(ledger, chain, keys))
    targets = []
    for option, rights, rivals in options:
        found = openings(tuple(rivals))
        for placement in filter(allows, found.placements(option)):
            charge = ledger.charge_for(chain, placement)
            targets.append(_Target(placement, charge, lack_of(ledger, charge), rights, rivals, found))
    return _Search(ledger, shares).best(targets) if targets else None


def make_room_at(ledger: Ledger, shares: Shares, chain: Chain, placement: Placement) -> Displacement | None:
    """What is still to be done for a placement that was chosen earlier."""
    usage, charge = shares.usage(chain, placement), ledger.charge_for(chain, placement)
    if shares.tenancy.fault(chain) or shares.over_limit(chain, usage):
        return None
    if not (lack := lack_of(ledger, charge)):
        return Displacement(placement)
    rights = Rights(shares, chain, usage)
    target = _Target(placement, charge, lack, rights, rivals := rights.rivals(), Openings(ledger, chain, rivals))
    return _Search(ledger, shares).best([target])


@dataclass(frozen=True, slots=True)
class _Target:
    """One placement for the newcomer."""

    placement: Placement
    charge: Charge
    lack: Lack
    rights: Rights
    rivals: Mapping[str, Rule]
    openings: Openings

    @property
    def contested(self) -> list[str]:
        return [name for node, name in self.lack if node]


@dataclass(slots=True)
class _Attempt:
    target: _Target
    ledger: Ledger  # after the moves
    moves: list[Admission] = field(default_factory=list)
    blockers: list[Blocker] = field(default_factory=list)
    victims: list[Blocker] | None = None  # None while the newcomer does not fit

    def cost(self) -> tuple[object, ...]:
        return self.victims is None, harm(self.victims or ()), len(self.moves)

    @property
    def stops_nobody(self) -> bool:
        return self.victims is not None and not any(each.holder.admitted for each in self.victims)


class _Search:
    def __init__(self, ledger: Ledger, shares: Shares) -> None:
        self._ledger, self._shares = ledger, shares
        self._searches = 0
        self._most_free = {name: int(ledger.free(name).max(initial=0)) for name in ledger.resources}
        self._traits = cache(self._traits_of)
        self._has_room_elsewhere = cache(self._could_move)

    def best(self, targets: Sequence[_Target]) -> Displacement | None:
        # 1. Stops alone are quick to work out, and tell which targets are nearest to fitting.
        attempts = sorted((self._stop(_Attempt(each, self._ledger)) for each in targets), key=_Attempt.cost)
        best = attempts[0]
        # 2. Reroutes alone, which touch no pod; then moves of any kind, with stops for what they leave lacking.
        rules_only = [each for each in attempts if not each.target.contested]
        for move_pods, group in ((False, rules_only), (True, attempts)):
            self._searches = _SEARCHES
            for each in group:
                if best.stops_nobody or self._searches <= 0:
                    break
                if (attempt := self._move(each.target, each.blockers, move_pods=move_pods)).moves:
                    best = min(best, self._stop(attempt), key=_Attempt.cost)
        if best.victims is None:
            return None
        # 3. A victim that has somewhere to go is better off moved, even one that was to be spared that.
        for victim in list(best.victims):
            others = [each for each in best.victims if each is not victim]
            if self._try(best, victim, others, move_pods=True):
                best.victims = others
        holders = self._shares.holders
        victims = [Victim(each.holder, best.target.rivals[each.holder.chain.key]) for each in best.victims]
        moves = [
            Escape(each.chain, each.placement, each.placement.has_pods_of(holders[each.chain.key].placement))
            for each in self._needed(best)
        ]
        return Displacement(best.target.placement, moves, victims)

    def _stop(self, attempt: _Attempt) -> _Attempt:
        lack = lack_of(attempt.ledger, attempt.target.charge)
        attempt.blockers = list(self._blockers(attempt, lack))
        attempt.victims = choose_victims(lack, attempt.blockers, lambda victims: self._allowed(attempt, victims))
        return attempt

    def _move(self, target: _Target, blockers: Sequence[Blocker], *, move_pods: bool) -> _Attempt:
        attempt, lack = _Attempt(target, self._ledger), target.lack

        def promise(blocker: Blocker) -> tuple[object, ...]:
            part = share_of(lack, blocker.relief)
            return not could_reroute(blocker.holder, blocker.relief), -part, blocker.worth, blocker.preference

        for blocker in sorted(filter(self._is_mobile, blockers), key=promise):
            if self._searches <= 0 or not lack:
                break
            pods = move_pods and self._has_room_elsewhere(blocker.holder.chain.key) and blocker.worth[0] < _BUDGETED
            if (pods or could_reroute(blocker.holder, blocker.relief)) and not lack.keys().isdisjoint(blocker.relief):
                moved = self._try(attempt, blocker, (), move_pods=pods)
                self._searches -= 1 if moved else _FAILURE
                if moved:
                    lack = lack_of(attempt.ledger, target.charge)
        return attempt

    def _is_mobile(self, blocker: Blocker) -> bool:
        holder = blocker.holder
        could = self._has_room_elsewhere(holder.chain.key) or could_reroute(holder, blocker.relief)
        return holder.chain.movable and could

    def _try(self, attempt: _Attempt, blocker: Blocker, victims: Sequence[Blocker], *, move_pods: bool) -> bool:
        """Add the blocker's move to the attempt, if it has one."""
        holder, shares = blocker.holder, self._shares
        chain = holder.chain
        if not (holder.admitted and shares.is_steady(chain.key)) or self._ledger.site.fault(chain):
            return False

        def accepts(placement: Placement) -> bool:
            usage = shares.usage(chain, placement)
            # Each of two moves might keep within a limit that both together pass, so under a limit none may grow.
            grows = not shares.tenant(chain).limit.keys().isdisjoint(excess(usage, holder.usage))
            return not grows and self._allowed(attempt, victims, Admission(chain, placement))

        ledger = attempt.ledger.copy()
        ledger.admissions[chain.key] = Admission(chain, holder.placement)
        if placement := escape(ledger, holder, attempt.target.charge, accepts, move_pods=move_pods):
            ledger.admit(chain, placement)
            attempt.ledger = ledger
            attempt.moves.append(Admission(chain, placement))
        return placement is not None

    def _needed(self, attempt: _Attempt) -> list[Admission]:
        """The moves, less those that later ones or the stops have made pointless."""

        def work(moves: Sequence[Admission]) -> bool:
            ledger = self._ledger.copy()
            for move in moves:
                ledger.admissions[move.chain.key] = Admission(
                    move.chain, self._shares.holders[move.chain.key].placement
                )
                if ledger.check(move.chain, move.placement):
                    return False
                ledger.admit(move.chain, move.placement)
            for victim in attempt.victims or ():
                ledger.release(victim.holder.chain.key)
            return not lack_of(ledger, attempt.target.charge)

        moves = attempt.moves
        for move in attempt.moves:
            if work(fewer := [each for each in moves if each is not move]):
                moves = fewer
        return moves

    def _blockers(self, attempt: _Attempt, lack: Lack) -> Iterator[Blocker]:
        moved = {move.chain.key for move in attempt.moves}
        for key in attempt.target.openings.in_the_way(lack):
            if key not in moved and (relief := relief_of(self._ledger, key, lack)):
                yield Blocker(self._shares.holders[key], relief, *self._traits(key))

    def _allowed(self, attempt: _Attempt, victims: Sequence[Blocker], *more: Admission) -> bool:
        shares, target = self._shares, attempt.target
        if not shares.tenancy.quotas:
            return True
        nothing: Resources = {}
        losses: list[Loss] = [(each.holder, nothing) for each in victims]
        for move in (*attempt.moves, *more):
            # What a move adds to a tenant's use must not be what makes another of its chains a borrower.
            holder, usage = shares.holders[move.chain.key], shares.usage(move.chain, move.placement)
            losses.append((holder, common(usage, holder.assured)))
        return target.rights.allow([(loss, target.rivals[loss[0].chain.key]) for loss in losses], target.contested)

    def _traits_of(self, key: str) -> tuple[tuple[int, int], tuple[float, int]]:
        """Its worth and preference: of equals, the greediest tenant's goes, and then the one with least traffic."""
        shares = self._shares
        holder = shares.holders[key]
        chain = holder.chain
        spared = _BUDGETED if shares.is_budgeted(key) else int(not chain.movable)
        worth = spared if holder.admitted else -1, shares.priority(chain)
        return worth, (-shares.share(shares.tenant(chain)), chain.packet_rate)

    def _could_move(self, key: str) -> bool:
        """A quick test that most chains of a full cluster fail."""
        site, chain = self._ledger.site, self._shares.holders[key].chain
        return site.functions.keys() >= set(chain.functions) and any(
            not excess(site.demand(chain, each).resources, self._most_free) for each in site.assignments(chain)
        )
