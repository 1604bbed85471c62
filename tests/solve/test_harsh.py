"""No false proof on harsh feeders. HARSH_SEEDS=2000 runs the long version."""

import os
from pathlib import Path

import numpy as np
import pytest
from feeders import HIGHS, feeder, grid_for, radial_states, seeded, some_traits
from harsh import assert_no_false_claim, harsh_study

from pipeline import read_network, reconfigure
from pipeline.models.problem import Problem
from pipeline.solve import search
from pipeline.solve.enumeration import switch_settings

INPUTS = Path(__file__).parent / "inputs"
SEEDS = int(os.environ.get("HARSH_SEEDS", 24))


def check(seed, folder, solver=HIGHS, **more):
    network, settings, states = harsh_study(seed, folder)
    result = reconfigure(network, solver=solver | {"time_limit": 30}, **settings, **more)
    assert assert_no_false_claim(result, states, settings["switching_cost"])
    return result


@seeded(SEEDS // 2)
@pytest.mark.parametrize("local_search", [True, False])
def test_against_brute_force(request, tmp_path, local_search, seed):
    if not local_search:
        request.getfixturevalue("solver_alone")
    assert check(seed + local_search, tmp_path, enumerate_states=False).proof == "bound"


@seeded(3)
@pytest.mark.parametrize("solver", ["gurobi", "scip", "highs"])
def test_the_solvers_own_search_trees(solver_alone, tmp_path, solver, seed):
    check(seed, tmp_path, {"name": solver, "branching": "solver"})


@seeded(20)
def test_enumeration_alone(monkeypatch, tmp_path, seed):
    monkeypatch.setattr(search.Search, "_prove", lambda *_: None)
    assert check(seed, tmp_path).proof == "enumeration"


@seeded(20)
def test_each_radial_state_comes_once(seed):
    grid = grid_for(feeder(seed, some_traits(seed)))
    switches = (np.flatnonzero(closed & grid.switchable) for closed in radial_states(grid))
    expected = [sum(1 << int(switch) for switch in closed) for closed in switches]
    assert sorted(switch_settings(Problem(grid))) == sorted(expected)


def test_33_has_50751_radial_states():
    assert sum(1 for _ in switch_settings(Problem(grid_for(read_network(33))))) == 50751


def solve(name, **settings):
    levels = INPUTS / name / "levels.csv"
    scenarios = levels if levels.exists() else None
    return reconfigure(read_network(INPUTS / name), scenarios=scenarios, solver=HIGHS, **settings)


@pytest.mark.parametrize(
    ("name", "settings", "unserved_kw", "loss_kw"),
    [
        ("called-infeasible", {"outage": "b4", "limits": {"v_min": 0.991466}}, 2350.854, 6.23345),
        (
            "sheds-too-much",
            {"outage": ["b2", "b1"], "limits": {"v_min": 0.9997, "v_max": 1.11412}},
            37.9556,
            0.007187,
        ),
        (
            "one-state",
            {"outage": ["b1", "b4"], "radiality": "multiflow", "limits": {"v_max": 1.0001}},
            300.7918,
            0,
        ),
        (
            "wide-coefficients",
            {"outage": ["b5", "b4"], "load_model": "constant_impedance", "reduce": False}
            | {"switching_cost": 0.574, "limits": {"v_max": 1.0001, "v_min": 0.966443}},
            52.9285,
            None,
        ),
    ],
)
def test_badly_scaled_restorations(solver_alone, name, settings, unserved_kw, loss_kw):
    result = solve(f"outage-{name}", **settings)
    assert (result.status, result.proof) == ("optimal", "bound")
    assert result.unserved_kw == pytest.approx(unserved_kw, 1e-6)
    assert result.unserved_kw * (1 - 1e-4) <= result.unserved_bound_kw <= result.unserved_kw + 1e-9
    assert loss_kw is None or result.loss_kw == pytest.approx(loss_kw, 1e-5)


@pytest.mark.parametrize(
    ("name", "settings", "objective_kw"),
    [
        ("unproved", {"locked": ["b13", "b12"]}, 2292.7896),
        (
            "no-answer",
            {"locked": ["b2", "b7"], "switching_cost": 0.0923, "limits": {"v_max": 1.112056}},
            1.698392,
        ),
        ("infeasible", {"radiality": "count", "limits": {"v_max": 1.01442}}, None),
    ],
)
def test_few_states_are_gone_through_where_the_solver_stalls(
    monkeypatch, name, settings, objective_kw
):
    monkeypatch.setattr(search, "STALL_SECONDS", 0)
    result = solve(f"small-{name}", **settings)
    assert (result.status, result.proof) == (
        "optimal" if objective_kw else "infeasible",
        "enumeration",
    )
    assert result.objective_kw == result.bound_kw == pytest.approx(objective_kw)


def test_a_load_that_the_plain_iteration_cannot_settle():
    result = solve("heavy-impedance-load", load_model="constant_impedance", limits={"v_min": 0.3})
    assert (result.status, result.min_voltage_pu) == ("optimal", pytest.approx(1 / 2.1))
