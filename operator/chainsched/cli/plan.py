"""`chainsched plan`."""

import json
from collections.abc import Callable

import click

from chainsched.cli.files import LIMITS, filename_option, load_inventory, recursive_option
from chainsched.cli.report import report_of
from chainsched.cli.tables import plan_table
from chainsched.errors import InputError
from chainsched.manifests.fields import Json
from chainsched.manifests.yamltext import write_yaml
from chainsched.model.units import SECOND, parse_duration
from chainsched.policies.planning import run_policy
from chainsched.policies.registry import DEFAULT_ARRIVAL_POLICY, POLICIES, make_policy

_FORMATS: dict[str, Callable[[Json], str]] = {
    "table": plan_table,
    "json": lambda report: json.dumps(report, indent=2) + "\n",
    "yaml": write_yaml,
}


def _seconds(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        nanoseconds = parse_duration(f"{text}s" if text.replace(".", "", 1).isdigit() else text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    if not nanoseconds:
        raise click.BadParameter("must be longer than 0s")
    return nanoseconds / SECOND


@click.command(epilog=LIMITS)
@filename_option
@recursive_option
@click.option(
    "--policy",
    type=click.Choice(POLICIES),
    default=DEFAULT_ARRIVAL_POLICY,
    show_default=True,
    help="What decides where chains go.",
)
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="For policies that draw at random.",
)
@click.option(
    "--time-limit",
    metavar="DURATION",
    callback=_seconds,
    help="How long a solver may search, such as 30s or 2m. A bare number is seconds.",
)
@click.option(
    "-o", "--output", type=click.Choice(list(_FORMATS)), default="table", show_default=True, help="The format."
)
def plan(
    filenames: tuple[str, ...], recursive: bool, policy: str, seed: int, time_limit: float | None, output: str
) -> None:
    """Place the chains in some manifests, with no cluster.

    Reads Nodes, Pods, the EdgeTopology, NetworkFunctions and ServiceChainRequests, and passes over other kinds. Chains
    that are Placed or Running keep their place. A chain that is not admitted is a result (exit status 0); a malformed
    file is an error (exit status 2).

    \b
    Examples:
      chainsched plan -f examples/
      kubectl get nodes,pods,chainsched -A -o yaml | chainsched plan -f - -f new.yaml
    """
    inventory = load_inventory(filenames, recursive=recursive)
    chosen = make_policy(policy, seed=seed, time_limit=time_limit)
    outcome = run_policy(chosen, inventory.ledger, inventory.waiting, inventory.departures_ns)
    click.echo(_FORMATS[output](report_of(policy, inventory, outcome)), nl=False)
