"""Which chain to look at next."""

import asyncio
from collections.abc import Collection

from chainsched.cluster.clock import Clock
from chainsched.model.units import SECOND


class WorkQueue:
    """Keys in the order in which something happened to them, each once."""

    def __init__(self, clock: Clock) -> None:
        self.woken = asyncio.Event()
        self._clock = clock
        self._keys: dict[str, None] = {}
        self._alarms: dict[str, tuple[int, asyncio.TimerHandle]] = {}

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, key: str) -> None:
        self._keys[key] = None
        self.woken.set()

    def add_all(self, keys: Collection[str]) -> None:
        if keys:
            self._keys |= dict.fromkeys(keys)
            self.woken.set()

    def add_at(self, key: str, when_ns: int | None) -> None:
        """In place of the key's earlier alarm."""
        if key in self._alarms:
            if self._alarms[key][0] == when_ns:
                return
            self._alarms.pop(key)[1].cancel()
        if when_ns is not None:
            seconds = max(0.001, (when_ns - self._clock.now_ns()) / SECOND)
            self._alarms[key] = when_ns, asyncio.get_running_loop().call_later(seconds, self._ring, key)

    def pop(self) -> str:
        del self._keys[key := next(iter(self._keys))]
        return key

    def close(self) -> None:
        for _, alarm in self._alarms.values():
            alarm.cancel()

    def _ring(self, key: str) -> None:
        del self._alarms[key]
        self.add(key)
