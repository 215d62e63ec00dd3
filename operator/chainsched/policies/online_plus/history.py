"""How many requests are about, and whether any of them has lacked room."""

import heapq

from chainsched.model.chains import Chain

_MOST = 50_000  # requests remembered; the oldest go first
_PRESSURE_LASTS = 512  # arrivals


class History:
    """Time is that of the latest arrival, so no clock is read."""

    def __init__(self) -> None:
        self.arrivals = 0
        self.live: dict[str, int] = {}  # admitted or not, until deleted or past their lifetime: the arrival's number
        self._ends: list[tuple[int, str]] = []
        self._ended = 0
        self._wanting: dict[str, int] = {}  # the recent ones that have found no room

    def add(self, chain: Chain) -> None:
        self.arrivals += 1
        if chain.created_ns is not None:
            while self._ends and self._ends[0][0] <= chain.created_ns:
                self._ended += self.live.pop(heapq.heappop(self._ends)[1], None) is not None
            if chain.lifetime_ns is not None:
                heapq.heappush(self._ends, (chain.created_ns + chain.lifetime_ns, chain.key))
        self.live[chain.key] = self.arrivals
        if len(self.live) > _MOST:
            del self.live[next(iter(self.live))]
        if len(self._ends) > 2 * len(self.live):
            self._ends = sorted({end[1]: end for end in self._ends if end[1] in self.live}.values())
        self._wanting.pop(chain.key, None)
        while self._wanting and self._wanting[oldest := next(iter(self._wanting))] < self.arrivals - _PRESSURE_LASTS:
            del self._wanting[oldest]

    def remove(self, key: str) -> None:
        self.live.pop(key, None)
        self._wanting.pop(key, None)

    def is_news(self, key: str) -> bool:
        """Whether it would tell anything that this request has no room: it is recent, and has not said so yet."""
        return key not in self._wanting and self.live.get(key, -_PRESSURE_LASTS) > self.arrivals - _PRESSURE_LASTS

    def note_overflow(self, key: str) -> None:
        self._wanting[key] = self.live[key]

    def note_room(self, key: str) -> None:
        self._wanting.pop(key, None)

    @property
    def overflowed(self) -> bool:
        """Whether a recent request is without room."""
        return bool(self._wanting)

    @property
    def turnover(self) -> float:
        """From 0 while chains only come, to 1 once they go as fast as they come."""
        count = max(1, len(self.live))
        return min(1, self._ended / count) * min(1, len(self._ends) / count)
