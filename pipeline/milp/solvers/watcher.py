"""HiGHS in a thread of its own, since it does not call back during a long LP."""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from time import monotonic
from typing import Any

import highspy
import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.solvers.request import SolverError

POLL_SECONDS, GRACE_SECONDS = 0.02, 2.0


def run_watched(
    highs: highspy.Highs, on_solution: Callable[[Floats], object], on_bound: Callable[[float], bool]
) -> bool:
    """Returns whether it ended. One that is slow to stop is left to end at its next call back."""
    solutions: SimpleQueue[Floats] = SimpleQueue()
    failures: list[Exception] = []
    bound, stop_by = -np.inf, np.inf

    def watch(event: Any) -> None:
        nonlocal bound
        bound = event.data_out.mip_dual_bound
        event.data_in.user_interrupt = stop_by < np.inf

    def run() -> None:
        try:
            highs.run()
        except Exception as error:
            failures.append(error)
        highspy.Highs.resetGlobalScheduler(False)  # ends this thread's pool of workers

    highs.cbMipInterrupt.subscribe(watch)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: solutions.put(np.array(event.data_out.mip_solution))
    )
    thread = Thread(target=run, daemon=True)
    thread.start()
    try:
        while True:
            thread.join(POLL_SECONDS)
            has_ended = not thread.is_alive()
            while not solutions.empty():
                on_solution(solutions.get())
            if failures:
                raise SolverError(f"HiGHS failed: {failures[0]!r}.")
            if has_ended or monotonic() > stop_by:
                return has_ended
            if on_bound(bound):
                stop_by = min(stop_by, monotonic() + GRACE_SECONDS)
    finally:
        stop_by = 0
