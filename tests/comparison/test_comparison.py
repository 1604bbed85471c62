import csv
import io

import pytest

from pipeline.comparison.groups import pool
from pipeline.comparison.study import compare, write_files
from pipeline.comparison.table import Table
from pipeline.errors import PipelineError
from pipeline.tracking.record import Record


def record(radiality="dual", seconds=1.0, seed=0, case="33", config=None, **changes):
    """A made-up run."""
    settings = {
        "case": {"name": case, "path": None},
        "radiality": {"name": radiality, "_target_": f"module.{radiality}"},
        "model": {"name": "distflow"},
        "load_model": {"name": "constant_power"},
        "solver": {"name": "auto", "seed": seed, "options": {}},
        "limits": {"v_min": 0.9},
        "reduce": True,
        "max_switchings": None,
        "outage": [],
        "report": bool(seed),
    }
    result = {
        "radiality": radiality,
        "solver": "highs",
        "status": "optimal",
        "interrupted": False,
        "added_radiality_rows": [],
        "seconds": {"read": 9.0, "build": seconds / 2, "solve": seconds / 2},
        **dict.fromkeys(["loss_kw", "constant_power_loss_kw", "objective_kw", "bound_kw"], 100.0),
        **{"initial_loss_kw": 200.0, "root_bound_kw": 90.0, "mip_gap": 0.0, "bound_is_ac": True},
        **{"unserved_kw": 0.0, "unsupplied_nodes": [], "search_nodes": 7},
    }
    network = {"name": case, "hash": case, "branches": 37, "feeders": 1}
    return Record(
        settings | (config or {}),
        "folder",
        "name",
        network=network | {"load_kw": 3715, "load_kvar": 2300},
        result=result | changes,
        history=[[0.1, 150.0, None], [0.2, 100.0, 90.0]],
    )


def rows(records, name="comparison", study=None, against=()):
    tables = compare(records, "title", study, against).tables
    return next(table.rows for table in tables if table.name == name)


def test_seeds_are_pooled_and_set_against_parent():
    records = [record("dual", seconds, seed) for seed, seconds in enumerate([1, 2, 9])]
    dual, parent = rows([*records, record("parent", 5)])
    assert (dual["Time s"], dual["Spread s"], dual["Speed-up"]) == ("2.00", "1.00 to 9.00", "2.50")
    assert parent["Speed-up"] == "1.00"


def test_runs_that_differ_in_anything_else_are_kept_and_named_apart():
    other_data, other_host, other_target = record(), record(), record()
    other_data.network["hash"], other_host.host = "edited", "elsewhere"
    other_target.config["radiality"]["_target_"] = "module.other"
    others = [
        record(solver="gurobi"),
        record(added_radiality_rows=["parent"]),
        record(config={"reduce": False}),
        record(config={"limits": {"v_min": 0.95}}),
        record(config={"solver": {"name": "auto", "options": {"presolve": "off"}}}),
    ]
    for other in [*others, other_data, other_host, other_target]:
        assert len({(group.problem, group.method) for group in pool([record(), other])}) == 2


def test_added_rows_are_part_of_a_formulations_name():
    [group] = pool([record("count", added_radiality_rows=["parent"])])
    assert group.series == "count + parent rows"
    assert group.method.startswith(group.series)


def test_a_run_that_timed_out_is_not_averaged_in():
    stopped = [record("parent", 60, seed, status="feasible", mip_gap=0.05) for seed in (1, 2)]
    parent, dual = rows([record("parent", 1), *stopped, record("dual", 2)])
    assert parent["Outcome"] == "1 optimal, 2 timed out"
    assert (parent["Time s"], parent["Gap %"], dual["Speed-up"]) == ("> 60.00", "5.00", "> 30.00")


def test_a_speed_up_needs_a_baseline_that_is_alike_in_all_else():
    assert rows([record("parent", solver="gurobi"), record("dual")])[1]["Speed-up"] == "-"


def test_a_chosen_baseline():
    records = [record("parent", 1), record("flow", 4)]
    assert rows(records, against=["flow"])[0]["Speed-up"] == "4.00"
    with pytest.raises(PipelineError, match="radiality=parent, radiality=flow"):
        compare(records, "title", against=["radiality=dual"])


def test_the_benchmark_is_against_the_papers_model():
    printed = record(seconds=30, config={"model": {"name": "miqcp"}}, solver="scip")
    assert rows([record(seconds=0.5), printed], "benchmark", "benchmark")[0]["Speed-up"] == "60.00"


def test_the_papers_figures_stand_beside_ours():
    records = [record("parent", 10, case="135"), record("dual", 9, case="135"), record(case="70")]
    [times] = rows(records, "paper_table3_time", "paper")
    assert (times["Saving %"], times["Paper's saving %"]) == ("10", "30")
    assert "another variant" in compare(records, "title", "paper").tables[0].note


def test_any_sweep_over_outages_gives_the_n_minus_1_table():
    dark = record(config={"outage": ["1"]}, unserved_kw=5.0, unsupplied_nodes=["2"])
    found = rows([dark, record(config={"outage": ["28"]})], "outages")
    assert [(row["Outage"], row["All served"]) for row in found] == [("1", "no"), ("28", "yes")]


def test_a_users_text_stays_text(tmp_path):
    name = r"=<b>$x^&_%\input"
    write_files(compare([record(case=name), record("parent", case=name)], name), tmp_path)
    page = (tmp_path / "comparison.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 5
    assert "<b>" not in page
    latex = (tmp_path / "comparison.tex").read_text(encoding="utf-8")
    assert r"\$x\textasciicircum{}\&\_\%\textbackslash{}input" in latex
    table = Table("name", "title", [{"id": name, "figure": "-1.5"}])
    assert list(csv.reader(io.StringIO(table.as_csv())))[1] == [f"'{name}", "-1.5"]
