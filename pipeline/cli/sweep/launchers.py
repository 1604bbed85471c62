"""How Hydra's launchers are set up, and how they share out the cores."""

import os
from typing import NamedTuple

from joblib import cpu_count, effective_n_jobs
from omegaconf import DictConfig


class Share(NamedTuple):
    threads: int | None  # for each job; None where jobs run one by one
    batch: int  # the most jobs to hand over at once


def share_of(launcher: DictConfig, jobs: int) -> Share:
    cores = cpu_count()
    match launcher._target_.rpartition(".")[2]:
        case "BasicLauncher":
            return Share(None, 1)
        case "JoblibLauncher":
            return Share(max(cores // min(effective_n_jobs(launcher.n_jobs), jobs), 1), jobs)
        case "RayLauncher":
            return Share(max(int(launcher.ray.remote.get("num_cpus", 1)), 1), jobs)
        case "LocalLauncher":  # submitit's, which starts all that it is given
            threads = launcher.cpus_per_task or 1
            return Share(threads, max(cores // threads, 1))
        case _:
            return Share(launcher.get("cpus_per_task") or 1, jobs)


def prepare(launcher: DictConfig) -> None:
    """Change the defaults that do not suit these jobs. The user's own choices win."""
    if launcher.get("batch_size") == "auto":
        launcher.batch_size = "1"  # joblib would queue long jobs behind each other after short ones
    if launcher._target_.endswith(".RayLauncher"):
        _keep_ray_private(launcher.ray.init)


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
