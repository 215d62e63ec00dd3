"""Waiting for a condition instead of sleeping."""

import pprint
import time
from collections.abc import Callable
from typing import TypeVar

from localcluster.errors import WaitTimeoutError

Value = TypeVar("Value")

_ANY_TRUE_VALUE = object()


def wait_for(
    condition: Callable[[], Value], timeout: float = 30, *, equals: object = _ANY_TRUE_VALUE, what: str = ""
) -> Value:
    """Poll until the condition's value is true, or equal to `equals`, and return it.

    A failed assertion, a missing key and a missing object all mean "not yet".
    """
    deadline = time.monotonic() + timeout
    pause = 0.01
    while True:
        last: object
        try:
            last = value = condition()
        except (AssertionError, LookupError) as error:
            last = error
        else:
            if value if equals is _ANY_TRUE_VALUE else value == equals:
                return value
        if time.monotonic() >= deadline:
            wanted = what or ("a true value" if equals is _ANY_TRUE_VALUE else repr(equals))
            raise WaitTimeoutError(f"Waited {timeout:g}s for {wanted}; the last value was {pprint.pformat(last)}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
