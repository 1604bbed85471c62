import gc
import logging
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from pipeline.cli.worker import COLLECT_AFTER
from pipeline.solve.enumeration import Enumeration
from pipeline.solve.local import LocalSearch
from pipeline.solve.shedding import Restoration
from pipeline.tracking.store import Store

pytest.register_assert_rewrite("feeders", "harsh")
gc.set_threshold(COLLECT_AFTER)


@pytest.fixture
def solver_alone(monkeypatch):
    """Branch exchange finds most small optima itself, which would hide a wrong bound."""
    monkeypatch.setattr(LocalSearch, "improve", lambda self, tree: tree)
    monkeypatch.setattr(Restoration, "improve", lambda self, tree: tree)
    monkeypatch.setattr(Enumeration, "fits", lambda self, seconds: False)
    monkeypatch.setattr(LocalSearch, "explore", lambda self, tree, seconds: None)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty current folder, with a user's own formulations in `own/`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(logging.root, "handlers", [*logging.root.handlers])  # --info adds one
    for variable in ("MLFLOW_TRACKING_URI", "PIPELINE_CASE_PATH", "RAY_ADDRESS"):
        monkeypatch.delenv(variable, raising=False)
    group = tmp_path / "own" / "radiality"
    group.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("own_formulations.py"), group.parent)
    for name in ("mine", "broken", "killed", "waits", "absent"):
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
def python(scratch, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(pipeline.__file__).parents[1]))

    def run(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            capture_output=True,
            text=True,
            timeout=600,
        )

    return run
