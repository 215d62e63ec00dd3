"""What the packet tests' rigs have in common."""

from contextlib import ExitStack


class Started:
    """`_start` leaves its undoing in `_started`, which is run even if it fails halfway."""

    def __enter__(self):
        with ExitStack() as self._started:
            self._start()
            self._started = self._started.pop_all()
        return self

    def __exit__(self, *_):
        self._started.close()
