"""GraphML, GML and node-link JSON, which NetworkX parses."""

import json
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from chainsched.errors import InputError
from chainsched.manifests.maps.delays import names_delay, unit_in
from chainsched.manifests.maps.survey import Place, Span, Survey, check_size

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)


def read_graphml(text: str) -> Survey:
    if "<!ENTITY" in text:
        raise InputError("declares XML entities, which GraphML has no use for and which can expand without limit")
    check_size(text.count("<node "), text.count("<edge "))  # parsing far too many would take seconds
    return _survey("GraphML", lambda: nx.parse_graphml(text.lstrip(), force_multigraph=True))


def read_gml(text: str) -> Survey:
    check_size(*(len(re.findall(rf"\b{word}\s*\[", text)) for word in ("node", "edge")))
    # Topology Zoo's files have parallel links without saying so, and repeat labels.
    text = GML_START.sub("graph [ multigraph 1 ", text, count=1)
    return _survey("GML", lambda: nx.parse_gml(text, label="id"))


def read_node_link(text: str) -> Survey:
    def parse() -> Any:
        data = json.loads(text)
        edges = "links" if "links" in data else "edges"
        check_size(len(data["nodes"]), len(data[edges]))
        return nx.node_link_graph(data | {"multigraph": True}, edges=edges)

    return _survey("node-link JSON", parse)


def _survey(format_name: str, parse: Callable[[], Any]) -> Survey:
    try:
        with warnings.catch_warnings(action="ignore"):  # about ports and untyped keys, which do not matter here
            graph = parse()
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"not valid {format_name}: nested too deeply") from None
    except KeyError as error:
        raise InputError(f"not valid {format_name}: {error!s:.80} is missing or unknown") from None
    except (nx.NetworkXError, ParseError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"not valid {format_name}: {error!s:.200}") from None

    survey = Survey()
    keys = {node: str(number) for number, node in enumerate(graph)}
    for node, attributes in graph.nodes(data=True):
        by_name = _in_lower_case(attributes)
        labels = (str(by_name.get(name, "")).strip() for name in ("label", "name") if by_name.get(name) is not None)
        survey.places[keys[node]] = Place(next(filter(None, labels), str(node)), _position(by_name))
    defaults = graph.graph.get("edge_default") if format_name == "GraphML" else None
    for one, other, own in graph.edges(data=True):
        attributes, ends = (defaults or {}) | own, (keys[one], keys[other])
        origin = "the link from {!r:.70} to {!r:.70}".format(*(survey.places[end].label for end in ends))
        heading = next((name for name in attributes if names_delay(str(name))), "")
        kilometres = _number(_in_lower_case(attributes), ("dist", "distance_km", "length_km", "km"), 0, 1e7)
        survey.spans.append(Span(ends, origin, str(attributes.get(heading, "")), unit_in(heading), kilometres))
    return survey


def _in_lower_case(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name).lower(): value for name, value in attributes.items()}


def _position(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    latitude = _number(attributes, ("latitude", "lat"), -90, 90)
    longitude = _number(attributes, ("longitude", "lon", "lng", "long"), -180, 360)
    return None if latitude is None or longitude is None else (latitude, longitude)


def _number(attributes: Mapping[str, Any], names: tuple[str, ...], low: float, high: float) -> float | None:
    """None if it is absent or makes no sense."""
    try:
        value = float(str(next((attributes[name] for name in names if name in attributes), math.nan)).replace(",", "."))
    except ValueError:
        return None
    return value if low <= value <= high else None
