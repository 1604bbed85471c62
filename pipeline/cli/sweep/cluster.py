"""Jobs through one of Hydra's launchers, such as Ray or submitit.

They may run on other machines, where no signal reaches. A file in the sweep's folder stops them.
"""

import os
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from filelock import FileLock
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from pipeline.cli.composer import Callbacks, plain_config
from pipeline.cli.summary import job_line
from pipeline.cli.sweep.job import Jobs
from pipeline.cli.sweep.launchers import limit_threads
from pipeline.cli.terminal import say, warn
from pipeline.cli.worker import POLL_SECONDS
from pipeline.solve.interrupts import Stop, listening
from pipeline.tracking.record import RECORD_FILE, Record, one_line

LAUNCHES = 3  # of a batch, where the launcher itself fails


@dataclass
class Task:
    """What the launcher calls for each job."""

    jobs: Jobs
    stop_file: Path
    import_paths: list[str]
    cwd: Path = field(default_factory=Path.cwd)

    def __call__(self, composed: DictConfig) -> Record | None:
        hydra = HydraConfig.get()
        number, folder = hydra.job.num, Path(hydra.runtime.output_dir)
        with suppress(OSError):
            os.chdir(self.cwd)
        sys.path.extend(path for path in self.import_paths if path not in sys.path)
        limit_threads(self.jobs.threads)
        # After a launcher's failure a job is handed out again, perhaps while it still runs.
        with listening() as signalled, FileLock(folder / ".lock"):
            if (earlier := self.jobs.saved(folder)) and earlier.name == self.jobs.names[number]:
                return earlier
            config = plain_config(composed)
            return self.jobs.run(
                number, config, folder, lambda: signalled() or self.stop_file.exists(), None
            )


def run_on_cluster(
    task: Task, composed: DictConfig, overrides: Sequence[list[str]], at_once: int, stop: Stop
) -> Iterable[Record]:
    settings, names = composed.hydra.launcher, task.jobs.names
    if settings._target_.endswith(".RayLauncher"):
        _keep_ray_private(settings.ray.init)
    context = HydraContext(GlobalHydra.instance().config_loader(), cast(Any, Callbacks(composed)))
    launcher = Plugins.instance().instantiate_launcher(context, task, composed)
    threading.Thread(target=_pass_on, args=(stop, task.stop_file), daemon=True).start()
    records: dict[str, Record] = {}
    for first in range(0, len(names), at_once):
        for _ in range(LAUNCHES):
            left = [
                n for n in range(len(names))[first : first + at_once] if names[n] not in records
            ]
            if not left or stop():
                break
            try:
                returns = launcher.launch(overrides[left[0] : left[-1] + 1], left[0])
                found = [job.return_value for job in returns]
            except Exception as error:
                if not stop():
                    warn(f"The launcher failed: {one_line(error)}")
                saved = task.stop_file.parent.rglob(RECORD_FILE)
                found = [task.jobs.saved(path.parent) for path in saved]
            for record in (one for one in found if one and one.name not in records):
                records[record.name] = record
                if "submitit" in settings._target_:
                    say(job_line(record))  # the job's own output went to submitit's log files
    return records.values()


def _pass_on(stop: Stop, stop_file: Path) -> None:
    while not stop():
        time.sleep(POLL_SECONDS)
    stop_file.touch()


def _keep_ray_private(init: DictConfig) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    os.environ.setdefault("RAY_DEDUP_LOGS", "0")
    if init.get("address") or os.environ.get("RAY_ADDRESS"):
        return
    # Despite its name, this keeps a local Ray on the loopback interface on any system.
    os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    if not init.get("include_dashboard") and os.environ["RAY_USAGE_STATS_ENABLED"] == "0":
        # Even with statistics and dashboard off, Ray's API server asks the metadata addresses of
        # three clouds where it runs. Jobs do not need that server, and no option leaves it out.
        from ray._private.node import Node

        Node.start_api_server = lambda *_, **__: None  # type: ignore[method-assign]
