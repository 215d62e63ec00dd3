"""The changes that come while a new leader is still reading the cluster."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any


class Backlog:
    """Subscriptions whose calls wait in order until it is opened."""

    def __init__(self) -> None:
        self._calls: deque[Callable[[], None]] = deque()
        self._subscriptions: list[tuple[list[Any], Callable[..., None]]] = []
        self._is_open = False

    def subscribe(self, handlers: list[Any], handler: Callable[..., None]) -> None:
        def hear(*arguments: Any) -> None:
            if self._is_open:
                handler(*arguments)
            else:
                self._calls.append(partial(handler, *arguments))

        handlers.append(hear)
        self._subscriptions.append((handlers, hear))

    def open(self) -> Iterator[None]:
        """Makes the calls one at a time, with those that come meanwhile."""
        while self._calls:
            yield self._calls.popleft()()
        self._is_open = True

    def close(self) -> None:
        for handlers, handler in self._subscriptions:
            handlers.remove(handler)
