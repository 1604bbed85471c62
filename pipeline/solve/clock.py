"""The time limit, and Ctrl-C as an early end to it."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self, limit: float) -> None:
        self.limit, self.started, self.interrupted = limit, time.perf_counter(), False
        self._hold: tuple[float, Callable[[], bool]] | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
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

    @contextmanager
    def stopping_on_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C runs the clock out. A second one acts as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        usual = signal.getsignal(signal.SIGINT)

        def stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
