"""YAML as kubectl reads it, built straight from libyaml's events.

PyYAML's own loaders type scalars differently, let duplicate keys pass, expand aliases without limit and can overflow
the C stack on deep nesting. They are also several times slower.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import yaml
from yaml.events import AliasEvent, DocumentStartEvent, MappingEndEvent, ScalarEvent, SequenceEndEvent

from chainsched.errors import InputError

MAX_DEPTH = 100
MAX_ALIAS_BYTES = 8 * 2**20  # how much longer a file would be with its aliases written out
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"

_WORDS: dict[str, bool | None] = (
    dict.fromkeys(("y", "Y", "yes", "Yes", "YES", "on", "On", "ON", "true", "True", "TRUE"), True)
    | dict.fromkeys(("n", "N", "no", "No", "NO", "off", "Off", "OFF", "false", "False", "FALSE"), False)
    | dict.fromkeys(("", "~", "null", "Null", "NULL"))
)
_INTEGER = re.compile(r"[-+]?(?:0[xX][0-9a-fA-F]{1,16}|0[bB][01]{1,64}|(0)[oO]?[0-7]{1,22}|[1-9][0-9]{0,19})")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
_TYPED_TAGS = frozenset(f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "null"))
_CULPRITS = {
    "\t": "the text here has a tab where YAML needs spaces",
    "\N{NO-BREAK SPACE}": "the text here has a no-break space where YAML needs a plain one",
    "```": "remove the Markdown fence",
    "// ": "JSON has no comments, and those of YAML start with #",
}
_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_Dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class TextError(InputError):
    """A fault at a line of a file whose name the caller knows."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def read_float(text: str) -> int | float | str:
    """kubectl sends JSON, where 1e3 and 2.0 are whole numbers. What no float can hold stays text."""
    number = float(text)
    if not math.isfinite(number):
        return text
    return int(number) if number.is_integer() and abs(number) < 1e21 else number


@lru_cache(maxsize=16384)
def plain_scalar(text: str) -> Any:
    """The value of an unquoted scalar: YAML 1.1 without times and base 60."""
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "+-.0123456789":
        return text
    digits = text.replace("_", "")
    if match := _INTEGER.fullmatch(digits):
        return int(digits, 8 if match[1] else 0)
    return read_float(digits) if _FLOAT.fullmatch(digits) else text


def check_depth(value: object, line: int) -> None:
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        groups = [each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)]
        if not groups:
            return
        level = [each for group in groups for each in group]
    raise TextError(line, TOO_DEEP)


def read_yaml(text: str) -> Iterator[tuple[Any, int, dict[int, int]]]:
    """Each document, its line, and by `id` the lines of the mappings that may be the items of a List."""
    try:
        yield from _Reader(text).documents()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = str(error.problem)
        if "nesting depth" in cause:  # newer versions of libyaml look ahead and meet a limit of their own first
            raise TextError(line, TOO_DEEP) from None
        if error.context and error.context_mark:
            cause += f" ({error.context} from line {error.context_mark.line + 1})"
        nearby = "".join(text.split("\n", line)[max(0, line - 3) : line])  # a fault often shows a line or two late
        cause += "".join(f"; {hint}" for culprit, hint in _CULPRITS.items() if culprit in nearby)
        raise TextError(line, f"not valid YAML: {cause}") from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise TextError(line, f"not valid YAML: {error.reason}") from None


class _Reader:
    def __init__(self, text: str) -> None:
        self._next = _Loader(text).get_event
        self._anchors: dict[str, tuple[Any, int]] = {}  # with the length of each, aliases written out
        self._expansion = 0
        self._lines: dict[int, int] = {}

    def documents(self) -> Iterator[tuple[Any, int, dict[int, int]]]:
        while event := self._next():
            if type(event) is DocumentStartEvent:
                self._anchors, self._lines, before = {}, {}, self._expansion
                event = self._next()
                value, line = self._value(event, 0), event.start_mark.line + 1
                if self._expansion > before:  # aliases can nest a value deeper than any text does
                    check_depth(value, line)
                yield value, line, self._lines

    def _value(self, event: Any, depth: int) -> Any:
        kind: type = type(event)
        before = self._expansion
        if kind is ScalarEvent:
            typed = event.tag in _TYPED_TAGS if event.tag else not event.style
            value, last = plain_scalar(event.value) if typed else event.value, event
        elif kind is AliasEvent:
            return self._alias(event)
        elif depth >= MAX_DEPTH:
            raise TextError(event.start_mark.line + 1, TOO_DEEP)
        elif kind is yaml.MappingStartEvent:
            value, last = self._mapping(depth + 1)
            if depth == 2:
                self._lines[id(value)] = event.start_mark.line + 1
        else:
            value = []
            while type(last := self._next()) is not SequenceEndEvent:
                value.append(self._value(last, depth + 1))
        if event.anchor:
            length = last.end_mark.index - event.start_mark.index + self._expansion - before
            self._anchors[event.anchor] = value, length
        return value

    def _mapping(self, depth: int) -> tuple[dict[str, Any], Any]:
        mapping: dict[str, Any] = {}
        merged: set[str] | None = None  # keys that came from `<<` alone, which the mapping may set again
        next_event, read = self._next, self._value
        while type(event := next_event()) is not MappingEndEvent:
            key = read(event, depth)
            if type(key) is not str:
                key = _key_text(key, event.start_mark.line + 1)
            elif key == "<<" and not getattr(event, "style", None):
                # As in kubectl, and against the YAML specification, a merge also overrides the keys before it.
                added = _merged(read(next_event(), depth), event.start_mark.line + 1)
                merged = (merged or set()) | (added.keys() - mapping.keys())
                mapping |= added
                continue
            if key in mapping:
                if not merged or key not in merged:
                    hint = "; is a --- missing between two objects?" if key in ("apiVersion", "kind") else ""
                    raise TextError(event.start_mark.line + 1, f"duplicate key {key!r:.80}{hint}")
                merged.remove(key)
            mapping[key] = read(next_event(), depth)
        return mapping, event

    def _alias(self, event: Any) -> Any:
        line = event.start_mark.line + 1
        if event.anchor not in self._anchors:
            raise TextError(line, f"*{event.anchor} names no anchor that ends before it in the same document")
        value, length = self._anchors[event.anchor]
        self._expansion += length
        if self._expansion > MAX_ALIAS_BYTES:
            raise TextError(line, f"aliases expand past the limit of {MAX_ALIAS_BYTES >> 20} MiB")
        return value


def _key_text(key: object, line: int) -> str:
    if not isinstance(key, int | float):
        hint = "; is this a template that has not been rendered?" if isinstance(key, dict) else ""
        raise TextError(line, f"a key must be text{hint}")
    return str(key).lower()


def _merged(value: object, line: int) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for each in reversed(value) if isinstance(value, list) else [value]:
        if not isinstance(each, dict):
            raise TextError(line, "<< merges a mapping or a list of mappings")
        merged |= each
    return merged


class _Writer(_Dumper):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True


def _represent_text(writer: Any, text: str) -> Any:
    return writer.represent_scalar("tag:yaml.org,2002:str", text, None if plain_scalar(text) == text else "'")


_Writer.add_representer(str, _represent_text)


def write_yaml(value: object, *, compact: bool = False) -> str:
    """Text that kubectl or PyYAML would take for something else, such as `n` or `1e3`, is quoted.

    `compact` puts each innermost mapping on one line.
    """
    style, width = (None, 200) if compact else (False, 116)
    return str(yaml.dump(value, Dumper=_Writer, sort_keys=False, width=width, default_flow_style=style))
