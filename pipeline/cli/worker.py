"""A new process for a solve, or for MLflow's slow start. It ends with its parent at the latest."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing import forkserver, resource_tracker
from typing import Any

from pipeline.solve.interrupts import SIGNALS, Stop

CONTEXT = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
# By default the garbage collector runs so often that it takes a fifth of the imports' time.
COLLECT_AFTER = 100_000  # new objects
POLL_SECONDS = 0.05

_stop_flag: Any = None  # in a worker, the byte that it shares with its parent


class Worker(ProcessPoolExecutor):
    """A pool of one, since a process that is killed takes its whole pool with it."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        """The first worker's `preload` is imported once, and later workers start with it."""
        CONTEXT.set_forkserver_preload(list(preload))
        self._flag = CONTEXT.RawValue("b")
        super().__init__(1, CONTEXT, _set_up, (self._flag,))

    def start(self, function: Callable[..., Any], *arguments: Any) -> Future:
        with _signals_blocked():
            return self.submit(function, *arguments)

    def result(self, future: Future, stop: Stop = lambda: False) -> Any:
        """Wait, and pass on a request to stop. A signal would kill the process on Windows."""
        while not future.done():
            self._flag.value |= stop()
            wait([future], POLL_SECONDS)
        return future.result()

    def __exit__(self, error: object, *_: object) -> None:
        if error is KeyboardInterrupt:
            kill_workers()
        self.shutdown()


def start_importing(preload: Sequence[str]) -> None:
    """Get ready for the workers in the background."""
    if sys.platform != "win32":
        CONTEXT.set_forkserver_preload(list(preload))
        resource_tracker.ensure_running()  # first, as its start unblocks the signals
        with _signals_blocked():
            forkserver.ensure_running()


def is_stopping() -> bool:
    """In a worker: whether its parent, or a signal, has asked it to stop."""
    return bool(_stop_flag.value)


def kill_workers() -> None:
    for process in multiprocessing.active_children():
        process.kill()


def _set_up(flag: Any) -> None:
    global _stop_flag
    _stop_flag = flag
    for number in SIGNALS:
        signal.signal(number, lambda *_: setattr(flag, "value", 1))
    _block_signals(False)
    gc.set_threshold(COLLECT_AFTER)
    threading.Thread(target=_end_with_parent, daemon=True).start()


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A new process inherits blocked signals, so Ctrl-C cannot break its imports."""
    _block_signals(True)
    try:
        yield
    finally:
        _block_signals(False)


def _block_signals(block: bool) -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK if block else signal.SIG_UNBLOCK, SIGNALS)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
