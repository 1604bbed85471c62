import errno
from pathlib import Path

import pytest

from pipeline import PipelineError
from pipeline.tracking import log
from pipeline.tracking.store import Store

EIGHT_AT_ONCE = """
import multiprocessing, os, pathlib, psutil
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_LOGGING_LEVEL="ERROR")
import mlflow.store.tracking.sqlalchemy_store
from pipeline.tracking import log, record, store

def replace_as_windows_does(draft, target, replace=pathlib.Path.replace):
    assert str(draft.resolve()) not in [file.path for file in psutil.Process().open_files()]
    return replace(draft, target)

pathlib.Path.replace = replace_as_windows_does

def job(barrier, number):
    one = record.Record({}, f"job{number}", str(number), failure="refused")
    barrier.wait()
    log.finish_run(store.Store(), log.start_run(store.Store(), one), one)

context = multiprocessing.get_context("fork")
barrier = context.Barrier(8)
jobs = [context.Process(target=job, args=(barrier, number)) for number in range(8)]
[one.start() for one in jobs], [one.join() for one in jobs]
"""


def test_eight_jobs_at_once_on_a_new_store_whose_draft_nobody_holds_open(python, scratch):
    done = python("-c", EIGHT_AT_ONCE)
    assert done.stderr == ""
    store = Store(uri=f"sqlite:///{scratch}/outputs/mlflow.db")
    names = [run.info.run_name for run in store.client.search_runs([store.experiment_id])]
    assert sorted(names) == list("01234567")


def test_a_deleted_experiment_gets_a_remedy(store):
    number = store.client.create_experiment(store.experiment)
    store.client.delete_experiment(number)
    with pytest.raises(PipelineError, match=f"tracking.experiment=NAME.*restore .*{number}"):
        log.start_sweep(store, "sweep", None, Path())


def test_a_full_disk_leaves_no_cut_off_artifact(store, monkeypatch):
    def cut_off(_, run_id, path):
        folder = store.artifacts / run_id / "artifacts"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text("{")
        raise OSError(errno.ENOSPC, "No space left on device")

    run = log.start_sweep(store, "sweep", None, Path())
    Path("run.json").write_text("{}")
    monkeypatch.setattr(type(store.client), "log_artifact", cut_off)
    with pytest.raises(OSError, match="No space"):
        log.log_files(store, run, [Path("run.json")])
    assert store.client.list_artifacts(run) == []
