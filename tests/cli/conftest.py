import os
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from pipeline.tracking.store import Store

FORMULATIONS = '''
import multiprocessing, os, signal, time
from pathlib import Path

from pipeline.radiality.parent import parent


def mine(model, graph, arcs, word):
    Path("word.txt").write_text(word)
    parent(model, graph, arcs)


def broken(model, graph, arcs):
    raise RuntimeError("[bold]a bug[/]")


def killed(model, graph, arcs):
    os.kill(os.getpid(), signal.SIGKILL)


def kills_worker(model, graph, arcs):
    """Once, the launcher's worker that looks after this job."""
    if not Path("done").exists():
        Path("done").touch()
        os.kill(multiprocessing.parent_process().pid, signal.SIGKILL)
        time.sleep(60)
    parent(model, graph, arcs)


def ctrl_c(model, graph, arcs):
    """Press Ctrl-C at the command, and go on once the solve has heard of it."""
    listening = signal.getsignal(signal.SIGINT)
    os.kill((multiprocessing.parent_process() or multiprocessing.current_process()).pid, 2)
    while signal.getsignal(signal.SIGINT) is listening:
        time.sleep(0.01)
    parent(model, graph, arcs)
'''


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty current folder, with a user's own formulations in `own/`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for variable in ("MLFLOW_TRACKING_URI", "PIPELINE_CASE_PATH", "RAY_ADDRESS"):
        monkeypatch.delenv(variable, raising=False)
    group = tmp_path / "own" / "radiality"
    group.mkdir(parents=True)
    (group.parent / "own_formulations.py").write_text(FORMULATIONS)
    for name in ("mine", "broken", "killed", "kills_worker", "ctrl_c", "absent"):
        keywords = "word: hello\n" * (name == "mine")
        (group / f"{name}.yaml").write_text(f"_target_: own_formulations.{name}\n{keywords}")
    return tmp_path


@pytest.fixture(scope="session")
def store_uri(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('store')}/mlflow.db"


@pytest.fixture
def store(scratch, store_uri, monkeypatch):
    """An experiment for this test, in a store that the tests share as it is slow to create."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store_uri)
    return Store(f"{scratch.name}'s runs")


@pytest.fixture
def python(scratch):
    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(Path(pipeline.__file__).parents[1])}
        return subprocess.run(
            [sys.executable, *arguments],
            env=environment,
            capture_output=True,
            text=True,
            timeout=600,
        )

    return run
