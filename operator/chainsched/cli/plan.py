"""`chainsched plan`, and the options that it shares with the commands that plan on the way."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
from pydantic_core import to_json

from chainsched.cli.files import LIMITS, filename_option, load_inventory, namespace_option, recursive_option
from chainsched.cli.options import Command, reclaim_option, time_limit_option
from chainsched.cli.progress import with_progress
from chainsched.cli.report import report_of
from chainsched.cli.screen import WHOLE, screen_size
from chainsched.cli.tables import plan_table
from chainsched.manifests.fields import Json
from chainsched.manifests.inventory import Inventory
from chainsched.manifests.yamltext import write_yaml
from chainsched.model.tenants import Reclaim
from chainsched.policies.planning import Plan, run_policy
from chainsched.policies.registry import DEFAULT_ARRIVAL_POLICY, POLICIES, make_policy


def policy_options(command: Command) -> Command:
    command = reclaim_option(time_limit_option(command))
    command = click.option(
        "--seed",
        metavar="N",
        type=click.IntRange(min=0),
        default=0,
        show_default=True,
        help="For policies that draw at random.",
    )(command)
    return click.option(
        "--policy",
        type=click.Choice(POLICIES),
        default=DEFAULT_ARRIVAL_POLICY,
        show_default=True,
        help="What decides where chains go.",
    )(command)


output_option = click.option(
    "-o",
    "--output",
    type=click.Choice(["table", "json", "yaml"]),
    default="table",
    show_default=True,
    help="The format.",
)
all_option = click.option("--all", "whole", is_flag=True, help="List every chain on a whole line, also on a terminal.")


def _page_path(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
    if path and (str(path) == "-" or path.suffix in (".yaml", ".yml", ".json")):
        raise click.BadParameter("needs the name of a page to write, such as plan.html")
    if path and not path.parent.is_dir():  # before a solver has spent minutes
        raise click.BadParameter(f"there is no directory {path.parent}")
    return path


html_option = click.option(
    "--html",
    metavar="FILE",
    type=click.Path(dir_okay=False, writable=True, readable=False, path_type=Path),
    callback=_page_path,
    help="Also write one self-contained page that draws the network, the load and each chain's route.",
)


def show(report: Json, inventory: Inventory, outcome: Plan, *, whole: bool, output: str, html: Path | None) -> None:
    if html:
        from chainsched.cli.page import write_page

        with_progress(f"Drawing {html}", lambda: write_page(html, report, inventory, outcome))
    print_as(output, report, partial(plan_table, screen=WHOLE if whole else screen_size()))


def print_as(output: str, data: Json, table: Callable[[Json], str]) -> None:
    if output == "json":  # the json module indents in pure Python, which is slow on a large plan
        click.echo(to_json(data, indent=2, ensure_ascii=True), nl=False)
        click.echo()  # apart, or the whole would be copied to add it
    else:
        click.echo((write_yaml if output == "yaml" else table)(data), nl=False)


def planned(
    inventory: Inventory, policy: str, seed: int, time_limit: float | None, reclaim: Reclaim = Reclaim.GUARANTEE
) -> Plan:
    """Commits the plan to the inventory's ledger."""
    chosen, ledger = make_policy(policy, seed=seed, time_limit=time_limit), inventory.ledger
    return with_progress(
        f"Placing {len(inventory.waiting):,} chains with {policy}",
        lambda: run_policy(
            chosen, ledger, inventory.waiting, inventory.departures_ns, shares=inventory.shares(reclaim)
        ),
        lambda: f"{admitted:,} admitted" if (admitted := len(ledger.admissions) - len(inventory.kept)) > 0 else "",
    )


@click.command(epilog=LIMITS)
@filename_option
@recursive_option
@namespace_option("The namespace of objects that give none.  [default: default]")
@policy_options
@all_option
@output_option
@html_option
def plan(
    filenames: tuple[str, ...],
    recursive: bool,
    namespace: str | None,
    policy: str,
    seed: int,
    time_limit: float | None,
    reclaim: Reclaim,
    whole: bool,
    output: str,
    html: Path | None,
) -> None:
    """Place the chains in some manifests, with no cluster.

    Reads chainsched's kinds, Nodes, Pods, PriorityClasses and PodDisruptionBudgets, and passes over other kinds. Chains
    that are Placed or Running keep their place, unless a priority or a quota displaces them. A chain that is not
    admitted is a result (exit status 0); a malformed file is an error (exit status 2).

    \b
    Examples:
      chainsched plan -f examples/
      chainsched plan -f examples/ --policy heu-plus --html plan.html
      kubectl get nodes,pods,pc,chainsched -A -o yaml | chainsched plan -f - -f new.yaml
    """
    inventory = load_inventory(filenames, recursive=recursive, namespace=namespace)
    outcome = planned(inventory, policy, seed, time_limit, reclaim)
    show(report_of(policy, inventory, outcome), inventory, outcome, whole=whole, output=output, html=html)
