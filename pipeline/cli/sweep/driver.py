"""A sweep: hand the jobs to a Hydra launcher, then compare what came back.

This takes the place of Hydra's sweeper, which runs only full grids and stops at the first bad job.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from hydra.core.plugins import Plugins
from omegaconf import DictConfig, OmegaConf

from pipeline.cli import folders, launchers
from pipeline.cli.arguments import Grid
from pipeline.cli.comparing import show_comparison
from pipeline.cli.composer import Composer, plain_config
from pipeline.cli.summary import job_line
from pipeline.cli.sweep.grid import Job, list_jobs
from pipeline.cli.sweep.job import Task
from pipeline.cli.terminal import say, warn
from pipeline.errors import PipelineError
from pipeline.tracking import log, search
from pipeline.tracking.record import RECORD_FILE, Config, Record, one_line, settings_hash
from pipeline.tracking.store import Store

LAUNCHES = 3  # of a batch, where the launcher itself fails


class Sweep:
    def __init__(self, composer: Composer, composed: DictConfig, grid: Grid) -> None:
        if not composed.hydra.sweeper._target_.endswith(".BasicSweeper"):
            raise PipelineError("Only grids are swept. Leave hydra/sweeper at its default.")
        self.composer, self.composed = composer, composed
        self.jobs = list_jobs(composer, composed, grid)
        self.study: str | None = composed.hydra.runtime.choices.get("experiment")
        swept = " x ".join(key for key, settings in grid.items() if len(settings) > 1)
        self.title = self.study or (f"sweep over {swept}" if swept else "sweep")
        self.folder = folders.claim(composed, "sweep")
        self.id = uuid4().hex
        self.store = Store(composed.tracking.experiment)
        self.parent: str | None = None
        self.records: dict[str, Record] = {}

    def run(self) -> int:
        say(f"{self.title}: {len(self.jobs)} job(s) in {folders.short(self.folder)}")
        OmegaConf.save(self.composed, self.folder / "multirun.yaml")
        if self.composed.tracking.enabled:
            with _tracking():
                self.parent = log.start_sweep(self.store, self.title, self.study, self.folder)
        stop_file, stopped = self.folder / f".stop-{self.id}", True
        try:
            configs = self._compose_jobs()
            if self.composed.resume:
                self._adopt_finished(configs)
            self._launch([name for name in configs if name not in self.records], stop_file)
            stopped = stop_file.exists()
        finally:
            failed = not all(
                name in self.records and self.records[name].result for name in self.jobs
            )
            if self.parent:
                status = "KILLED" if stopped else "FAILED" if failed else "FINISHED"
                with _tracking():
                    log.finish_sweep(self.store, self.parent, status)
        self._conclude(stopped)
        return 130 if stopped else int(failed)

    def _compose_jobs(self) -> dict[str, Config]:
        """The configs of the jobs that have one. The others are logged as failed."""
        configs = {}
        for number, (name, job) in enumerate(self.jobs.items()):
            try:
                composed = self.composer.compose(job.values())
                configs[name] = plain_config(composed)
            except PipelineError as error:
                self._refuse(name, job, self.folder / f"refused-{number}", error)
        return configs

    def _refuse(self, name: str, job: Job, folder: Path, error: PipelineError) -> None:
        typed = {key: setting.label.partition("=")[2] for key, setting in job.items()}
        typed.pop("experiment", None)
        record = Record(typed, str(folder), name, self.id, failure="refused", error=str(error))
        folder.mkdir(exist_ok=True)
        record.save()
        self.records[name] = record
        say(job_line(record))
        if self.parent:
            with _tracking():
                log.finish_run(self.store, log.start_run(self.store, record, self.parent), record)

    def _adopt_finished(self, configs: dict[str, Config]) -> None:
        if not self.parent:
            warn("resume=true looks finished jobs up in MLflow. Without it, every job runs.")
            return
        from pipeline.study.inputs import network_of
        from pipeline.tracking.facts import case_hash

        before = len(self.records)
        with _tracking():
            finished = search.finished_runs(self.store)
            for name, config in configs.items():
                with suppress(PipelineError):  # the job itself will say what is wrong
                    key = settings_hash(config), case_hash(network_of(config), config["scenarios"])
                    if key in finished and (record := search.record_of(self.store, finished[key])):
                        log.adopt(self.store, self.parent, finished[key].info.run_id)
                        self.records[name] = record
        say(f"Skipped {len(self.records) - before} finished job(s).")

    def _launch(self, names: list[str], stop_file: Path) -> None:
        if not names:
            return
        launchers.prepare(self.composed.hydra.launcher)
        threads, batch = launchers.share_of(self.composed.hydra.launcher, len(names))
        paths = self.composer.import_paths
        task = Task(self.id, names, stop_file, threads, self.store, self.parent, Path.cwd(), paths)
        launcher = Plugins.instance().instantiate_launcher(
            self.composer.context(self.composed), task, self.composed
        )
        task.stop_on_interrupt()
        for first in range(0, len(names), batch):
            for _ in range(LAUNCHES):
                numbers = range(first, min(first + batch, len(names)))
                left = [number for number in numbers if names[number] not in self.records]
                if not left or stop_file.exists():
                    break
                jobs = [self.jobs[name].values() for name in names[left[0] : left[-1] + 1]]
                overrides = [[setting.override for setting in job] for job in jobs]
                try:
                    returns = launcher.launch(overrides, left[0])
                    self._keep([job.return_value for job in returns])
                except Exception as error:
                    if not stop_file.exists():
                        warn(f"The launcher failed: {one_line(error)}")
                    self._keep(map(Record.load, self.folder.rglob(RECORD_FILE)))

    def _keep(self, records: Iterable[Record | None]) -> None:
        for record in records:
            if record and record.sweep == self.id and record.name not in self.records:
                self.records[record.name] = record
                if "submitit" in self.composed.hydra.launcher._target_:
                    say(job_line(record))  # the job's own output went to submitit's log files

    def _conclude(self, stopped: bool) -> None:
        records = [self.records[name] for name in self.jobs if name in self.records]
        if any(record.result for record in records):
            files = show_comparison(records, self.title, self.study, self.folder)
            if self.parent:
                with _tracking():
                    log.log_files(self.store, self.parent, files)
        counts = Counter(record.status for record in records)
        counts["not run"] = len(self.jobs) - len(records)
        tally = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
        say(f"{'Stopped. ' * stopped}Jobs: {tally}.")
        if stopped and self.parent:
            say("Add resume=true to the same command to run the rest.")


@contextmanager
def _tracking() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warn(f"Not logged to MLflow; the sweep's files are whole. Cause: {one_line(error)}")
