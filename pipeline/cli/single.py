"""A single run. MLflow starts in a second process meanwhile, as that takes seconds."""

import os
from contextlib import ExitStack, nullcontext
from pathlib import Path

from hydra.core.utils import run_job
from omegaconf import DictConfig

from pipeline.cli import folders
from pipeline.cli.composer import Composer, plain_config
from pipeline.cli.progress import showing_progress
from pipeline.cli.summary import print_summary
from pipeline.cli.terminal import say, warn
from pipeline.cli.worker import Worker, WorkerError
from pipeline.tracking.log import finish_run, start_run
from pipeline.tracking.record import Record, one_line
from pipeline.tracking.store import Store

EXIT_CODES = {"optimal": 0, "feasible": 0, "refused": 2, "crashed": 3, "interrupted": 130}


def run_single(composer: Composer, composed: DictConfig) -> int:
    config = plain_config(composed)
    folder = folders.claim(composed, "run")
    folders.clear(folder)
    case = Path(config["case"]["path"] or config["case"]["name"]).name
    record = Record(config, str(folder), f"{case} {config['radiality']['name']}")
    store = Store(config["tracking"]["experiment"])

    with ExitStack() as stack:
        tracker = stack.enter_context(Worker()) if config["tracking"]["enabled"] else None
        early = _has_spare_core()  # else MLflow's start would count in the solve's time
        if tracker and early:
            tracker.submit(start_run, store, record)
        composed.hydra.job.chdir = False
        with record.catching():
            context = composer.context(composed)
            job = run_job(lambda _: solve(record), composed, "hydra.run.dir", None, context)
            _ = job.return_value
        record.save()
        print_summary(record)
        if tracker:
            if not early:
                tracker.submit(start_run, store, record)
            _log(tracker, store, record)
    return EXIT_CODES.get(record.status, 1)


def solve(record: Record, show_progress: bool = True) -> None:
    display = showing_progress() if show_progress else nullcontext(lambda _: None)
    with record.catching(), display as on_progress:
        from pipeline.run import run

        run(record, on_progress)


def _log(tracker: Worker, store: Store, record: Record) -> None:
    try:
        tracker.submit(finish_run, store, tracker.result(), record)
        tracker.result()
    except (WorkerError, OSError, KeyboardInterrupt) as error:
        warn(f"Not logged to MLflow; the run's files are whole. Cause: {one_line(error)}")
    else:
        if record.result:
            where = f"mlflow ui --backend-store-uri {store.uri}" if store.database else "logged"
            say(f"  {'MLflow':<11}{where}")


def _has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1
