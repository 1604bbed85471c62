"""Where the jobs run. `basic` and `joblib` are a pool on this machine; all else is a cluster."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

from joblib import cpu_count, effective_n_jobs
from omegaconf import DictConfig

from pipeline.cli.arguments import literal
from pipeline.cli.composer import plain_config
from pipeline.cli.sweep.job import PRELOAD, Jobs
from pipeline.cli.worker import POLL_SECONDS, kill_workers, start_importing
from pipeline.solve.interrupts import Stop
from pipeline.tracking.record import Record

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Share(NamedTuple):
    threads: int | None  # for each job; None where jobs run one by one
    at_once: int
    is_cluster: bool = True


def share_of(launcher: DictConfig, jobs: int) -> Share:
    cores = cpu_count()
    match launcher._target_.rpartition(".")[2]:
        case "BasicLauncher":
            return Share(None, 1, is_cluster=False)
        case "JoblibLauncher":
            at_once = min(effective_n_jobs(launcher.n_jobs), jobs)
            return Share(max(cores // at_once, 1), at_once, is_cluster=False)
        case "RayLauncher":
            return Share(max(int(launcher.ray.remote.get("num_cpus", 1)), 1), jobs)
        case "LocalLauncher":  # submitit's, which starts all that it is given
            threads = launcher.cpus_per_task or 1
            return Share(threads, max(cores // threads, 1))
        case _:
            return Share(launcher.get("cpus_per_task") or 1, jobs)


def limit_threads(threads: int | None) -> None:
    """Of the numerical libraries, in the processes that start from now on."""
    if threads:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))


def prepare_here(share: Share) -> None:
    limit_threads(share.threads)
    start_importing(PRELOAD)


def run_here(
    jobs: Jobs, configs: Sequence[DictConfig], folder: Path, at_once: int, stop: Stop
) -> Iterator[Record | None]:
    """Each thread looks after one job's process at a time."""

    def run(number: int, composed: DictConfig) -> Record | None:
        composed.hydra.job.num, composed.hydra.job.id = number, str(number)
        composed.hydra.sweep.dir = literal(str(folder))
        own = folder / str(composed.hydra.sweep.subdir)
        return jobs.run(number, plain_config(composed), own, stop, composed)

    with ThreadPoolExecutor(at_once) as pool:
        futures = [pool.submit(run, *job) for job in enumerate(configs)]
        try:
            while wait(futures, POLL_SECONDS).not_done:  # Windows hears no Ctrl-C in a long wait
                pass
        except KeyboardInterrupt:
            kill_workers()
            raise
    return (future.result() for future in futures)
