"""From what a map says to an EdgeTopology that the API server takes."""

import json
import math
import re
import statistics
import unicodedata
from dataclasses import dataclass

import networkx as nx

from chainsched.errors import InputError
from chainsched.manifests import names
from chainsched.manifests.fields import Json
from chainsched.manifests.maps.delays import read_delays
from chainsched.manifests.maps.survey import Span, Survey, check_size, counted, some
from chainsched.manifests.specs import MAX_LINKS
from chainsched.model.units import MICROSECOND, SECOND, format_duration

_EARTH_RADIUS_KM = 6371.0
_LONGEST_DELAY_NS = 60 * SECOND
_ANNOTATION_BYTES = 250 * 2**10  # `kubectl apply` copies the object into an annotation, and those end at 256 KiB
_STORED_BYTES = 1400 * 2**10  # etcd takes 1.5 MiB
# Letters that have no decomposition into a plain letter and an accent.
_LETTERS = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"}
_RESPELLING = str.maketrans(
    {key.upper()[0]: value.title() for key, value in _LETTERS.items() if not key.upper().isascii()} | _LETTERS
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Choices:
    """What a map does not say."""

    rules: int | None = None
    accounting: str = "PerLeg"
    delay_unit: str | None = None
    default_delay_ns: int | None = None  # None: the median of the links that have a delay
    delay_per_km_ns: int = 5 * MICROSECOND  # light in glass


def assemble(survey: Survey, choices: Choices) -> Json:
    """Adds what it assumes to the survey's notes."""
    if not survey.places:
        raise InputError("has no switches")
    check_size(len(survey.places), len(survey.spans))
    named = _switch_names(survey)
    links = _links(survey, choices, named)
    if len(links) > MAX_LINKS:
        raise InputError(f"has {len(links):,} links; an EdgeTopology may have {MAX_LINKS:,}")
    limit = {} if choices.rules is None else {"rules": choices.rules}
    spec = {
        "ruleAccounting": choices.accounting,
        "switches": [{"name": name} | limit for name in named.values()],
        "links": [{"from": one, "to": other, "delay": format_duration(delay)} for one, other, delay in links],
    }
    size = len(json.dumps(spec, separators=(",", ":")))
    if size + sum(len(name) + 60 for name in named.values()) > _STORED_BYTES:  # managedFields lists each switch again
        raise InputError(f"makes an object too large for Kubernetes ({_STORED_BYTES >> 10:,} KiB); shorten the names")
    if size > _ANNOTATION_BYTES:
        survey.notes.append("the result is too large for a plain kubectl apply: use kubectl apply --server-side")
    _note_islands(survey, named, links)
    metadata = {"name": names.TOPOLOGY_NAME}
    return {"apiVersion": names.API_VERSION, "kind": names.TOPOLOGY_KIND, "metadata": metadata, "spec": spec}


def _label_value(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label[:500].translate(_RESPELLING))
    plain = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"[^-\w.]+", "-", plain, flags=re.ASCII).strip("-_.")[:63].rstrip("-_.")


def _switch_names(survey: Survey) -> dict[str, str]:
    """By key. A label that is a valid name keeps it, the first time that it comes."""
    stems = {key: _label_value(place.label) for key, place in survey.places.items()}
    owners: dict[str, str] = {}
    for key in sorted(stems, key=lambda key: stems[key] != survey.places[key].label):
        owners.setdefault(stems[key], key)
    named = {}
    respelt: list[str] = []
    numbered: list[str] = []
    last_number: dict[str, int] = {}
    for key, stem in stems.items():
        name, label = stem, survey.places[key].label
        while not name or owners.setdefault(name, key) != key:
            number = last_number[stem[:57]] = last_number.get(stem[:57], 1 if stem else 0) + 1
            name = f"{stem[:57] or 'switch'}-{number}"
        named[key] = name
        if name != label:
            (numbered if stem and name != stem else respelt).append(f"{label!r:.70} is {name}")
    if respelt:
        survey.notes.append(f"respelt {counted(len(respelt), 'name')} to suit a node label: {some(respelt)}")
    if numbered:
        survey.notes.append(f"numbered {counted(len(numbered), 'repeated name')}: {some(numbered)}")
    return named


def _links(survey: Survey, choices: Choices, named: dict[str, str]) -> list[tuple[str, str, int]]:
    spans = [span for span in survey.spans if span.ends[0] != span.ends[1]]
    if loops := len(survey.spans) - len(spans):
        survey.notes.append(f"left out {counted(loops, 'link')} from a switch to itself")
    known: dict[frozenset[str], list[int]] = {}
    ends: dict[frozenset[str], tuple[str, str]] = {}
    measured = 0
    for span, delay in zip(spans, read_delays(spans, choices.delay_unit), strict=True):
        if delay is None and (kilometres := _kilometres(survey, span)) is not None:
            delay, measured = round(kilometres * choices.delay_per_km_ns / MICROSECOND) * MICROSECOND, measured + 1
        if delay is not None and delay > _LONGEST_DELAY_NS:
            raise InputError(f"{span.origin}: the delay is longer than the limit of 60s; is the unit right?")
        ends.setdefault(pair := frozenset(span.ends), (named[span.ends[0]], named[span.ends[1]]))
        known.setdefault(pair, []).extend([] if delay is None else [delay])
    if measured:
        rate = format_duration(choices.delay_per_km_ns)
        survey.notes.append(f"took the delay of {counted(measured, 'link')} from the distance, at {rate} a kilometre")
    if repeats := len(spans) - len(ends):
        survey.notes.append(f"merged {counted(repeats, 'link')}, parallel or the way back, keeping the quickest")

    delays = {pair: min(each) for pair, each in known.items() if each}
    fallback = choices.default_delay_ns
    if unknown := [" to ".join(ends[pair]) for pair in ends if pair not in delays]:
        what = f"no delay or coordinates for {counted(len(unknown), 'link')} ({some(unknown)})"
        if fallback is None and not delays:
            raise InputError(f"has {what}; give one for all with --default-delay")
        source = "--default-delay" if fallback is not None else "the median of the others; --default-delay sets it"
        fallback = statistics.median_high(delays.values()) if fallback is None else fallback
        survey.notes.append(f"{what}: assumed {format_duration(fallback)} ({source})")
    return [(*both, delays.get(pair, fallback or 0)) for pair, both in ends.items()]


def _kilometres(survey: Survey, span: Span) -> float | None:
    """Along the great circle, unless the map gives a length."""
    one, other = (survey.places[end].position for end in span.ends)
    if span.kilometres is not None or one is None or other is None:
        return span.kilometres
    north, east, other_north, other_east = map(math.radians, (*one, *other))
    haversine = math.sin((other_north - north) / 2) ** 2
    haversine += math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, haversine)))


def _note_islands(survey: Survey, named: dict[str, str], links: list[tuple[str, str, int]]) -> None:
    graph = nx.Graph([link[:2] for link in links])
    graph.add_nodes_from(named.values())
    mainland = max(nx.connected_components(graph), key=len)
    if apart := [name for name in named.values() if name not in mainland]:
        survey.notes.append(f"no route joins {counted(len(apart), 'switch')} to the rest: {some(apart)}")
