"""The time limit, and a request to stop as an early end to it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from pipeline.solve.interrupts import Stop


class OutOfTimeError(Exception):
    """Ends work that has nothing to show until it is whole."""


class Clock:
    def __init__(self, limit: float, stop: Stop = lambda: False) -> None:
        self.limit, self.started, self._stop = limit, time.perf_counter(), stop
        self.interrupted = False
        self._ends: list[Stop] = []

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        self.interrupted = self.interrupted or self._stop()
        return 0.0 if self.interrupted else max(self.limit - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        return self.remaining == 0 or any(has_come() for has_come in self._ends)

    def for_at_most(self, seconds: float) -> AbstractContextManager[None]:
        end = self.elapsed + seconds
        return self.ending_when(lambda: self.elapsed > end)

    @contextmanager
    def ending_when(self, has_come: Stop) -> Iterator[None]:
        """An earlier end for the work in this block."""
        self._ends.append(has_come)
        try:
            yield
        finally:
            self._ends.pop()
