"""Long work on the event loop. Beside a busy thread, the loop waits for the interpreter after each system call."""

import asyncio
from collections.abc import Iterable

from chainsched.cluster.clock import Clock

SLICE_SECONDS = 0.004  # of work, before the extender, the watches and the Lease get the event loop back


async def in_slices(steps: Iterable[object], clock: Clock) -> None:
    """Nothing else runs between the end of the steps and the return."""
    deadline = clock.monotonic() + SLICE_SECONDS
    for _ in steps:
        if clock.monotonic() >= deadline:
            await asyncio.sleep(0)
            deadline = clock.monotonic() + SLICE_SECONDS
