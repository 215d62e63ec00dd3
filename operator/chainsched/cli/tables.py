"""A plan as text for people. Columns are padded as kubectl pads them: a row is one line, whatever the terminal."""

from collections.abc import Collection, Sequence

from chainsched.manifests.fields import Json


def columns(headings: Sequence[str], rows: Sequence[Sequence[str]], *, right: Collection[str] = ()) -> str:
    """Empty if there are no rows. The headings in `right` are those of numbers."""
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    if headings[-1] not in right:
        widths[-1] = 1
    line = "   ".join(
        f"{{:{'>' if name in right else '<'}{width}}}" for name, width in zip(headings, widths, strict=True)
    )
    return "\n".join(line.format(*row).rstrip() for row in (headings, *rows))


def plan_table(report: Json) -> str:
    """The summary comes last, where it stays on the screen."""
    placements, rejections = report["placements"], report["rejections"]
    placed = [
        (
            _name(each) + (" (kept)" if each["kept"] else ""),
            f"{each['packetRate']:,}",
            each["cloudlet"],
            each["accelerator"],
            each["delay"],
            route_text(each["route"]),
        )
        for each in placements
    ]
    refused = [
        (_name(each), f"{each['packetRate']:,}", each["reason"], " ".join(each["message"].split()))
        for each in rejections
    ]
    bottlenecks = [
        (
            each.get("cloudlet") or f"switch {each['switch']}",
            each["resource"],
            f"{each['used']}/{each['capacity']}",
            f"{each['utilisation']:.0%}",
            "-" if each["shadowPrice"] is None else f"{each['shadowPrice']:.3g}",
        )
        for each in report["bottlenecks"]
    ]
    numbers = ("PACKETS/S", "DELAY", "USED", "UTILISATION", "SHADOW PRICE")
    sections = (
        columns(("ADMITTED", "PACKETS/S", "CLOUDLET", "ACCELERATOR", "DELAY", "ROUTE"), placed, right=numbers),
        columns(("NOT ADMITTED", "PACKETS/S", "REASON", "MESSAGE"), refused, right=numbers),
        columns(("BOTTLENECK", "RESOURCE", "USED", "UTILISATION", "SHADOW PRICE"), bottlenecks, right=numbers),
        summary(report),
    )
    return "\n\n".join(filter(None, sections)) + "\n"


def _name(chain: Json) -> str:
    return f"{chain['namespace']}/{chain['name']}"


def route_text(route: Json, *, brief: bool = False) -> str:
    """The cloudlet's switch is in brackets. A `brief` route counts the switches inside a long leg."""
    ingress, egress = (
        [leg[0], f"({len(leg) - 2} more)", leg[-1]] if brief and len(leg) > 4 else leg
        for leg in (route["ingress"], route["egress"])
    )
    return " > ".join([*ingress[:-1], f"[{ingress[-1]}]", *egress[1:]]) if ingress else "-"


def summary(report: Json) -> str:
    admitted = len(report["placements"])
    if not (chains := admitted + len(report["rejections"])):
        return "There is no ServiceChainRequest to place."
    share = f" ({report['throughput'] / report['offered']:.1%})" if report["offered"] else ""
    lines = [
        f"{report['policy']} admits {admitted:,} of {chains:,} {'chain' if chains == 1 else 'chains'}: "
        f"{report['throughput']:,} of {report['offered']:,} packets/s{share}."
    ]
    for name, value in report["details"].items():
        lines.append(f"{name}: {value:,.10g}" if isinstance(value, float) else f"{name}: {value}")
    return "\n".join(lines)
