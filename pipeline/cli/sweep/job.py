"""What a launcher runs for each job of a sweep.

The solve gets a process of its own. So its peak memory is its own, MLflow is no part of its time,
and where it is killed the launcher's worker lives to log that.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from pipeline.cli import folders
from pipeline.cli.composer import plain_config
from pipeline.cli.single import solve
from pipeline.cli.summary import job_line
from pipeline.cli.terminal import say, warn
from pipeline.cli.worker import Worker, WorkerError
from pipeline.tracking.log import finish_run, start_run
from pipeline.tracking.record import RECORD_FILE, Record
from pipeline.tracking.store import Store

PRELOAD = ("pipeline.cli.sweep.job", "pipeline.run", "pipeline.models.distflow", "highspy")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
POLL_SECONDS = 0.2


@dataclass
class Task:
    sweep: str
    names: list[str]
    stop_file: Path  # its presence ends the sweep, on every machine that sees the folder
    threads: int | None
    store: Store
    parent: str | None  # None where nothing is logged
    cwd: Path
    import_paths: list[str]

    def __call__(self, composed: DictConfig) -> Record | None:
        self.stop_on_interrupt()
        hydra = HydraConfig.get()
        folder, name = Path(hydra.runtime.output_dir), self.names[hydra.job.num]
        config = plain_config(composed)
        self._enter_environment()
        # After a launcher's failure a job is handed out again, perhaps while it still runs.
        with FileLock(folder / ".lock"):
            if (earlier := self._saved(folder)) and earlier.name == name:
                return earlier
            if self.stop_file.exists():
                return None
            folders.clear(folder)
            record = self._run(Record(config, str(folder), name, self.sweep))
        say(f"[{hydra.job.num + 1}/{len(self.names)}] {job_line(record)}")
        for warning in record.warnings:
            warn(warning)
        return record

    def stop_on_interrupt(self) -> None:
        """The first Ctrl-C stops the sweep, and running jobs keep their best answers."""

        def stop(*_: object) -> None:
            self.stop_file.touch()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        if threading.current_thread() is threading.main_thread() and not self.stop_file.exists():
            signal.signal(signal.SIGINT, stop)

    def _enter_environment(self) -> None:
        with suppress(OSError):
            os.chdir(self.cwd)
        sys.path.extend(path for path in self.import_paths if path not in sys.path)
        if self.threads:
            os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(self.threads)))

    def _run(self, record: Record) -> Record:
        run_id = None
        if self.parent:
            with record.attempt("Not logged to MLflow"):
                run_id = start_run(self.store, record, self.parent)
        if record.config["solver"]["threads"] is None:
            record.config["solver"]["threads"] = self.threads
        try:
            record = self._solve_apart(record)
        except WorkerError as error:
            record = self._saved(Path(record.folder)) or record
            record.failure, record.error = "killed", f"The job was lost: {error}."
        record.save()
        if run_id:
            with record.attempt("Not logged to MLflow"):
                finish_run(self.store, run_id, record)
        return record

    def _solve_apart(self, record: Record) -> Record:
        with Worker(PRELOAD) as worker:
            worker.submit(_solve, record, self.threads is None)
            stopping = False
            while not worker.is_done(POLL_SECONDS):
                if not stopping and (stopping := self.stop_file.exists()):
                    worker.interrupt()
            return worker.result()

    def _saved(self, folder: Path) -> Record | None:
        with suppress(OSError, ValueError):
            if (record := Record.load(folder / RECORD_FILE)).sweep == self.sweep:
                return record
        return None


def _solve(record: Record, show_progress: bool) -> Record:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    solve(record, show_progress)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return record
