"""One job of a sweep, wherever it runs.

The solve gets a process of its own. So its peak memory is its own, MLflow is no part of its time,
and where it is killed, that is logged.
"""

from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from pipeline.cli import folders
from pipeline.cli.single import solve
from pipeline.cli.summary import job_line
from pipeline.cli.terminal import say, warn
from pipeline.cli.worker import Worker, is_stopping
from pipeline.solve.interrupts import Stop
from pipeline.tracking.log import finish_run, start_run
from pipeline.tracking.record import RECORD_FILE, Config, Record
from pipeline.tracking.store import Store

PRELOAD = (__name__, "pipeline.run", "pipeline.models.distflow", "pipeline.milp.solvers.highs")


@dataclass(frozen=True)
class Jobs:
    """The jobs that a sweep has to run, by number."""

    sweep: str
    names: list[str]
    threads: int | None  # for each; None where they run one by one
    store: Store
    parent: str | None  # the sweep's MLflow run, where it is logged

    def run(
        self, number: int, config: Config, folder: Path, stop: Stop, composed: DictConfig | None
    ) -> Record | None:
        """`composed` is None where one of Hydra's launchers has started the job."""
        if stop():
            return None
        folders.clear(folder)
        record, run_id = Record(config, str(folder), self.names[number], self.sweep), None
        if self.parent:
            with record.attempt("Not logged to MLflow"):
                run_id = start_run(self.store, record, self.parent)
        if config["solver"]["threads"] is None:
            config["solver"]["threads"] = self.threads
        try:
            with Worker(PRELOAD) as worker:
                solving = worker.start(solve, record, is_stopping, composed, self.threads is None)
                record = worker.result(solving, stop)
        except (BrokenExecutor, EOFError, OSError):
            record = self.saved(folder) or record
            record.failure, record.error = (
                "killed",
                "The job's process was killed or ran out of memory.",
            )
            record.save()
        if run_id:
            with record.attempt("Not logged to MLflow"):
                finish_run(self.store, run_id, record)
        say(f"[{number + 1}/{len(self.names)}] {job_line(record)}")
        for warning in record.warnings:
            warn(warning)
        return record

    def saved(self, folder: Path) -> Record | None:
        """What a job of this sweep left in the folder."""
        try:
            record = Record.load(folder / RECORD_FILE)
        except (OSError, ValueError):
            return None
        return record if record.sweep == self.sweep else None
