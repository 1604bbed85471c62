import csv
from importlib.util import find_spec
from pathlib import Path

import pytest

from pipeline.cli import comparing
from pipeline.errors import PipelineError
from pipeline.tracking import search


@pytest.fixture
def sweep(python, store):
    def run(*arguments):
        common = ["case=14", "solver=highs", "report=false", "hydra.sweep.dir=sweep"]
        experiment = f"tracking.experiment={store.experiment}"
        return python(
            "-m", "pipeline", "-m", "--config-dir", "own", experiment, *common, *arguments
        )

    return run


def logged(store, kind="run"):
    return store.client.search_runs([store.experiment_id], f"tags.kind = '{kind}'")


def statuses(store):
    return sorted((run.info.run_name, run.data.tags["status"]) for run in logged(store))


def table(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_bad_jobs_leave_the_rest_whole_and_resume_runs_only_the_rest(sweep, store):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    done = sweep("radiality=dul,killed,broken,dual", *launcher)
    assert done.returncode == 1, done.stderr
    assert statuses(store) == [
        ("radiality=broken", "crashed"),
        ("radiality=dual", "optimal"),
        ("radiality=dul", "refused"),
        ("radiality=killed", "killed"),
    ]
    [parent] = logged(store, "sweep")
    assert {run.data.tags["mlflow.parentRunId"] for run in logged(store)} == {parent.info.run_id}
    files = {file.path for file in store.client.list_artifacts(parent.info.run_id)}
    assert {"comparison.html", "comparison.csv", "comparison.tex", "failures.csv"} <= files

    done = sweep("radiality=parent,dual", "resume=true", "hydra.sweep.dir=again")
    assert done.returncode == 0, done.stderr
    assert "Skipped 1 finished" in done.stdout
    assert len(logged(store)) == 5
    assert comparing.main(["--output", "compared"]) == 0
    assert [row["Loss kW"] for row in table("compared/comparison.csv")] == ["468.33"] * 2

    chosen = search.select(store, None, store.experiment, "tags.case = '14'")
    assert len(chosen.runs) == 2
    with pytest.raises(PipelineError, match="no sweep or experiment"):
        search.select(store, None, "x' or 'y", None)


def test_an_experiment_needs_no_flag_and_prints_its_table(python):
    done = python(
        "-m", "pipeline", "+experiment=budget", "max_switchings=0,2", "tracking.enabled=false"
    )
    assert done.returncode == 0, done.stderr
    [path] = Path().glob("outputs/*/*/budget.csv")
    assert [row["Loss kW"] for row in table(path)] == ["202.68", "153.49"]
    assert "Most switchings" in done.stdout


@pytest.mark.parametrize(("extra", "launcher"), [("ray", "ray"), ("submitit", "submitit_local")])
def test_launchers_for_clusters(sweep, store, extra, launcher):
    if not find_spec(f"hydra_plugins.hydra_{extra}_launcher"):
        pytest.skip(f"the extra {extra!r} is not installed")
    done = sweep("radiality=mine", f"hydra/launcher={launcher}")
    assert done.returncode == 0, done.stderr
    [run] = logged(store)
    assert (run.data.tags["status"], run.data.params["solver.threads"]) == ("optimal", "1")
