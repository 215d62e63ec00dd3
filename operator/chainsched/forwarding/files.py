"""A directory with one file of rules for each switch."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from chainsched.errors import ChainschedError
from chainsched.forwarding.rules import Rule, is_ours
from chainsched.forwarding.steering import Verdict
from chainsched.forwarding.wiring import Outcome, State
from chainsched.model.network import Network

_SUFFIX = ".flows"


def fill_tables(network: Network, verdicts: Iterable[Verdict]) -> tuple[dict[str, list[Rule]], list[Verdict]]:
    """Each switch's rules, and the verdicts again. Statuses can ask for more than a switch whose limit was lowered."""
    tables: dict[str, list[Rule]] = {name: [] for name in network.names}
    final = []
    for verdict in verdicts:
        for switch, count in Counter(hop.switch for hop in verdict.hops).items():
            limit = network.switches[network.index[switch]].rules
            if limit is not None and len(tables[switch]) + count > limit:
                fault = Outcome(State.SWITCH_FULL, f"status.route: the {limit} rules of the switch {switch} are taken")
                verdict = replace(verdict, hops=(), fault=fault)
        for switch, rule in verdict.hops:
            tables[switch].append(rule)
        final.append(verdict)
    return tables, final


def write_tables(directory: Path, tables: Mapping[str, Sequence[Rule]]) -> list[Path]:
    """An idle switch gets an empty file, and a switch that is gone loses its file.

    Returns the other .flows files, which hold rules that are not chainsched's and so are left alone.
    """
    foreign = []
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for switch, rules in tables.items():
            draft = directory / f".{switch}.new"  # so that nobody loads half a file
            draft.write_text("".join(f"{rule}\n" for rule in rules))
            draft.replace(directory / f"{switch}{_SUFFIX}")
        for path in sorted(directory.glob(f"*{_SUFFIX}")):
            if path.stem in tables or not path.is_file():
                continue
            if all(map(_is_our_line, path.read_text(errors="replace").splitlines())):
                path.unlink()
            else:
                foreign.append(path)
    except OSError as error:
        raise ChainschedError(f"Cannot write {error.filename2 or error.filename}: {error.strerror}.") from None
    return foreign


def _is_our_line(line: str) -> bool:
    try:
        return is_ours(int(line.partition(",")[0].removeprefix("cookie="), 16))
    except ValueError:
        return False
