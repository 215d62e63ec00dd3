"""A plan as one HTML page that needs nothing else. The page's script draws it from the data that is put in here."""

import base64
import hashlib
import json
from collections import defaultdict
from importlib.resources import files
from pathlib import Path
from string import Template

from chainsched.cli.layout import positions
from chainsched.cli.report import loads
from chainsched.cli.tables import summary
from chainsched.errors import ChainschedError
from chainsched.manifests.fields import Json
from chainsched.manifests.inventory import Inventory
from chainsched.model.ledger import Ledger
from chainsched.model.network import Network
from chainsched.model.units import format_duration
from chainsched.policies.planning import Plan


def write_page(path: Path, report: Json, inventory: Inventory, plan: Plan) -> None:
    assets = files("chainsched.cli") / "assets"
    page, style, *scripts = (
        (assets / name).read_text(encoding="utf-8") for name in ("plan.html", "plan.css", "map.js", "plan.js")
    )
    script = "\n".join(scripts)
    text = Template(page).substitute(
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With no < in it, nothing in the data can end its element.
        data=json.dumps(_data(report, inventory, plan), separators=(",", ":")).replace("<", "\\u003c"),
    )
    try:
        path.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise ChainschedError(f"cannot write {path}: {error.strerror}") from None


def _data(report: Json, inventory: Inventory, plan: Plan) -> Json:
    site = inventory.site
    of_cloudlet: dict[str, list[Json]] = defaultdict(list)
    of_switch = {}
    for load in loads(inventory.ledger, plan.prices):
        if "cloudlet" in load:
            of_cloudlet[load["cloudlet"]].append(load)
        else:
            of_switch[load["switch"]] = load
    asked = {str(each): each.chain for each in inventory.requests if each.chain}
    chains = []
    for outcome in report["rejections"] + report["placements"]:
        key = f"{outcome['namespace']}/{outcome['name']}"
        chain = asked.get(key)
        ends = [chain.source, chain.destination] if chain and chain.source else []
        chains.append(outcome | {"id": key, "ends": ends, "functions": list(chain.functions) if chain else []})
    return {
        "summary": summary(report).splitlines(),
        "warnings": inventory.warnings,
        "chains": chains,
        "bottlenecks": report["bottlenecks"],
        "cloudlets": [
            {"name": each.name, "switch": each.switch, "loads": of_cloudlet[each.name]} for each in site.cloudlets
        ],
    } | (_network(site.network, inventory.ledger, of_switch) if site.network else {"switches": [], "links": []})


def _network(network: Network, ledger: Ledger, limited: dict[str, Json]) -> Json:
    used = (network.rule_capacity - ledger.free_rules).tolist()
    return {
        "switches": [
            {"name": name, "x": x, "y": y, "rules": rules, "load": limited.get(name)}
            for name, (x, y), rules in zip(network.names, positions(network).round(5).tolist(), used, strict=True)
        ],
        "links": [
            [network.index[link.from_switch], network.index[link.to_switch], format_duration(link.delay_ns)]
            for link in network.links
            if network.link(link.from_switch, link.to_switch) is link
        ],
    }
