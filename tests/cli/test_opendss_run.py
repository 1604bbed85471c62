import json
import runpy
from pathlib import Path

import pandas as pd
import pytest
from unbalanced import EXAMPLE

from pipeline import read_network, reconfigure
from pipeline.cli.main import main

pytestmark = pytest.mark.usefixtures("scratch")


def run(path, *arguments):
    quiet = ["tracking.enabled=false", "hydra.run.dir=run", "solver=highs"]
    assert main([f"case.path={path}", *quiet, *arguments]) == 0
    return json.loads(Path("run/result.json").read_text())


def test_a_run_writes_its_files_and_its_script_reads_back(capsys):
    result = run(EXAMPLE)
    assert "81.52 kW before, 49.86 kW after" in capsys.readouterr().out
    nodes, branches = (pd.read_csv(f"run/{kind}_results.csv") for kind in ("node", "branch"))
    assert nodes.phase[nodes.node == "hill"].tolist() == [1, 2]
    assert nodes.voltage_pu.min() == pytest.approx(result["min_voltage_pu"])
    assert branches.branch_loss_kw.sum() == pytest.approx(result["loss_kw"])
    page = Path("run/report.html").read_text()
    assert "Voltages by phase" in page and "went through every radial state" in page

    again = run("run/network.dss", "report=false")
    assert again["initial_loss_kw"] == pytest.approx(result["controlled_loss_kw"])
    assert again["switchings"] == 0 and Path("run/network_switched.dss").exists()


def test_the_models_bound_is_never_called_a_proof(capsys):
    result = run(EXAMPLE, "enumerate_states=false")
    assert (result["status"], result["proof"], result["bound_is_ac"]) == ("feasible", None, False)
    assert "in the loss model only" in capsys.readouterr().out
    assert "so this is no proof" in Path("run/report.html").read_text()


def test_a_sweep_is_compared_and_logged(python, store):
    settings = ["report=false", "solver=highs", f"tracking.experiment={store.experiment}"]
    done = python("-m", "pipeline", "-m", f"case.path={EXAMPLE}", "max_switchings=2,4", *settings)
    assert done.returncode == 0, done.stderr
    assert "dual / three_phase / highs" in done.stdout
    runs = store.client.search_runs([store.experiment_id], "tags.kind = 'run'")
    assert sorted(round(one.data.metrics["loss_kw"], 2) for one in runs) == [49.86, 58.68]
    assert len({one.data.tags["case_hash"] for one in runs}) == 1
    assert "network.dss" in {file.path for file in store.client.list_artifacts(runs[0].info.run_id)}


def test_a_balanced_case_written_as_a_script_has_the_same_optimum():
    network = read_network(9)
    script = runpy.run_path(EXAMPLE.with_name("write_case.py"))["script"]
    Path("case.dss").write_text(script(network))
    written, balanced = run("case.dss", "report=false"), reconfigure(network)
    assert written["open_branches"] == balanced.open_branches
    assert written["loss_kw"] == pytest.approx(balanced.loss_kw, rel=1e-5)
