"""Maps with a link on each line: a spreadsheet's CSV, and Rocketfuel's latencies."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from chainsched.errors import InputError
from chainsched.manifests.maps.delays import is_delay, names_delay, unit_in, words_of
from chainsched.manifests.maps.survey import Place, Span, Survey, check_size, some

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_ENDS = (
    ("from", "source", "src", "origin", "start", "a", "1"),
    ("to", "target", "destination", "dst", "dest", "end", "b", "z", "2"),
)
_FILLERS = ("switch", "node", "site", "router", "city", "name", "id")
_Row = tuple[int, list[str]]


@dataclass(frozen=True, slots=True)
class _Columns:
    delimiter: str
    line: int  # of the headings; 0 if there are none
    headings: list[str]
    ends: tuple[int, int]
    delay: int | None


def is_rocketfuel(text: str) -> bool:
    words = next((words for _, words in _lines(text)), [])
    spaced = len(words) == 3 and "\t" not in text[:4096] and not words[1].endswith(tuple(_DELIMITERS))
    return spaced and is_delay(words[2]) and _find_headings(text) is None


def read_rocketfuel(text: str, unit: str | None) -> Survey:
    survey = Survey(notes=[] if unit else ["read as Rocketfuel latencies, in milliseconds"])
    for line, words in _lines(text):
        if len(words) != 3:
            raise InputError(f"line {line}: expected two routers and a latency, not {' '.join(words)!r:.80}")
        survey.places.update({name: Place(name) for name in words[:2]})
        _add(survey, Span((words[0], words[1]), f"line {line}", words[2], unit or "ms"))
    return survey


def _lines(text: str) -> Iterator[_Row]:
    for line, content in enumerate(io.StringIO(text), 1):
        if (words := content.split()) and not words[0].startswith("#"):
            yield line, words


def read_csv(text: str) -> Survey:
    columns = _find_headings(text) or _guess_columns(text)
    survey = Survey(notes=[] if columns.line else ["there are no headings, so the columns are from, to and delay"])
    unit = None if columns.delay is None else unit_in(columns.headings[columns.delay])
    respelt: dict[str, None] = {}
    for line, cells in _rows(text, columns.delimiter, strict=True):
        if line <= columns.line or cells == columns.headings:
            continue
        if len(cells) > len(columns.headings):
            hint = "; put quotes round a name or a decimal that has a comma" if columns.delimiter == "," else ""
            raise InputError(f"line {line}: has {len(cells)} cells for {len(columns.headings)} columns{hint}")
        cells += [""] * (len(columns.headings) - len(cells))
        one, other = (cells[column] for column in columns.ends)
        if not (one and other):
            raise InputError(f"line {line}: a link needs a switch at each end; begin the line with # if it is a remark")
        for label in (one, other):
            if (first := survey.places.setdefault(label.casefold(), Place(label)).label) != label:
                respelt[f"{label!r:.70} as {first!r:.70}"] = None
        delay = "" if columns.delay is None else cells[columns.delay]
        _add(survey, Span((one.casefold(), other.casefold()), f"line {line}", delay, unit))
    delays = ";".join(span.delay for span in survey.spans)
    # Spreadsheets that part cells with semicolons mostly use the point for thousands.
    if (
        columns.delimiter == ";"
        and "," not in delays
        and (doubtful := re.search(r"\b[1-9]\d{0,2}\.\d{3}(?!\d)", delays))
    ):
        survey.notes.append(f"the point in a delay such as {doubtful[0]} was read as a decimal mark")
    if respelt:
        survey.notes.append(f"names that differ only in letter case are one switch: {some(list(respelt))}")
    return survey


def _add(survey: Survey, span: Span) -> None:
    survey.spans.append(span)
    check_size(0, len(survey.spans))  # the switches are counted at the end, to say how many there are


def _rows(text: str, delimiter: str, *, strict: bool = False) -> Iterator[_Row]:
    """Without blank rows, remarks, and empty cells at the end."""
    # A strict reader notices a quote that never closes, but also objects to a space after one that does.
    reader = csv.reader(
        io.StringIO(re.sub(r'(?<=[^\s,;|]") +(?=[,;|\t\n])', "", text)),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=strict,
    )
    try:
        for row in reader:
            cells = [_tidy(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and _ends_among(cells) is None):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not valid CSV: {error}") from None


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = "".join(each for each in unicodedata.normalize("NFKC", cell) if unicodedata.category(each) != "Cf")
    return " ".join(cell.split())


def _ends_among(cells: list[str]) -> tuple[int, int] | None:
    """The first pair of columns whose headings name a link's two ends."""
    names = []
    for cell in cells[:200]:
        words = words_of(cell)
        core = [word for word in words if word not in _FILLERS]
        names.append("" if len(core) != 1 or (len(words) == 1 and core[0].isdigit()) else core[0])
    one, other = (next((names.index(name) for name in side if name in names), None) for side in _ENDS)
    return None if one is None or other is None else (one, other)


def _find_headings(text: str) -> _Columns | None:
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text[:65536], delimiter), _TITLE_ROWS):
            if any(map(is_delay, cells[2:])):  # the links have begun, and may be between switches named a and b
                break
            if ends := _ends_among(cells):
                delays = [column for column, cell in enumerate(cells) if names_delay(cell)]
                if len(delays) > 1:
                    raise InputError(
                        f"line {line}: more than one column is a delay: {some([cells[n] for n in delays])}"
                    )
                return _Columns(delimiter, line, cells, ends, delays[0] if delays else None)
    return None


def _guess_columns(text: str) -> _Columns:
    for delimiter in reversed(_DELIMITERS):  # a comma may be a decimal mark
        _, cells = next(_rows(text[:65536], delimiter), (0, []))
        if len(cells) == 3 and is_delay(cells[2]):
            return _Columns(delimiter, 0, ["from", "to", "delay"], (0, 1), 2)
    raise InputError(
        "is not GraphML, GML, node-link JSON or Rocketfuel latencies, nor a CSV with the headings from, to and delay"
    )
