"""Ctrl-C and SIGTERM, sent to real commands."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from pipeline.tracking import search


@pytest.fixture
def interrupt(python, store):
    """Run a command until its solves wait, signal it, and return its exit code and its output."""

    def run(send, *arguments, solves=1):
        common = ["--config-dir", "own", "case=119", "solver=highs", "report=false"]
        command = [sys.executable, "-m", "pipeline", *common, *arguments]
        command.append(f"tracking.experiment={store.experiment}")
        with subprocess.Popen(command, stdout=-1, stderr=-2, text=True, process_group=0) as process:
            while len(list(Path().glob("waiting-*"))) < solves and process.poll() is None:
                time.sleep(0.05)
            workers = psutil.Process(process.pid).children(recursive=True)
            send(process.pid)
            output = process.communicate(timeout=300)[0]
        alive = psutil.wait_procs(workers, timeout=5)[1]
        assert [one for one in alive if one.status() != psutil.STATUS_ZOMBIE] == []
        assert "Traceback" not in output
        return process.returncode, output

    return run


def once(kill, number):
    def send(pid):
        kill(pid, number)
        time.sleep(0.5)
        Path("go").touch()

    return send


def logged(store):
    runs = store.client.search_runs([store.experiment_id])
    return sorted((run.data.tags.get("status", "sweep"), run.info.status) for run in runs)


def test_sigterm_to_every_process_keeps_the_answer_and_closes_the_run(interrupt, store):
    code, _ = interrupt(once(os.killpg, signal.SIGTERM), "radiality=waits", "hydra.run.dir=run")
    result = json.loads(Path("run/result.json").read_text())
    assert (code, result["status"], result["interrupted"]) == (0, "feasible", True)
    assert logged(store) == [("feasible", "FINISHED")]


@pytest.mark.parametrize(
    ("kill", "number", "launcher"),
    [(os.killpg, signal.SIGINT, "basic"), (os.kill, signal.SIGTERM, "submitit_local")],
    ids=["ctrl-c", "sigterm"],
)
def test_a_sweep_stops_and_its_running_job_keeps_its_answer(
    interrupt, store, kill, number, launcher
):
    sweep = ["-m", "radiality=waits,dual", f"hydra/launcher={launcher}"]
    one_at_once = [f"hydra.launcher.cpus_per_task={os.cpu_count()}"] * (launcher != "basic")
    code, output = interrupt(once(kill, number), *sweep, *one_at_once)
    assert (code, logged(store)) == (130, [("feasible", "FINISHED"), ("sweep", "KILLED")])
    assert "1 feasible, 1 not run" in output
    assert not search.finished_runs(store)


def test_a_second_ctrl_c_aborts_and_leaves_no_worker_and_no_open_run(interrupt, store):
    def twice(pid):
        for _ in range(2):
            os.kill(pid, signal.SIGINT)
            time.sleep(0.5)

    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    code, _ = interrupt(twice, "-m", "radiality=waits", "solver.seed=0,1,2", *launcher, solves=2)
    assert (code, logged(store)) == (130, [("killed", "KILLED")] * 2 + [("sweep", "KILLED")])
