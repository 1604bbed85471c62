"""What earlier releases stored must stay readable. Never regenerate the files in stored/."""

from pathlib import Path

import pytest

from pipeline import read_network, reconfigure
from pipeline.comparison.study import compare
from pipeline.tracking.record import Record

RUNS = sorted((Path(__file__).parent / "stored").glob("run-*.json"))


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.stem)
def test_a_stored_run_can_be_compared(path):
    table = compare([Record.load(path)], "stored").tables[0]
    assert "139.55" in table.rows[0].values()


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.stem)
def test_no_result_key_goes_away(path):
    stored, today = Record.load(path).result, reconfigure(read_network(9)).attrs
    assert set(stored) - set(today) == {"peak_memory_mb"}  # the command line adds it
    assert set(stored["seconds"]) <= set(today["seconds"])
