"""Ctrl-C and SIGTERM as a request to stop, which the work answers when it can."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

Stop = Callable[[], bool]  # whether to stop
SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def listening(signals: Sequence[int] = SIGNALS) -> Iterator[Stop]:
    """A second Ctrl-C aborts. SIGTERM never does, as it often arrives twice."""
    heard: list[int] = []

    def hear(number: int, _: object) -> None:
        if number == signal.SIGINT and number in heard:
            raise KeyboardInterrupt
        heard.append(number)

    can_listen = threading.current_thread() is threading.main_thread()
    usual = {number: signal.signal(number, hear) for number in signals if can_listen}
    try:
        yield lambda: bool(heard)
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
