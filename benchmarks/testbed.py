"""The paper's test-bed (section 7.3) on real Open vSwitch in a network namespace. It needs root."""

import time
from collections import Counter, defaultdict
from contextlib import suppress
from statistics import mean, median

import click

from chainsched.cli.files import load_inventory
from chainsched.errors import ChainschedError
from chainsched.manifests.status import write_placement
from chainsched.model.units import SECOND
from chainsched.policies.planning import run_policy
from chainsched.policies.registry import make_policy
from chainsched.simulation.workloads import Workload, manifests
from localcluster.errors import WaitTimeoutError
from localcluster.waiting import wait_for
from tests.forwarding.bed import Bed, why_unavailable
from tests.forwarding.driving import Driver
from tests.forwarding.frames import frame
from tests.forwarding.sites import charged, inventory_of, running, site, udp, wired

BASELINES = ("g-net", "q-scp", "moa")
FIGURES = {  # whether every chain has hard affinity, and the policies
    "Figure 8": (False, ("heu-plus", "heu", "appro", *BASELINES)),
    "Figure 9": (True, ("online-plus", "online", *BASELINES)),
}
RATIOS = (0.1, 0.2, 0.3)
RESYNC, DRAIN = 5, 0.5  # the command's defaults, in seconds

NEW_ROUTE = ("a up", "at-up", "up z"), ("a down z up", "at-up", "up a down z")
NEW_CLOUDLET = ("a up", "at-up", "up z"), ("a up z", "at-z", "z")
MOVES = {  # the two placements, each switch's rules, and whether cloudlets keep tags
    "A new route": (NEW_ROUTE, 2, False),
    "A new cloudlet, with a rule to spare": (NEW_CLOUDLET, 3, False),
    "A new cloudlet, full tables, tagged ports": (NEW_CLOUDLET, 2, True),
    "A new cloudlet, full tables, untagged ports": (NEW_CLOUDLET, {"a": 1, "up": 2, "z": 2}, False),
}


@click.group(help=__doc__)
def main():
    if reason := why_unavailable():
        raise click.ClickException(f"The test-bed {reason}.")


@main.command()
@click.argument("topology", required=False, type=click.Path(exists=True, dir_okay=False))
@click.option("--seeds", type=click.IntRange(min=1), default=3, show_default=True)
def compare(topology, seeds):
    """Figures 8 and 9, on the EdgeTopology in a file or on 87 generated switches."""
    try:
        network = load_inventory([topology]).site.network if topology else "isp"
    except ChainschedError as error:
        raise click.ClickException(str(error)) from None
    if network is None:
        raise click.ClickException(f"{topology} has no EdgeTopology.")
    trials, refusals = defaultdict(list), 0
    for ratio in RATIOS:
        for seed in range(seeds):
            for figure, (all_hard, policies) in FIGURES.items():
                workload = Workload(network=network, size=87, cloudlet_ratio=ratio, all_hard=all_hard, seed=seed)
                objects, requests = steerable(workload)
                with Bed(objects) as bed, Driver(bed, objects, resync=RESYNC, drain=DRAIN) as driver:
                    for policy in policies:
                        trials[figure, policy, ratio].append(trial(bed, driver, objects, requests, policy, seed))
                    refusals += bed.refusals()
            click.echo(f"ratio {ratio}, seed {seed}: done", err=True)
    for figure, (_, policies) in FIGURES.items():
        print(f"\n| {figure} | {' | '.join(f'Mpps at {each}' for each in RATIOS)} | Mean delay | Delivered |")
        print("|---" * (len(RATIOS) + 3) + "|")
        for policy in policies:
            rates = (f"{mean(each['rate'] for each in trials[figure, policy, ratio]) / 1e6:.1f}" for ratio in RATIOS)
            total = sum((each for ratio in RATIOS for each in trials[figure, policy, ratio]), Counter())
            delay_ms = total["delay_ns"] / max(total["admitted"], 1) / SECOND * 1000
            delivered = f"{total['delivered']:,} of {total['admitted']:,}"
            print(f"| `{policy}` | {' | '.join(rates)} | {delay_ms:.1f} ms | {delivered} |")
    every = [each for runs in trials.values() for each in runs]
    total, seconds = sum(every, Counter()), [each["seconds"] for each in every]
    print(f"\n{total['leaked']} of {total['refused']:,} probes of chains that were not admitted came out anywhere.")
    print(f"{refusals} times a table was full; {total['full']} of {len(every)} plans took a switch's last rule.")
    print(f"From one plan to the next took {median(seconds):.1f} s at the median and {max(seconds):.1f} s at the most.")


def steerable(workload):
    """The site, and the requests, of which the nth matches UDP port n."""
    objects = wired(manifests(workload))
    objects[0]["spec"]["ruleAccounting"] = "PerLeg"
    requests = [each for each in objects if each["kind"] == "ServiceChainRequest"]
    for port, request in enumerate(requests, 1):
        request["spec"]["match"] = udp(port)
    return objects[: -len(requests)], requests


def trial(bed, driver, objects, requests, policy, seed):
    """Takes the switches from the last policy's plan to this one's, then sends a probe for every request."""
    inventory = inventory_of(objects + requests)
    plan = run_policy(make_policy(policy, seed=seed), inventory.ledger, inventory.waiting)
    statuses = {each.chain.name: {"phase": "Running"} | write_placement(each.placement) for each in plan.admissions}
    admitted = [
        each | {"status": statuses[name]} for each in requests if (name := each["metadata"]["name"]) in statuses
    ]
    started = time.monotonic()
    driver.follow(*admitted)
    seconds = time.monotonic() - started
    rules = charged(*statuses.values())
    wait_for(bed.sizes, equals=rules)
    bed.settle()

    expected, refused = {}, []
    for port, request in enumerate(requests, 1):
        bed.send(request["spec"]["source"], probe := frame(port))
        if status := statuses.get(request["metadata"]["name"]):
            expected[probe] = [status["cloudlet"], request["spec"]["destination"]]
        else:
            refused.append(probe)

    def delivered():
        return sum(bed.sightings[probe] == places for probe, places in expected.items())

    with suppress(WaitTimeoutError):
        wait_for(delivered, 10, equals=len(expected))
    bed.settle()
    return Counter(
        rate=plan.throughput,
        delay_ns=sum(each.placement.delay_ns for each in plan.admissions),
        admitted=len(expected),
        delivered=delivered(),
        refused=len(refused),
        leaked=sum(bool(bed.sightings[probe]) for probe in refused),
        full=any(rules[each.name] == each.rules for each in inventory.site.network.switches),
        seconds=seconds,
    )


@main.command()
@click.option("--moves", type=click.IntRange(min=1, max=100), default=20, show_default=True)
@click.option("--rate", type=click.IntRange(min=1, max=5000), default=1000, show_default=True, help="Packets a second.")
def move(moves, rate):
    """The packets that a steady stream loses while its chain goes back and forth between two placements."""
    print("| Move | Sent | Lost | Lost in one move, on average |\n|---|---|---|---|")
    for name, (placements, rules, tagged) in MOVES.items():
        objects = site("a-up up-z a-down down-z", {"at-up": "up", "at-z": "z"}, rules=rules, tagged=tagged)
        chains = [running("moving", 9, *each) for each in placements]
        with Bed(objects) as bed, Driver(bed, objects, resync=RESYNC, drain=DRAIN) as driver:
            driver.follow(chains[0])
            bed.settle()
            with bed.stream("a", lambda: frame(9), rate=rate, most_seconds=5 * moves) as sent:
                for number in range(1, moves + 1):
                    driver.follow(chain := chains[number % 2])
                    wait_for(bed.sizes, equals=charged(chain["status"]))
                    bed.settle()
            lost = len(bed.lost(sent, "z"))
            print(f"| {name} | {len(sent):,} | {lost:,} | {lost / moves / rate * 1000:.3g} ms of traffic |")


if __name__ == "__main__":
    main()
