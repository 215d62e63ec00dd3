"""The safety limit. Effort is bounded by counted work, so that a busy machine makes the same plan as an idle one."""

import math
import time


class Clock:
    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    @property
    def expired(self) -> bool:
        return not self.left
