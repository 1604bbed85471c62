import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.errors import PipelineError
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers import read_network
from pipeline.readers.cases import find_case

REPO = Path(__file__).parents[2]
FEEDERS = REPO.parent / "shared" / "feeders"
SHIPPED_KW = {14: 514.03, 33: 202.68, 70: 341.43, 119: 1298.09, 135: 320.36, 533: 525.37}
UNSHIPPED_KW = {69: 225.02, 84: 531.99, 202: 548.90, 417: 708.94, 880: 1496.44, 10476: 17373.89}


@pytest.mark.parametrize(("case", "loss_kw"), (SHIPPED_KW | UNSHIPPED_KW).items())
def test_initial_loss(case, loss_kw, monkeypatch, tmp_path):
    if case in UNSHIPPED_KW and not FEEDERS.is_dir():
        pytest.skip("the feeders that cannot be shipped are not in ../shared/feeders")
    monkeypatch.setenv("PIPELINE_CASE_PATH", f"{tmp_path}{os.pathsep}{FEEDERS}")
    grid = Grid.of(read_network(case))
    assert power_flow(grid, grid.closed).loss_kw == pytest.approx(loss_kw, abs=0.005)


def test_every_way_to_name_a_pair_gives_the_same_network():
    folder = find_case("33")
    network = pickle.loads(pickle.dumps(read_network(33)))
    for source in ("33", folder, str(folder), folder / "nodes.csv", folder / "branches.csv"):
        assert read_network(source).identical(network)


def test_a_missing_case_says_where_to_get_it_and_where_to_put_it(monkeypatch):
    monkeypatch.delenv("PIPELINE_CASE_PATH", raising=False)
    with pytest.raises(PipelineError, match=r"pronerds.*DIR/84/nodes.csv.*PIPELINE_CASE_PATH"):
        find_case("84")
    with pytest.raises(PipelineError, match="Choose from 9, 14, 33"):
        find_case("34")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (REPO / "nowhere", "does not exist"),
        (REPO / "pyproject.toml", "format that is not read"),
        (REPO / "docs", "no table of branches"),
        (3.3, "Cannot read a network from a float"),
    ],
)
def test_what_is_no_network(source, expected):
    with pytest.raises(PipelineError, match=expected):
        read_network(source)


def test_csv_needs_no_heavy_library_and_a_missing_one_names_its_install_command(tmp_path):
    (tmp_path / "net.json").write_text("{}")
    code = (
        "import sys; sys.modules.update(pandapower=None, openpyxl=None)\n"
        "from pipeline.readers import read_network\n"
        "print(read_network(33).sizes['node']); read_network(sys.argv[1])"
    )
    command = [sys.executable, "-c", code, tmp_path / "net.json"]
    run = subprocess.run(command, cwd=REPO, capture_output=True, text=True)
    assert run.stdout == "33\n"
    assert 'pip install ".[pandapower]"' in run.stderr
