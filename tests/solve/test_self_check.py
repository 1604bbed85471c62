"""A solver or a model that lies must not get a proof through."""

from dataclasses import replace

import gurobipy
import numpy as np
import pytest
from feeders import BY_HIGHS, feeder, flows_within_limits, grid_for

from pipeline import read_network, reconfigure
from pipeline.comparison.study import compare
from pipeline.milp.program import Rows
from pipeline.milp.solvers import gurobi, highs
from pipeline.milp.solvers.request import Outcome
from pipeline.models.distflow import DistFlow
from pipeline.tracking.record import Record

LEAST_OF_14 = 468.33


def spoil(monkeypatch, change):
    build = DistFlow.__init__

    def spoilt(self, brief):
        build(self, brief)
        self.program = change(self)

    monkeypatch.setattr(DistFlow, "__init__", spoilt)


def without_any_state(model):
    return model.program.with_rows(Rows.of(model.closed[[0]], lower=2))


def too_dear(model):
    return replace(model.program, cost=1.5 * model.program.cost)


def without_the_best_state(model):
    """Its root is sound, so only the check of the incumbent can tell."""
    is_open = 1.0 * ~model.brief.start.closed
    return model.program.with_rows(Rows.of([is_open @ model.closed], lower=0.01))


@pytest.mark.parametrize("change", [without_any_state, too_dear, without_the_best_state])
def test_a_contradiction_is_no_proof(monkeypatch, change):
    spoil(monkeypatch, change)
    result = reconfigure(read_network(14), enumerate_states=False)
    assert (result.status, result.proof, round(result.loss_kw, 2)) == (
        "feasible",
        None,
        LEAST_OF_14,
    )
    assert result.bound_kw is result.root_bound_kw is None
    assert result.event_bound_kw.isnull().all()
    assert "although a checked state" in result.solver_failure


def test_enumeration_takes_over_and_a_comparison_says_so(monkeypatch):
    spoil(monkeypatch, without_any_state)
    result = reconfigure(read_network(14))
    assert (result.status, round(result.bound_kw, 2)) == ("optimal", LEAST_OF_14)
    record = Record({"radiality": {"name": "dual"}}, "", "", result=result.attrs)
    assert compare([record], "one").tables[0].rows[0]["Outcome"] == "optimal by enumeration"


@pytest.mark.parametrize("has_incumbent", [True, False])
def test_a_false_infeasible_gets_a_careful_retry(request, monkeypatch, has_incumbent):
    if not has_incumbent:
        request.getfixturevalue("solver_alone")
    solve, network = highs.solve, feeder(3)
    monkeypatch.setattr(
        highs, "solve", lambda ask, how: solve(ask, how) if ask.is_careful else Outcome(np.inf, 0)
    )
    result = reconfigure(network, solver=BY_HIGHS, enumerate_states=False)
    least = min(flow.loss_kw for flow in flows_within_limits(grid_for(network)))
    assert (result.status, result.solver_failure) == ("optimal", None)
    assert result.loss_kw == pytest.approx(least, 1e-4)


def test_on_a_delicate_grid_a_proof_must_hold_twice(solver_alone, monkeypatch):
    """A presolve that loses just the best state contradicts no state that has been checked."""
    network, solve = feeder(3), highs.solve
    network["r_ohm"][0] = network["x_ohm"][0] = 1e-6
    least = min(flow.loss_kw for flow in flows_within_limits(grid_for(network)))

    def losing(ask, how):
        above = Rows.of([ask.program.cost], lower=1.01 * least)
        return solve(
            ask if ask.is_careful else replace(ask, program=ask.program.with_rows(above)), how
        )

    monkeypatch.setattr(highs, "solve", losing)
    result = reconfigure(network, solver=BY_HIGHS)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(least, 1e-4))


@pytest.mark.parametrize(
    "solver",
    [
        {"name": "gurobi", "options": {"Cutoff": 100}},
        {"name": "highs", "options": {"objective_bound": 100.0}},
    ],
    ids=["gurobi", "highs"],
)
def test_a_users_own_cutoff_proves_nothing(solver_alone, solver):
    result = reconfigure(read_network(33), solver=solver)
    assert result.status in ("feasible", "no_solution")
    assert result.bound_kw == result.root_bound_kw < 139
    assert any("solver.options" in note for note in result.notes)


def test_gurobis_bound_under_a_numeric_status_proves_nothing(monkeypatch):
    class Troubled(gurobipy.Model):
        Status = gurobipy.GRB.NUMERIC

    monkeypatch.setattr(gurobi.gp, "Model", Troubled)
    result = reconfigure(read_network(14), solver="gurobi", enumerate_states=False)
    assert (result.status, result.bound_kw) == ("feasible", None)
    assert "numerical trouble" in result.solver_failure
