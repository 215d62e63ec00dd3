"""What a map says, whatever its format, before anything is made of it."""

from dataclasses import dataclass, field

from chainsched.errors import InputError
from chainsched.manifests.specs import MAX_LINKS, MAX_SWITCHES

MAX_SPANS = 4 * MAX_LINKS  # both directions, and parallel links
_MOST_EXAMPLES = 5


@dataclass(frozen=True, slots=True)
class Place:
    label: str
    position: tuple[float, float] | None = None  # latitude and longitude, in degrees


@dataclass(frozen=True, slots=True)
class Span:
    """A link between two places, by their keys."""

    ends: tuple[str, str]
    origin: str  # such as "line 4", to begin a message with
    delay: str = ""  # as it was written
    unit: str | None = None  # what its column or attribute is in
    kilometres: float | None = None


@dataclass(slots=True)
class Survey:
    places: dict[str, Place] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed


def check_size(places: int, spans: int) -> None:
    if places > MAX_SWITCHES:
        raise InputError(f"has {places:,} switches; an EdgeTopology may have {MAX_SWITCHES:,}")
    if spans > MAX_SPANS:
        raise InputError(f"lists more than the limit of {MAX_SPANS:,} links")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def some(examples: list[str]) -> str:
    return ", ".join(examples[:_MOST_EXAMPLES]) + (", ..." if len(examples) > _MOST_EXAMPLES else "")
