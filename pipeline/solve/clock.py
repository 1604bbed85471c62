"""The time limit, and a request to stop as an early end to it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pipeline.solve.interrupts import Stop


class Clock:
    def __init__(self, limit: float, stop: Stop = lambda: False) -> None:
        self.limit, self.started, self._stop = limit, time.perf_counter(), stop
        self.interrupted = False
        self._hold: tuple[float, Callable[[], bool]] | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        self.interrupted = self.interrupted or self._stop()
        return 0.0 if self.interrupted else max(self.limit - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        held = self._hold is not None and self.elapsed > self._hold[0] and not self._hold[1]()
        return held or self.remaining == 0

    @contextmanager
    def share(self, share: float, until: Callable[[], bool]) -> Iterator[None]:
        """Allow only a share of the time that is left, as long as `until` is false."""
        self._hold = self.elapsed + share * self.remaining, until
        try:
            yield
        finally:
            self._hold = None
