"""Saying why a chain does not fit: cloudlet by cloudlet, and in one line."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from chainsched.model.chains import Accelerator, Chain
from chainsched.model.fitting import fitting_placements
from chainsched.model.ledger import Ledger
from chainsched.model.network import UNREACHABLE, Ints, Mask
from chainsched.model.reasons import Reason, Refusal
from chainsched.model.resources import is_extended
from chainsched.model.units import format_amount, format_duration

_RANK = {reason: rank for rank, reason in enumerate(Reason)}
_KEPT = "but the policy keeps their scarce room for chains that carry more traffic for what they take"
_MOST_CLAUSES = 6
_PLURAL = {"is": "are", "has": "have", "does": "do", "exceeds": "exceed", "fits": "fit"}


@dataclass(frozen=True, slots=True)
class Verdict:
    """What stops a chain on some cloudlets. The message follows a cloudlet's name: `is cordoned`."""

    refusal: Refusal
    cloudlets: Mask


def verdicts(ledger: Ledger, chain: Chain, accelerator: Accelerator, among: Mask | None = None) -> list[Verdict]:
    """The first check that each cloudlet fails for a sound chain, on the shortest route. Those that fit are in none."""
    site = ledger.site
    remaining = np.ones(len(site.cloudlets), dtype=np.bool_) if among is None else among.copy()
    found = []

    def rule_out(failing: Mask, reason: Reason, message: str) -> None:
        if (failing := failing & remaining).any():
            found.append(Verdict(Refusal(reason, message), failing))
            remaining[failing] = False

    if accelerator is Accelerator.GPU:
        rule_out(~site.affinity_set(chain.affinity), Reason.AFFINITY, "is outside the affinity set")
    objections = site.objections(chain, accelerator)
    barred = (remaining & ~site.hosts(chain, accelerator)).nonzero()[0].tolist()
    for objection in dict.fromkeys(filter(None, (objections[cloudlet] for cloudlet in barred))):
        rule_out(np.array([each == objection for each in objections]), objection.reason, objection.message)

    demand, links = site.demand(chain, accelerator), site.link_delays_ns(chain)
    # While some cloudlet has the device, one without it must not pass for a near miss or give the best delay.
    for device in filter(is_extended, demand.resources):
        if (remaining & (fitted := ledger.capacity(device) > 0)).any():
            rule_out(~fitted, Reason.AFFINITY, f"has no {device}")
    if site.endpoints(chain):
        rule_out(site.switch_of < 0, Reason.UNREACHABLE, "has no chainsched.io/switch label that names a known switch")
        rule_out(links >= UNREACHABLE, Reason.UNREACHABLE, f"has no route from {chain.source} to {chain.destination}")
    if (late := remaining & (links > site.link_budget_ns(chain, demand))).any():
        bound, best = (
            format_duration(chain.max_delay_ns or 0),
            format_duration(int(links[late].min()) + demand.delay_ns),
        )
        rule_out(late, Reason.DELAY_BOUND, f"exceeds maxDelay {bound} (best {best})")

    for resource in sorted(demand.resources, key=lambda name: (not is_extended(name), name)):
        free, amount = ledger.free(resource), demand.resources[resource]
        if (short := remaining & (free < amount)).any():
            needs, most = format_amount(resource, amount), format_amount(resource, max(0, int(free[short].max())))
            rule_out(short, Reason.CAPACITY, f"has too little free {resource} (needs {needs}, most free {most})")

    if site.network and remaining.any():
        blockers = _first_full_switches(ledger, chain, remaining)
        for switch in np.unique(blockers[blockers >= 0]).tolist():
            rule_out(blockers == switch, Reason.RULES, f"is behind full switch {site.network.names[switch]}")
    return found


def _first_full_switches(ledger: Ledger, chain: Chain, among: Mask) -> Ints:
    """For each cloudlet, a switch of its shortest route that lacks rules, or -1."""
    site, network, ends = ledger.site, ledger.site.network, ledger.site.endpoints(chain)
    blockers = np.full(len(among), -1, dtype=np.int64)
    if network is None or ends is None or ledger.free_rules.min() >= 2:
        return blockers
    for end in ends:
        if ledger.free_rules[end] < 1:
            blockers[among] = end
            return blockers
    for cloudlet in among.nonzero()[0].tolist():
        route = network.shortest_route(*network.named((ends[0], site.switch_of.item(cloudlet), ends[1])))
        for switch, rules in network.rules(route).items():
            if rules > ledger.free_rules.item(network.index[switch]):
                blockers[cloudlet] = network.index[switch]
                break
    return blockers


def why_refused(ledger: Ledger, chain: Chain, *, detours: bool = False) -> Refusal:
    """For a chain that a policy did not place. The reason is that of the cloudlet that came nearest to fitting.

    `detours` says whether the policy would have gone round a full switch.
    """
    site = ledger.site
    if fault := site.fault(chain):
        return fault
    if not site.cloudlets:
        return Refusal(Reason.NO_CLOUDLETS, "no node is labelled chainsched.io/cloudlet=true")
    count = len(site.cloudlets)
    fitting = np.zeros(count, dtype=np.bool_)
    reasons, sentences = [], []
    accelerators = site.accelerators(chain)
    for accelerator in accelerators:
        found = verdicts(ledger, chain, accelerator)
        fitting |= ~np.any([verdict.cloudlets for verdict in found], axis=0)
        reasons += [verdict.refusal.reason for verdict in found]
        sentences.append((f"on a {accelerator}, " if len(accelerators) > 1 else "") + _clauses(found))
    if fitting.any():
        return Refusal(Reason.PRICED_OUT, f"{fitting.sum()}/{count} cloudlets fit, {_KEPT}")
    if detours and Reason.RULES in reasons and next(fitting_placements(ledger, chain), None):
        return Refusal(Reason.PRICED_OUT, f"some cloudlets fit by a longer route, {_KEPT}")
    return Refusal(max(reasons, key=_RANK.__getitem__), f"0/{count} cloudlets fit: {'; '.join(sentences)}")


def _clauses(found: list[Verdict]) -> str:
    counts = Counter({verdict.refusal.message: int(verdict.cloudlets.sum()) for verdict in found})
    shown = dict(counts.most_common(_MOST_CLAUSES))
    clauses = []
    for message in filter(shown.__contains__, counts):
        verb, _, rest = message.partition(" ")
        clauses.append(f"{shown[message]} {verb if shown[message] == 1 else _PLURAL[verb]} {rest}")
    if others := counts.total() - sum(shown.values()):
        clauses.append(f"{others} more for other reasons")
    return ", ".join(clauses)
