"""The field types of the API. Each carries both its Python validation and its OpenAPI schema."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic.alias_generators import to_camel
from pydantic_core import ErrorDetails, PydanticCustomError

from chainsched.errors import InputError
from chainsched.model.units import SECOND, format_duration, parse_duration, parse_quantity

Json = dict[str, Any]
_Model = TypeVar("_Model", bound=BaseModel)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_ERRORS = 5


class Foreign(BaseModel):
    """Part of a built-in Kubernetes type: the fields that chainsched reads, with the rest passed over."""

    model_config = ConfigDict(alias_generator=to_camel, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, data: object, info: ValidationInfo) -> object:
        if not isinstance(data, dict):
            return data
        if info.context and issubclass(cls, Own) and (unknown := data.keys() - _aliases(cls)):
            field = min(map(str, unknown))
            hint = suggestion(field, _aliases(cls))
            raise PydanticCustomError("unknown_field", "unknown field ({hint})", {"field": field, "hint": hint})
        # The API server reads null as absent.
        return {key: value for key, value in data.items() if value is not None} if None in data.values() else data


class Own(Foreign):
    """Part of one of chainsched's types. In a file, an unknown field is a mistake."""

    model_config = ConfigDict(use_attribute_docstrings=True)  # for the CRDs; it parses each class's source at import


def suggestion(word: str, known: Collection[str]) -> str:
    """What to say after a misspelt word."""
    by_lower = {each.lower(): each for each in known}
    close = difflib.get_close_matches(word[:80].lower(), by_lower, n=1)
    return f"did you mean {by_lower[close[0]]}?" if close else f"known: {', '.join(sorted(known))}"


@cache
def _aliases(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in model.model_fields.items())


def validate(model: type[_Model], data: object, path: str = "", *, strict: bool = False) -> _Model:
    """Raises an `InputError` that names each field and cause.

    Leave `strict` off for what a cluster sends: its CRDs may be newer than this program.
    """
    try:
        return model.model_validate(data, context=strict)
    except ValidationError as error:
        found = [_describe(details, path) for details in error.errors()[:_MOST_ERRORS]]
        more = error.error_count() - len(found)
        raise InputError("; ".join(found) + (f"; and {more} more" if more else "")) from None


def _describe(details: ErrorDetails, path: str) -> str:
    context, value = details.get("ctx", {}), details["input"]
    for step in (*details["loc"], *([context["field"]] if details["type"] == "unknown_field" else [])):
        path += f"[{step}]" if isinstance(step, int) else f".{step}" if step != "[key]" else ""
    match details["type"]:
        case "missing":
            cause = "is required"
        case "value_error":
            cause = str(context["error"])
        case "string_type" if isinstance(value, bool):
            words = "yes, on, y or true" if value else "no, off, n or false"
            cause = f"must be text, but YAML reads a bare {words} as a boolean: put it in quotes"
        case "string_type" if isinstance(value, int | float):
            cause = f"must be text, but YAML reads {value} as a number: put it in quotes"
        case "string_pattern_mismatch":
            cause = f"{value!r:.80} is not {_PATTERNS.get(str(context['pattern']), 'allowed here')}"
        case "model_type" | "dict_type":
            cause = f"must be a mapping of fields, not {value!r:.60}"
        case "too_short":
            cause = f"needs at least {context['min_length']} entry"
        case "too_long":
            cause = f"has more than the limit of {context['max_length']} entries"
        case "unknown_field":
            cause = details["msg"]
        case _:
            cause = f"{re.sub('^(Input|String) should', 'must', details['msg'])}, not {value!r:.60}"
    return f"{path.lstrip('.')}: {cause}" if path else cause


def rules(*checks: tuple[str, str]) -> Json:
    """CEL rules, each with its message."""
    return {"x-kubernetes-validations": [{"rule": rule, "message": message} for rule, message in checks]}


_LABEL_VALUE = r"^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$"
_SUBDOMAIN = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$"
_DEVICE = r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?/[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$"
_VARIABLE = r"^[A-Za-z_][A-Za-z0-9_]*$"
_PATTERNS = {
    "^/": "an absolute path",
    _VARIABLE: "a variable's name (letters, digits and '_', with no digit first)",
    _LABEL_VALUE: "a switch name (letters, digits, '-', '_' and '.', with a letter or digit at each end)",
    _SUBDOMAIN: "an object name (lower-case letters, digits, '-' and '.', with a letter or digit at each end)",
    _DEVICE: "an extended resource such as nvidia.com/gpu",
}
_NUMBER = r"([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_INT_OR_STRING: Json = {
    "x-kubernetes-int-or-string": True,
    "anyOf": [{"type": "integer"}, {"type": "string"}],
    "maxLength": 32,
    "pattern": rf"^\+?{_NUMBER}([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{{1,2}})?$",
}
_DURATION: Json = {
    "type": "string",
    "maxLength": 40,
    "pattern": rf"^(0|\+?({_NUMBER}(ns|us|µs|\u03bcs|ms|s|m|h)){{1,8}})$".replace(r"\u03bc", "\u03bc"),
}

Text = Annotated[str, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
SwitchName = Annotated[str, Field(strict=True, max_length=63, pattern=_LABEL_VALUE)]
ObjectName = Annotated[str, Field(strict=True, max_length=253, pattern=_SUBDOMAIN)]
DeviceName = Annotated[str, Field(strict=True, max_length=317, pattern=_DEVICE)]
VariableName = Annotated[str, Field(strict=True, max_length=63, pattern=_VARIABLE)]
MAX_PORT = 0xFEFF  # ovs-ofctl reads higher numbers as reserved ports
# Stored topologies may hold higher ones, and still read whole. It is the CRD that keeps more from coming.
SwitchPort = Annotated[int, Field(strict=True, ge=1, le=0xFFFFFF00, json_schema_extra={"format": "int64"})]


def _scalar(value: object) -> str | int | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"must be a number or text, not {value!r:.60}")
    return value


def _quantity(low: int, high: int, convert: Callable[[Fraction], object]) -> tuple[PlainValidator, WithJsonSchema]:
    message = f"must be between {low} and {high}"

    def read(value: object) -> object:
        amount = parse_quantity(_scalar(value))
        if isinstance(value, float) and not value.is_integer():
            raise InputError(f'the API server takes a fraction only as text: write "{value}" in quotes')
        if not low <= amount <= high:
            raise InputError(f"{message}, not {value}")
        return convert(amount)

    rule = (
        f"type(self) == int ? self >= {low} && self <= {high} : "
        f"isQuantity(self) && quantity(self).compareTo(quantity('{low}')) >= 0 "
        f"&& quantity(self).compareTo(quantity('{high}')) <= 0"
    )
    return PlainValidator(read), WithJsonSchema(_INT_OR_STRING | rules((rule, message)))


def _whole(amount: Fraction) -> int:
    if amount.denominator != 1:
        raise InputError(f"must be a whole number, not {float(amount)}")
    return amount.numerator


def _duration(low_ns: int, high_ns: int) -> tuple[PlainValidator, WithJsonSchema]:
    low, high = format_duration(low_ns), format_duration(high_ns)
    message = f"must be a duration between {low} and {high}"

    def read(value: object) -> int:
        nanoseconds = parse_duration(str(_scalar(value)))
        if not isinstance(value, str):
            raise InputError(f"{value} has no unit (write it like {value}ms)")
        if not low_ns <= nanoseconds <= high_ns:
            raise InputError(f"{message}, not {value}")
        return nanoseconds

    rule = f"duration(self) >= duration('{low}') && duration(self) <= duration('{high}')"
    return PlainValidator(read), WithJsonSchema(_DURATION | rules((rule, f"{message}, such as 750us, 1.5ms or 2s")))


def _amount(value: object) -> str | int | float:
    parse_quantity(scalar := _scalar(value))
    return scalar


def parse_time(value: object) -> int:
    """RFC 3339 to nanoseconds since the Unix epoch."""
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{value!r:.60} is not a time such as 2026-01-31T12:00:00Z") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(nanoseconds: int, *, micro: bool = False) -> str:
    moment = _EPOCH + timedelta(microseconds=nanoseconds // 1000)
    return moment.isoformat(timespec="microseconds" if micro else "seconds").replace("+00:00", "Z")


_HOUR = 3600 * SECOND
PacketRate = Annotated[int, *_quantity(1, 10**12, math.ceil)]
Nanocores = Annotated[int, *_quantity(0, 10**6, lambda cores: math.ceil(cores * 10**9))]
Millicores = Annotated[int, *_quantity(0, 10**6, lambda cores: math.ceil(cores * 1000))]
DeviceCount = Annotated[int, *_quantity(1, 10**12, _whole)]
Quantity = Annotated[Fraction, *_quantity(0, 10**18, Fraction)]
Delay = Annotated[int, *_duration(0, 60 * SECOND)]
DelayBound = Annotated[int, *_duration(0, 24 * _HOUR)]
Lifetime = Annotated[int, *_duration(1, 876_000 * _HOUR)]
Duration = Annotated[int, PlainValidator(lambda value: parse_duration(str(value))), WithJsonSchema({"type": "string"})]
Time = Annotated[int, PlainValidator(parse_time), WithJsonSchema({"type": "string", "format": "date-time"})]
Amounts = Mapping[Text, Annotated[str | int | float, PlainValidator(_amount), WithJsonSchema(_INT_OR_STRING)]]
