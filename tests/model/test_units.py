import pytest
from hypothesis import given
from hypothesis import strategies as st

from chainsched.errors import InputError
from chainsched.model.units import INT64_MAX, format_amount, format_duration, parse_amount, parse_duration


@pytest.mark.parametrize(
    ("resource", "value", "amount"),
    [
        ("cpu", "500m", 500),
        ("cpu", "0.1", 100),
        ("cpu", 0.1, 100),
        ("cpu", 2, 2000),
        ("cpu", "100u", 1),
        ("memory", "16Gi", 17_179_869_184),
        ("memory", "1.5Gi", 1_610_612_736),
        ("memory", "1e3", 1000),
        ("memory", "1E", 10**18),
        ("memory", "120k", 120_000),
        ("memory", "9007199254740993", 2**53 + 1),
    ],
)
def test_quantities_are_exact_and_round_up(resource, value, amount):
    assert parse_amount(resource, value) == amount


@pytest.mark.parametrize(
    ("value", "cause"),
    [("-1", "negative"), ("1e99", "more than"), *((each, "not a quantity") for each in ("", "1K", "1 Gi", "1,5", "٣"))],
)
def test_bad_quantities_say_why(value, cause):
    with pytest.raises(InputError, match=cause):
        parse_amount("memory", value)


@pytest.mark.parametrize(
    ("text", "nanoseconds"),
    [
        ("0", 0),
        ("750us", 750_000),
        ("750\N{MICRO SIGN}s", 750_000),
        ("750\N{GREEK SMALL LETTER MU}s", 750_000),
        ("1.1ms", 1_100_000),
        (".5s", 500_000_000),
        ("1h30m", 5400 * 10**9),
        ("1m1ms", 60_001_000_000),
        ("1.9ns", 1),
    ],
)
def test_durations_are_read_as_go_reads_them(text, nanoseconds):
    assert parse_duration(text) == nanoseconds


@pytest.mark.parametrize(
    ("text", "cause"),
    [("5", "no unit"), ("-1s", "negative"), ("1d", "not a duration"), ("5 ms", "not a duration"), ("9999999h", "292")],
)
def test_bad_durations_say_why(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_duration(text)


@given(st.integers(0, INT64_MAX) | st.integers(0, 4096).map(lambda count: count << 20))
def test_what_is_formatted_reads_back_exactly(number):
    assert parse_duration(format_duration(number)) == number
    for resource in ("cpu", "memory", "nvidia.com/gpu"):
        assert parse_amount(resource, format_amount(resource, number)) == number
