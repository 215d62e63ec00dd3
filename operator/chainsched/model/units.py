"""Kubernetes quantities and Go durations, to and from exact integers."""

import math
import re
from fractions import Fraction
from functools import lru_cache

from chainsched.errors import InputError

MICROSECOND = 1_000
MILLISECOND = 1_000_000
SECOND = 1_000_000_000
INT64_MAX = 2**63 - 1

_NUMBER = r"(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})"
_QUANTITY = re.compile(rf"([+-]?)({_NUMBER})(?:[eE]([+-]?[0-9]{{1,2}})|([KMGTPE]i|[numkMGTPE]))?")
_BINARY = {f"{letter}i": 1024**power for power, letter in enumerate("KMGTPE", 1)}
_DECIMAL = {letter: Fraction(1000) ** power for power, letter in enumerate("num kMGTPE", -3)}
_NANOSECONDS = {
    "ns": 1,
    "us": MICROSECOND,
    "\N{MICRO SIGN}s": MICROSECOND,
    "\N{GREEK SMALL LETTER MU}s": MICROSECOND,
    "ms": MILLISECOND,
    "s": SECOND,
    "m": 60 * SECOND,
    "h": 3600 * SECOND,
}
_TERM = re.compile(rf"({_NUMBER})({'|'.join(_NANOSECONDS)})")
_DURATION = re.compile(rf"\+?(?:{_TERM.pattern}){{1,8}}")


@lru_cache(maxsize=4096, typed=True)
def parse_quantity(value: str | int | float) -> Fraction:
    """Read `500m`, `1.5Gi`, `1e3` or `0.1` exactly. Junk and negative amounts are an `InputError`."""
    match = _QUANTITY.fullmatch(str(value).strip())
    if not match:
        raise InputError(f"{value!r:.60} is not a quantity (write it like 500m, 120k or 1.5Gi)")
    sign, digits, exponent, suffix = match.groups()
    amount = Fraction(digits)
    if exponent:
        amount *= Fraction(10) ** int(exponent)
    elif suffix:
        amount *= _BINARY.get(suffix) or _DECIMAL[suffix]
    if sign == "-" and amount:
        raise InputError(f"{value!r} is negative")
    if amount > INT64_MAX:
        raise InputError(f"{value!r} is more than Kubernetes can count (2^63 - 1)")
    return amount


@lru_cache(maxsize=4096, typed=True)
def parse_amount(resource: str, value: str | int | float) -> int:
    """Millicores of cpu or whole units of anything else, rounded up as kube-scheduler does."""
    return math.ceil(parse_quantity(value) * (1000 if resource == "cpu" else 1))


def format_amount(resource: str, amount: int) -> str:
    """The inverse of `parse_amount`."""
    if resource == "cpu":
        return f"{amount}m" if amount % 1000 else str(amount // 1000)
    if amount and resource.startswith(("memory", "ephemeral-storage", "hugepages-")):
        for suffix, size in reversed(_BINARY.items()):
            if amount % size == 0:
                return f"{amount // size}{suffix}"
    return str(amount)


@lru_cache(maxsize=4096)
def parse_duration(text: str) -> int:
    """Read `750us`, `1.5ms` or `1h30m` as nanoseconds. Like Go, drop what is finer than that."""
    text = text.strip()
    if text == "0":
        return 0
    if not _DURATION.fullmatch(text):
        if re.fullmatch(_NUMBER, text):
            raise InputError(f"{text!r} has no unit (write it like {text}ms; the units are ns, us, ms, s, m and h)")
        if text.startswith("-"):
            raise InputError(f"{text!r:.60} is negative")
        raise InputError(f"{text!r:.60} is not a duration (write it like 750us, 1.5ms or 1h30m)")
    total = sum(
        (int(digits) if digits.isdigit() else Fraction(digits)) * _NANOSECONDS[unit] // 1
        for digits, unit in _TERM.findall(text)
    )
    if total > INT64_MAX:
        raise InputError(f"{text!r} is longer than a duration can be (292 years)")
    return total


def format_duration(nanoseconds: int) -> str:
    """The exact duration, spelled so that Go and `parse_duration` read it back."""
    if nanoseconds >= 60 * SECOND:
        minutes, rest = divmod(nanoseconds, 60 * SECOND)
        parts = [(minutes // 60, "h"), (minutes % 60, "m")]
        return "".join(f"{count}{unit}" for count, unit in parts if count) + (format_duration(rest) if rest else "")
    for unit, digits in (("s", 9), ("ms", 6), ("us", 3)):
        whole, fraction = divmod(nanoseconds, 10**digits)
        if whole:
            return f"{whole}.{fraction:0{digits}d}".rstrip("0").rstrip(".") + unit
    return f"{nanoseconds}ns" if nanoseconds else "0s"
