"""What the manual of commit 296cc6d promised to programs. Add to these lists; never take away."""

import csv
import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

import pipeline
from pipeline.cli import auditing
from pipeline.cli.entry import exit_with
from pipeline.cli.main import main

KEYWORDS = """radiality model load_model solver limits reduce max_switchings switching_cost locked
outage scenarios on_progress"""
OPTIONS = {
    "case": "9 14 33 70 119 135 533 69 84 202 417 880 10476 file",
    "radiality": "dual parent count flow multiflow",
    "model": "distflow lpf miqcp",
    "load_model": "constant_power constant_current constant_impedance zi",
    "solver": "auto highs gurobi scip",
    "+experiment": "paper radiality benchmark budget outages",
    "hydra/launcher": "basic joblib",
}
SETTINGS = """case=14 radiality=parent model=distflow load_model=zi load_model.z_p=0.4
load_model.z_q=0.6 solver=highs solver.time_limit=99 solver.mip_gap=1e-3 solver.threads=1
solver.seed=1 solver.options.presolve=on limits.v_min=0.8 limits.v_max=1.2 limits.max_loading=2
limits.max_angle_deg=9 max_switchings=6 switching_cost=0.1 locked=[1] outage=[14]
scenarios=levels.csv reduce=true report=true tracking.enabled=false tracking.experiment=mine
resume=false jobs=[] hydra.run.dir=run"""
RESULT_KEYS = """format_version case radiality model load_model solver added_radiality_rows limits
load_shares outage status interrupted open_branches to_open to_close switchings initial_loss_kw
loss_kw constant_power_loss_kw initial_energy_loss_mwh energy_loss_mwh unsupplied_nodes unserved_kw
objective_kw bound_kw mip_gap bound_is_ac root_bound_kw min_voltage_pu max_voltage_pu max_loading
violations seconds first_answer_seconds peak_memory_mb search_nodes rounds non_radial_cuts variables
constraints notes"""
FILES = """result.json network/nodes.csv network/branches.csv switching.csv node_results.csv
branch_results.csv report.html run.json .hydra/config.yaml .hydra/overrides.yaml"""
VARIABLES = {
    "node": "voltage_pu supplied initial_voltage_pu initial_supplied",
    "branch": """closed initially_closed current_a loading branch_loss_kw initial_current_a
    initial_loading initial_branch_loss_kw""",
    "event": "event_seconds event_objective_kw event_bound_kw",
}
PLAN = "step action branch loss_kw min_voltage_pu max_loading violations"


def test_the_python_names():
    assert issubclass(pipeline.PipelineError, Exception)
    assert set(KEYWORDS.split()) <= set(inspect.signature(pipeline.reconfigure).parameters)
    switched = resolve_name("pipeline.readers.pandapower_net.switched")
    assert list(inspect.signature(switched).parameters)[:2] == ["net", "result"]
    for name in OPTIONS["radiality"].split():
        formulation = resolve_name(f"pipeline.radiality.{name}.{name}")
        assert list(inspect.signature(formulation).parameters)[:3] == ["model", "graph", "arcs"]


def test_a_program_from_the_manual():
    events, network = [], pipeline.read_network(source="14")
    result = pipeline.reconfigure(
        network, limits={"v_min": 0.92}, solver={"time_limit": 60}, on_progress=events.append
    )
    assert (result.status, result.to_open, result.to_close) == ("optimal", ["7", "8"], ["14", "15"])
    for dim, names in VARIABLES.items():
        assert {result[name].dims for name in names.split()} == {(dim,)}
    last = events[-1]
    assert last.seconds > 0 and last.gap <= 1e-4 and last.bound_kw <= last.objective_kw


@pytest.mark.parametrize("group", OPTIONS)
def test_the_options_of_each_group(scratch, capsys, group):
    main(["--help"])
    listed = capsys.readouterr().out.replace("*", "").split()
    for name in OPTIONS[group].split():
        assert name in listed or main([f"{group}={name}", "--cfg", "job"]) == 0


def test_the_config_keys_the_files_and_the_result_keys(scratch):
    Path("levels.csv").write_text("hours,load_scale\n10,1\n14,0.5\n")
    assert main(SETTINGS.split()) == 0
    assert [name for name in FILES.split() if not Path("run", name).is_file()] == []
    result = json.loads(Path("run/result.json").read_text())
    assert set(RESULT_KEYS.split()) <= set(result)
    assert {"read", "build", "solve", "verify", "total"} <= set(result["seconds"])
    assert result["format_version"] == 1
    assert next(csv.reader(Path("run/switching.csv").read_text().splitlines()))[:7] == PLAN.split()


def test_the_audit(scratch):
    assert auditing.main(["case=9", "radiality=parent", "hydra.run.dir=run"]) == 0
    assert json.loads(Path("run/audit.json").read_text())["verdict"] == "admits_non_tree"
    assert Path("run/audit.svg").is_file()


@pytest.mark.parametrize(
    ("typed", "code"),
    [("case=9", 0), ("limits.v_min=0.9999", 1), ("case=8", 2), ("radiality=broken", 3)],
)
def test_the_exit_codes(scratch, monkeypatch, typed, code):
    quiet = ["--config-dir", "own", "case=9", "tracking.enabled=false", "report=false"]
    monkeypatch.setattr("sys.argv", ["pipeline", *quiet, typed])
    for name in ("signal.signal", "gc.freeze", "gc.set_threshold"):
        monkeypatch.setattr(name, lambda *_: None)
    with pytest.raises(SystemExit) as caught:
        exit_with(main)
    assert caught.value.code == code
