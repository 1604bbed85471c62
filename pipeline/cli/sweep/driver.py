"""A sweep: launch the jobs, then compare what came back.

This takes the place of Hydra's sweeper, which runs only full grids and stops at the first bad job.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from omegaconf import DictConfig, OmegaConf

from pipeline.cli import folders
from pipeline.cli.arguments import Grid
from pipeline.cli.comparing import show_comparison
from pipeline.cli.composer import Composer, plain_config
from pipeline.cli.summary import job_line
from pipeline.cli.sweep import cluster, launchers
from pipeline.cli.sweep.grid import Job, list_jobs
from pipeline.cli.sweep.job import Jobs
from pipeline.cli.terminal import say, warn
from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.solve.interrupts import Stop, listening
from pipeline.tracking import log, search
from pipeline.tracking.record import Record, one_line, settings_hash
from pipeline.tracking.store import Store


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
        write_whole(OmegaConf.to_yaml(self.composed), self.folder / "multirun.yaml")
        with listening() as stop:
            share = launchers.share_of(self.composed.hydra.launcher, len(self.jobs))
            if not share.is_cluster:
                launchers.prepare_here(share)
            try:
                if self.composed.tracking.enabled:
                    with _tracking():
                        self.parent = log.start_sweep(
                            self.store, self.title, self.study, self.folder
                        )
                configs = self._compose_jobs(stop)
                if self.composed.resume:
                    self._adopt_finished(configs)
                if left := {name: one for name, one in configs.items() if name not in self.records}:
                    self.records |= {one.name: one for one in self._launch(left, stop) if one}
            finally:
                failed = sum(bool(record.result) for record in self.records.values()) < len(
                    self.jobs
                )
                if self.parent:
                    status = "KILLED" if stop() else "FAILED" if failed else "FINISHED"
                    with _tracking():
                        log.finish_sweep(self.store, self.parent, status)
            self._conclude(stop())
            return 130 if stop() else int(failed)

    def _compose_jobs(self, stop: Stop) -> dict[str, DictConfig]:
        """The configs of the jobs that have one. The others are logged as failed."""
        configs = {}
        for number, (name, job) in enumerate(self.jobs.items()):
            if stop():
                break
            try:
                configs[name] = self.composer.compose(job.values())
            except PipelineError as error:
                self._refuse(name, job, self.folder / f"refused-{number}", error)
        return configs

    def _refuse(self, name: str, job: Job, folder: Path, error: PipelineError) -> None:
        typed = {key: setting.label.partition("=")[2] for key, setting in job.items()}
        typed = {key: typed[key] for key in typed if not key.startswith(("experiment", "hydra"))}
        record = Record(typed, str(folder), name, self.id, failure="refused", error=str(error))
        folder.mkdir(exist_ok=True)
        record.save()
        self.records[name] = record
        say(job_line(record))
        if self.parent:
            with _tracking():
                log.finish_run(self.store, log.start_run(self.store, record, self.parent), record)

    def _adopt_finished(self, configs: dict[str, DictConfig]) -> None:
        if not self.parent:
            warn("resume=true looks finished jobs up in MLflow. Without it, every job runs.")
            return
        from pipeline.study.inputs import network_of
        from pipeline.study.substations import kept_branches
        from pipeline.tracking.facts import case_hash

        before = len(self.records)
        with _tracking():
            finished = search.finished_runs(self.store)
            for name, composed in configs.items():
                config = plain_config(composed)
                with suppress(PipelineError):  # the job itself will say what is wrong
                    network = network_of(config)
                    key = settings_hash(config), case_hash(network, config["scenarios"])
                    record = key in finished and search.record_of(self.store, finished[key])
                    # The first release had no `substations`, and kept none.
                    keeps = (kept_branches(network) & network.switchable.values).any()
                    if record and ("substations" in record.config or not keeps):
                        log.adopt(self.store, self.parent, finished[key].info.run_id)
                        self.records[name] = record
        say(f"Skipped {len(self.records) - before} finished job(s).")

    def _launch(self, configs: dict[str, DictConfig], stop: Stop) -> Iterable[Record | None]:
        share = launchers.share_of(self.composed.hydra.launcher, len(configs))
        jobs = Jobs(self.id, list(configs), share.threads, self.store, self.parent)
        if not share.is_cluster:
            return launchers.run_here(jobs, [*configs.values()], self.folder, share.at_once, stop)
        task = cluster.Task(jobs, self.folder / f".stop-{self.id}", self.composer.import_paths)
        overrides = [list(composed.hydra.overrides.task) for composed in configs.values()]
        return cluster.run_on_cluster(task, self.composed, overrides, share.at_once, stop)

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
