"""Many load levels after the search: the check, the plan and the tables."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline import read_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers.scenarios import with_scenarios
from pipeline.report import levels
from pipeline.report.tables import write_tables
from pipeline.settings import Limits, LoadModel
from pipeline.study import checked, switching
from pipeline.study.result import describe

SCRIPT = Path(__file__).parents[2] / "examples/year/make_year.py"
CASE = read_network(33)
ANSWER = ~CASE.branch.isin(["7", "9", "14", "32", "37"]).values


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    path = tmp_path_factory.mktemp("year") / "week.csv"
    runpy.run_path(SCRIPT)["made_up_year"](CASE, days=7).to_csv(path)
    return with_scenarios(CASE, path)


@pytest.fixture(scope="module")
def result(week):
    return describe(week, LoadModel(), Limits(), ANSWER, True)


def test_the_energy_is_that_of_every_hour_on_its_own(week, monkeypatch):
    monkeypatch.setattr(checked, "CELLS_AT_ONCE", 50 * 33)
    result = describe(week, LoadModel(), Limits(), ANSWER, True)
    whole = power_flow(Grid.of(week), ANSWER)
    assert result.energy_loss_mwh == pytest.approx(whole.branch_loss_kw.sum() / 1000)
    kva = week.level_load_kva.values[160]
    hour = power_flow(
        Grid.of(CASE.assign(p_kw=("node", kva.real), q_kvar=("node", kva.imag))), ANSWER
    )
    assert result.voltage_pu[160].values == pytest.approx(hour.magnitude[0])


def test_a_violation_says_when_and_for_how_long(week, result):
    worst = describe(week, LoadModel(), Limits(0.96), ANSWER, False).violations[0]
    voltage = result.voltage_pu.sel(node=worst["node"])
    assert worst["scenario"] == voltage.idxmin("scenario")
    assert 0 < worst["hours"] == (voltage < 0.96).sum() < 168


def test_the_plans_figures_cover_every_hour(week, result):
    closed, grid = week.closed.to_series(), Grid.of(week)
    for step in switching.switching_plan(result).itertuples():
        closed = closed ^ (closed.index == step.branch)
        flow = power_flow(grid, closed.to_numpy())
        assert step.loss_kw == pytest.approx(flow.loss_kw)
        assert step.min_voltage_pu == pytest.approx(flow.magnitude.min())
    assert (closed == ANSWER).all()


def test_a_step_is_flagged_at_an_hour_that_the_search_did_not_see(week, monkeypatch):
    result = describe(week, LoadModel(), Limits(0.97), ANSWER, True)
    monkeypatch.setattr(switching, "_hardest", lambda *_: np.array([3]))
    plan = switching.switching_plan(result)
    assert (plan.violations == "v_min").all() and plan.attrs["cut_short"]


def test_the_tables_have_a_row_for_each_element_and_for_each_hour(result, tmp_path):
    write_tables(result, tmp_path)
    nodes, branches, hours = (
        pd.read_csv(tmp_path / f"{name}_results.csv") for name in ("node", "branch", "scenario")
    )
    assert (len(nodes), len(branches), len(hours)) == (33, 37, 168)
    assert branches.energy_loss_mwh.sum() == pytest.approx(result.energy_loss_mwh)
    assert hours.hours @ hours.initial_loss_kw == pytest.approx(
        1e3 * result.initial_energy_loss_mwh
    )
    lowest = nodes.loc[nodes.voltage_pu.idxmin()]
    assert lowest.voltage_pu == pytest.approx(result.min_voltage_pu)
    assert lowest.min_voltage_at == hours.scenario[hours.min_voltage_pu.idxmin()]


def test_fewer_points_on_the_page_keep_the_energy_and_the_extremes(result, monkeypatch):
    monkeypatch.setattr(levels, "MOST_POINTS", 20)
    plot = levels.plot_data(result)
    after = plot["states"]["after"]
    assert len(plot["start"]) == 19
    assert np.dot(plot["hours"], after["loss"]) == pytest.approx(1e3 * result.energy_loss_mwh, 1e-5)
    assert min(after["vLow"]) == round(result.min_voltage_pu, 5)
