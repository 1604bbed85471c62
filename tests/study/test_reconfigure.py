"""The published feeders, the solvers' limits, and bad settings."""

import signal
from pathlib import Path

import pytest
from feeders import HIGHS

from examples.formulation.depth import depth
from pipeline import PipelineError, read_network, reconfigure

SHARED = Path(__file__).parents[3] / "shared" / "feeders"
# Initial and best loss in kW. The second-best state of 135 lies 0.03 kW above.
PUBLISHED = {
    "14": (514.03, 468.33),
    "33": (202.68, 139.55),
    "70": (341.43, 301.65),
    "84": (531.99, 469.88),
    "119": (1298.09, 869.73),
    "135": (320.36, 280.19),
    "202": (548.90, 511.18),
}


def network_of(case):
    if case not in ("84", "202"):
        return read_network(case)
    if not (SHARED / case).is_dir():
        pytest.skip(f"the data of case {case} may not be shipped, and is not beside the project")
    return read_network(SHARED / case)


@pytest.mark.parametrize(
    ("case", "radiality"),
    [*((case, "dual") for case in PUBLISHED), ("33", "parent"), ("70", "parent")],
)
def test_published_optima_are_proved(case, radiality):
    result = reconfigure(network_of(case), radiality=radiality, solver="highs")
    initial, best = PUBLISHED[case]
    assert (result.status, result.bound_is_ac) == ("optimal", True)
    assert result.initial_loss_kw == pytest.approx(initial, abs=0.005)
    assert result.loss_kw == pytest.approx(best, abs=0.005, rel=1.2e-4)
    assert result.bound_kw <= best + 0.005


@pytest.mark.parametrize("case", ["14", "33", "84"])
def test_lpf_finds_the_papers_optima(case):
    result = reconfigure(network_of(case), model="lpf", solver=HIGHS)
    assert result.status == "optimal"
    assert result.loss_kw == pytest.approx(PUBLISHED[case][1], abs=0.005)


def test_without_time_the_initial_state_is_the_checked_answer():
    result = reconfigure(read_network(33), solver=HIGHS | {"time_limit": 0})
    assert (result.status, result.bound_kw, result.mip_gap) == ("feasible", None, None)
    assert result.loss_kw == result.initial_loss_kw


def test_without_time_or_a_start_there_is_no_solution():
    result = reconfigure(read_network(119), solver=HIGHS | {"time_limit": 0})
    assert (result.status, result.loss_kw) == ("no_solution", None)


def test_ctrl_c_keeps_the_best_answer_and_its_gap():
    def interrupt_once(progress, pending=[signal.SIGINT]):  # noqa: B006
        if progress.bound_kw is not None and pending:
            signal.raise_signal(pending.pop())

    result = reconfigure(read_network(119), solver=HIGHS, on_progress=interrupt_once)
    assert (result.status, result.interrupted) == ("feasible", True)
    assert result.bound_kw < PUBLISHED["119"][1] < result.loss_kw + 0.005
    assert result.mip_gap == pytest.approx(1 - result.bound_kw / result.loss_kw)


def test_a_solver_that_stops_early_proves_nothing():
    result = reconfigure(read_network(119), solver=HIGHS | {"options": {"mip_max_nodes": 0}})
    assert result.status == "feasible"
    assert result.mip_gap > 1e-3


@pytest.mark.parametrize("model", ["distflow", "lpf", "miqcp"])
def test_a_formulation_from_outside_the_package(model):
    result = reconfigure(read_network(14), radiality=depth, model=model)
    assert (result.radiality, result.status, result.added_radiality_rows) == (
        "depth",
        "optimal",
        [],
    )
    assert result.open_branches == ["7", "8", "16"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"radiality": "duel"}, "Choose from: dual, parent"),
        ({"model": "ac"}, "Choose from: distflow"),
        ({"solver": {"timelimit": 1}}, "Choose from: name, time_limit"),
        ({"solver": {"mip_gap": -1}}, "solver.mip_gap is -1"),
        ({"limits": {"v_min": 1.2}}, "limits.v_min is 1.2"),
        ({"max_switchings": 1.5}, "whole number"),
        ({"locked": ["x"]}, "locked names no branch of 9: x"),
        ({"outage": [99]}, "outage names no branch of 9: 99"),
        ({"outage": [1], "model": "lpf"}, "Use model=distflow"),
        ({"model": "miqcp", "solver": "highs"}, "Use solver=scip"),
        *[
            ({"solver": {"name": name, "options": {"nonsense": 1}}}, "no option nonsense")
            for name in ("highs", "gurobi", "scip")
        ],
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(PipelineError, match=message):
        reconfigure(read_network(9), **settings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("model", "solver"), [("distflow", "highs"), ("miqcp", "scip")])
def test_an_infinite_voltage_limit_is_no_limit(model, solver):
    network = read_network(14)
    network["v_max_pu"][:] = float("inf")
    result = reconfigure(network, model=model, solver=solver, enumerate_states=False)
    assert (result.status, round(result.loss_kw, 2)) == ("optimal", PUBLISHED["14"][1])
