"""What earlier releases stored must stay readable. Never regenerate the files in stored/."""

from pathlib import Path
from zipfile import ZipFile

import pytest

from pipeline import read_network, reconfigure
from pipeline.comparison.study import compare
from pipeline.tracking.record import Record

STORED = Path(__file__).parent / "stored"
RUNS = sorted(STORED.glob("run-*.json"))


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.stem)
def test_a_stored_run_can_be_compared(path):
    table = compare([Record.load(path)], "stored").tables[0]
    assert "139.55" in table.rows[0].values()


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.stem)
def test_no_result_key_goes_away(path):
    stored, today = Record.load(path).result, reconfigure(read_network(9)).attrs
    assert set(stored) - set(today) == {"peak_memory_mb"}  # the command line adds it
    assert set(stored["seconds"]) <= set(today["seconds"])


def test_a_moved_store_of_the_first_release_is_compared_and_resumed(python, scratch):
    """It holds 9 and 14 under parent and dual, and was written elsewhere, with MLflow 3.13."""
    with ZipFile(STORED / "outputs-1.zip") as archive:
        archive.extractall(scratch)
    done = python("-m", "pipeline.compare")
    assert done.returncode == 0, done.stderr
    [table] = scratch.glob("outputs/*/*-sweep/comparison.csv")
    assert [table.read_text("utf-8").count(loss) for loss in (",16.32,", "l,468.33,")] == [2, 2]

    sweep = ["case=9,14", "radiality=parent,dual,count", "solver=highs", "report=false"]
    done = python("-m", "pipeline", "-m", *sweep, "resume=true")
    assert "Skipped 4 finished" in done.stdout and "Jobs: 6 optimal" in done.stdout
    assert len(list(scratch.glob("outputs/mlartifacts/*/artifacts/result.json"))) == 6
