"""`chainsched topology`."""

import json
from pathlib import Path
from typing import Any

import click

from chainsched.cli.files import load_inventory, read_bytes, shown_name
from chainsched.cli.options import DurationType
from chainsched.errors import InputError
from chainsched.manifests import names
from chainsched.manifests.catalogue import read_topology
from chainsched.manifests.documents import MAX_FILE_BYTES, read_documents
from chainsched.manifests.fields import Json
from chainsched.manifests.inventory import take_inventory
from chainsched.manifests.maps.assembly import Choices
from chainsched.manifests.maps.delays import UNITS
from chainsched.manifests.maps.reading import FORMATS, MAX_MAP_BYTES, is_manifest, read_map
from chainsched.manifests.specs import MAX_LINKS, MAX_SWITCHES
from chainsched.manifests.yamltext import write_yaml
from chainsched.model.network import Network, RuleAccounting
from chainsched.model.units import SECOND


@click.command(epilog=f"A map may have {MAX_MAP_BYTES >> 20} MiB, {MAX_SWITCHES:,} switches and {MAX_LINKS:,} links.")
@click.argument("filename", metavar="FILE|-", type=click.Path(allow_dash=True, readable=False))
@click.option(
    "--format", "format_name", type=click.Choice(FORMATS), help="The map's format.  [default: by its content]"
)
@click.option("--encoding", metavar="NAME", help="The map's encoding, such as cp1250.  [default: by its content]")
@click.option(
    "--rules", metavar="N", type=click.IntRange(0, 10**9), help="Forwarding rules on each switch.  [default: unlimited]"
)
@click.option(
    "--accounting",
    type=click.Choice([each.value for each in RuleAccounting]),
    default=RuleAccounting.PER_LEG.value,
    show_default=True,
    help="How a chain is charged for rules.",
)
@click.option("--delay-unit", type=click.Choice(list(UNITS)), help="The unit of delays that state none.")
@click.option(
    "--default-delay",
    "default_delay_ns",
    type=DurationType(),
    help="For links with no delay and no coordinates.  [default: the median of the others]",
)
@click.option(
    "--delay-per-km",
    "delay_per_km_ns",
    type=DurationType(),
    default="5us",
    show_default=True,
    help="For delays from coordinates. Raise it to allow for fibre that does not run straight.",
)
@click.option(
    "-o", "--output", type=click.Choice(["yaml", "json"]), default="yaml", show_default=True, help="The format."
)
def topology(filename: str, format_name: str | None, encoding: str | None, output: str, **choices: Any) -> None:
    """Make an EdgeTopology from a map of a network.

    Reads GraphML and GML (as from the Topology Zoo), node-link JSON, Rocketfuel latencies, or a CSV with the columns
    from, to and delay. Whatever it has to assume, it says on standard error.

    \b
    Examples:
      chainsched topology Geant2012.graphml --rules 2000 > topology.yaml
      chainsched topology links.csv --delay-unit ms | kubectl apply -f -
    """
    if (choices["default_delay_ns"] or 0) > 60 * SECOND:
        raise click.BadParameter("must be at most 60s", param_hint="--default-delay")
    data = read_bytes(filename, MAX_MAP_BYTES)
    if not format_name and is_manifest(data):
        raise InputError(f"{shown_name(filename)}: is a Kubernetes manifest already; kubectl and plan read it as it is")
    body = _convert(data, filename, Choices(**choices), format_name=format_name, encoding=encoding)
    click.echo(json.dumps(body, indent=2) + "\n" if output == "json" else write_yaml(body, compact=True), nl=False)


def load_network(filename: str) -> Network:
    """From manifests that have an EdgeTopology, or from any map that `topology` reads with no options."""
    if filename != "-" and Path(filename).is_dir():
        network = load_inventory([filename]).site.network
    elif is_manifest(data := read_bytes(filename, MAX_FILE_BYTES)):
        network = take_inventory(read_documents(data, shown_name(filename))).site.network
    else:
        try:
            return read_topology(names.TOPOLOGY_NAME, _convert(data, filename, Choices())["spec"])
        except InputError as error:
            raise InputError(f"{error}{' (an option of chainsched topology)' if ' --' in str(error) else ''}") from None
    if network is None:
        raise InputError(f"{shown_name(filename)}: has no EdgeTopology")
    return network


def _convert(data: bytes, filename: str, choices: Choices, **reading: str | None) -> Json:
    body, notes = read_map(data, shown_name(filename), choices, **reading)
    for note in notes:
        click.echo(f"note: {note}", err=True)
    return body
