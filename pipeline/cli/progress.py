"""Live progress: one line that is redrawn in a terminal, and a line now and then in a pipe."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.live import Live

from pipeline.cli.terminal import console, text

PIPE_INTERVAL = 5.0  # seconds


@contextmanager
def showing_progress() -> Iterator[Callable[[Any], None]]:
    """Give the `on_progress` of a solve. The clock runs on between its calls."""
    started = time.perf_counter()
    figures = "no answer yet"

    def update(progress: Any) -> None:
        nonlocal figures
        best = "none yet" if progress.objective_kw is None else f"{progress.objective_kw:.2f} kW"
        bound = "none yet" if progress.bound_kw is None else f"{progress.bound_kw:.2f} kW"
        gap = "-" if progress.gap is None else f"{progress.gap:.2%}"
        figures = f"best {best}   bound {bound}   gap {gap}"

    def line() -> Any:
        return text(f"{time.perf_counter() - started:6.1f} s   {figures}", "cyan")

    screen = console(stderr=True)
    if screen.is_interactive:
        live = Live(get_renderable=line, console=screen, transient=True, redirect_stdout=False)
        with live:
            yield update
        return

    done = threading.Event()

    def report() -> None:
        while not done.wait(PIPE_INTERVAL):
            screen.print(line())

    threading.Thread(target=report, daemon=True).start()
    try:
        yield update
    finally:
        done.set()
