"""The search on unbalanced feeders, against brute force."""

import numpy as np
import pytest
from feeders import HIGHS, seeded
from unbalanced import Feeder, read, within_limits

from pipeline import reconfigure
from pipeline.solve.local import LocalSearch
from pipeline.solve.shedding import Restoration
from pipeline.solve.three_phase.search import PhaseSearch
from pipeline.study.options import RADIALITIES
from pipeline.study.switching import switching_plan

LIMITS = {"v_max": 2}
MODEL_ERROR = 0.01  # of the loss: the model holds voltages that differ from state to state


@pytest.fixture
def model_alone(monkeypatch):
    for search in (LocalSearch, Restoration):
        monkeypatch.setattr(search, "improve", lambda self, tree: tree)
    monkeypatch.setattr(LocalSearch, "explore", lambda *_: None)
    monkeypatch.setattr(PhaseSearch, "_polish", lambda *_: None)


def solve(feeder, folder, **settings):
    return reconfigure(read(folder, feeder.script), solver=HIGHS, **{"limits": LIMITS} | settings)


def as_state(result, states):
    [state] = [one for one in states if one.opened == set(result.open_branches)]
    assert result.loss_kw == pytest.approx(state.loss_kw, rel=1e-5, abs=1e-4)
    assert result.min_voltage_pu == pytest.approx(state.min_voltage_pu, abs=1e-5)
    assert result.switchings == state.switchings
    return state


def an_outage(feeder):
    """A closed line whose loss takes no bus's phases in part."""
    opened = {line.name for line in feeder.lines if not line.is_closed}
    for line in feeder.lines:
        fed, _ = feeder.supplied(opened | {line.name})
        buses = {bus for bus, _ in fed}
        is_whole = len(fed) == sum(len(feeder.phases[bus]) for bus in buses)
        if line.is_closed and line.name.startswith("l") and is_whole:
            return line.name


@seeded(10)
def test_going_through_the_states_finds_the_least_loss(tmp_path, seed):
    feeder = Feeder(seed)
    budget, price = [(None, 0), (None, 0), (2, 0), (None, 0.7)][seed % 4]
    states = within_limits(feeder.states())
    states = [one for one in states if budget is None or one.switchings <= budget]
    result = solve(feeder, tmp_path, max_switchings=budget, switching_cost=price)
    assert (result.status, result.proof) == ("optimal" if states else "infeasible", "enumeration")
    if states:
        least = min(one.loss_kw + price * one.switchings for one in states)
        as_state(result, states)
        assert result.bound_kw == result.objective_kw == pytest.approx(least, rel=1e-5)
        assert result.bound_is_ac == (not price)


@seeded(4)
def test_the_model_alone_comes_near_it_and_claims_no_proof(tmp_path, model_alone, seed):
    feeder = Feeder(seed)
    states = within_limits(feeder.states())
    settings = {"radiality": RADIALITIES[seed % 5], "reduce": bool(seed % 3)}
    result = solve(feeder, tmp_path, enumerate_states=False, **settings)
    assert (result.status, result.solver_failure) == ("feasible" if states else "infeasible", None)
    if states:
        least = min(one.loss_kw for one in states)
        assert as_state(result, states).loss_kw <= least * (1 + MODEL_ERROR)
        assert (result.proof, result.bound_is_ac, result.model_gap_closed) == (None, False, True)


@pytest.mark.parametrize("enumerate_states", [True, False])
@seeded(3)
def test_an_outage_serves_the_most_load(tmp_path, model_alone, enumerate_states, seed):
    feeder = Feeder(seed)
    outage, v_min = an_outage(feeder), [0.9, 0.97][seed % 2]
    states = within_limits(feeder.states(outage), v_min)
    limits = LIMITS | {"v_min": v_min}
    result = solve(
        feeder, tmp_path, outage=[outage], limits=limits, enumerate_states=enumerate_states
    )
    if not states:
        assert result.status == "infeasible"
        return
    unserved, loss = min((one.unserved_kw, one.loss_kw) for one in states)
    assert result.unserved_kw == pytest.approx(as_state(result, states).unserved_kw) == unserved
    assert result.unserved_bound_kw == pytest.approx(unserved, rel=2e-4, abs=1e-4)
    assert result.loss_kw <= loss * (1 + (1e-4 if enumerate_states else MODEL_ERROR)) + 1e-4
    assert result.status == "optimal" or not enumerate_states


@seeded(6)
def test_the_plan_takes_no_phases_supply_unless_it_says_so(tmp_path, seed):
    feeder = Feeder(seed)
    result = solve(feeder, tmp_path, limits={"v_min": 0.5, "v_max": 2, "max_loading": 99})
    opened = {line.name for line in feeder.lines if not line.is_closed}
    needed, is_waiting = feeder.supplied(opened)[0], False
    plan = switching_plan(result)
    for step in plan.itertuples():
        assert (step.branch in opened) == (step.action == "close")
        opened ^= {step.branch}
        dark = {bus for bus, _ in needed - feeder.supplied(opened)[0]}
        is_waiting = bool(dark) and (is_waiting or "phase_shift" in step.violations)
        assert is_waiting or not dark
        assert dark <= set(step.briefly_unsupplied.split(", ")) or step.action == "close"
    assert opened == set(result.open_branches)
    assert np.allclose(plan.loss_kw[-1:], result.loss_kw)
