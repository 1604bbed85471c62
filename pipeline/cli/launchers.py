"""How Hydra's launchers share out the cores."""

from typing import NamedTuple

from joblib import cpu_count, effective_n_jobs
from omegaconf import DictConfig

# The user's own values win.
ENVIRONMENT = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_DEDUP_LOGS": "0"}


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


def tune(launcher: DictConfig) -> None:
    """Change the defaults that do not suit these jobs."""
    if launcher.get("batch_size") == "auto":
        launcher.batch_size = "1"  # joblib would queue long jobs behind each other after short ones
