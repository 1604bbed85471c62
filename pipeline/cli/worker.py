"""A process that runs functions for this one, out of reach of the terminal's Ctrl-C."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any

from pipeline.tracking.record import one_line

START_METHOD = "spawn" if sys.platform == "win32" else "forkserver"
# By default the garbage collector runs so often that it takes a fifth of the imports' time.
COLLECT_AFTER = 100_000  # new objects


class WorkerError(Exception):
    """The function failed, or the process died."""


class Worker:
    def __init__(self, preload: Sequence[str] = ()) -> None:
        """The first worker's `preload` is imported once, and later workers start with it."""
        # Inside a joblib worker the default is a method that a new process would not know.
        multiprocessing.set_start_method(START_METHOD, force=True)
        if START_METHOD == "forkserver":
            multiprocessing.set_forkserver_preload(list(preload))
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.Process(target=_serve, args=(theirs,))
        _start_deaf(self._process)
        theirs.close()

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._pipe.send((function, arguments))

    def is_done(self, wait: float) -> bool:
        return self._pipe.poll(wait)

    def result(self) -> Any:
        try:
            value = self._pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            raise WorkerError(f"its process died with exit code {self._process.exitcode}") from None
        if isinstance(value, WorkerError):
            raise value
        return value

    def interrupt(self) -> None:
        if self._process.pid and self._process.is_alive():
            os.kill(self._process.pid, signal.SIGINT)


def _start_deaf(process: multiprocessing.Process) -> None:
    """A new process inherits an ignored signal, so Ctrl-C cannot break its imports."""
    if threading.current_thread() is not threading.main_thread():
        return process.start()
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        if START_METHOD == "forkserver":
            from multiprocessing import forkserver

            forkserver.ensure_running()
            signal.signal(signal.SIGINT, usual)  # the next line waits for the preload
        process.start()
    finally:
        signal.signal(signal.SIGINT, usual)


def _serve(pipe: Connection) -> None:
    if sys.platform != "win32":
        os.setpgrp()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # Ray blocks it
    gc.set_threshold(COLLECT_AFTER)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        try:
            function, arguments = pipe.recv()
        except (EOFError, OSError):
            return
        try:
            pipe.send(function(*arguments))
        except Exception as error:
            pipe.send(WorkerError(one_line(error)))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
