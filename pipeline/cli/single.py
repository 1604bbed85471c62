"""A single run. MLflow starts in a second process meanwhile, as that takes seconds."""

import os
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from pipeline.cli import folders
from pipeline.cli.composer import as_hydra_job, plain_config
from pipeline.cli.progress import showing_progress
from pipeline.cli.summary import print_summary
from pipeline.cli.terminal import say, warn
from pipeline.cli.worker import Worker, kill_workers
from pipeline.errors import PipelineError
from pipeline.solve.interrupts import Stop, listening
from pipeline.tracking.log import finish_run, start_run
from pipeline.tracking.record import Record, one_line
from pipeline.tracking.store import Store

EXIT_CODES = {"optimal": 0, "feasible": 0, "refused": 2, "crashed": 3, "interrupted": 130}


def run_single(composed: DictConfig) -> int:
    config = plain_config(composed)
    folder = folders.claim(composed, "run")
    folders.clear(folder)
    case = Path(config["case"]["path"] or config["case"]["name"]).name
    record = Record(config, str(folder), f"{case} {config['radiality']['name']}")
    store = Store(config["tracking"]["experiment"])

    with (
        listening() as stop,
        Worker() if config["tracking"]["enabled"] else nullcontext() as tracker,
    ):
        # On one core, MLflow's start would count in the solve's time.
        is_early = tracker and _has_spare_core()
        started = (
            tracker.start(_plainly, start_run, store, record) if tracker and is_early else None
        )
        solve(record, stop, composed)
        print_summary(record)
        if tracker:
            _log(tracker, started, store, record)
    return EXIT_CODES.get("crashed" if record.failure == "crashed" else record.status, 1)


def solve(
    record: Record, stop: Stop, composed: DictConfig | None, show_progress: bool = True
) -> Record:
    """Run and save, whatever goes wrong. With `composed`, as a job of Hydra's."""

    def task() -> None:
        display = showing_progress() if show_progress else nullcontext(lambda _: None)
        with record.catching(), display as on_progress:
            from pipeline.run import run

            run(record, on_progress, stop)

    with record.catching():
        as_hydra_job(task, composed, Path(record.folder)) if composed else task()
    record.save()
    return record


def _log(tracker: Worker, started: Future | None, store: Store, record: Record) -> None:
    try:
        run_id = tracker.result(started or tracker.start(_plainly, start_run, store, record))
        tracker.result(tracker.start(_plainly, finish_run, store, run_id, record))
    except (Exception, KeyboardInterrupt) as error:
        kill_workers()
        warn(f"Not logged to MLflow; the run's files are whole. Cause: {one_line(error)}")
    else:
        if record.result:
            where = f"mlflow ui --backend-store-uri {store.uri}" if store.database else "logged"
            say(f"  {'MLflow':<11}{where}")


def _plainly(function: Callable[..., Any], *arguments: Any) -> Any:
    """MLflow's own errors would need MLflow in the process that receives them."""
    try:
        return function(*arguments)
    except Exception as error:
        raise PipelineError(one_line(error)) from None


def _has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1
