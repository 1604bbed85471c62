"""Switching plans, replayed step by step and compared with every possible order."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest

from pipeline import PipelineError, read_network
from pipeline.network.dataset import make_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.settings import Limits, LoadModel
from pipeline.study import planner
from pipeline.study.result import describe, grid_of
from pipeline.study.switching import switching_plan


def result_of(network, closed, **limits):
    return describe(network, LoadModel(), Limits(**limits), np.asarray(closed, dtype=bool), True)


def feeder(ends, closed, sources=1, nodes=(), **branches):
    tail, head = np.transpose(ends)
    ids = np.arange(np.max(ends) + 1)
    return make_network(
        "feeder",
        {"node": ids, "is_source": ids < sources, "base_kv": 10, "p_kw": 300} | dict(nodes),
        {"branch": np.arange(len(tail)), "from_node": tail, "to_node": head, "closed": closed}
        | {"r_ohm": 0.5, "x_ohm": 0.4}
        | branches,
    )


def random_feeder(rng, size=10, ties=4):
    """A radial network, with parallel branches now and then, and another tree of it."""
    sources = rng.integers(1, 3)
    fed = np.arange(sources, size)
    ends = [*zip(rng.integers(0, fed), fed, strict=True)]
    ends += [rng.choice(fed, 2, replace=False) for _ in range(ties)]
    is_line = np.arange(len(ends)) < len(fed)
    loads = {"p_kw": rng.uniform(-200, 900, size), "q_kvar": rng.uniform(0, 300, size)}
    impedance = {key: rng.uniform(0.2, 1.5, len(ends)) for key in ("r_ohm", "x_ohm")}
    charging = {"to_shunt_kva": -20j, "from_open_kva": 1 - 20j}
    network = feeder(ends, is_line, sources, loads, **impedance, **charging)
    return network, Grid.of(network).graph.heaviest_forest(rng.random(len(ends)) + ~is_line)


def replay(result, plan):
    """Check every rule and figure of a plan with power flows of the whole network."""
    grid, answer = grid_of(result), result.closed.values
    graph, closed = grid.graph, grid.closed.copy()

    def loops():
        fed = graph.fed(closed)
        return (closed & fed[graph.ends[0]]).sum() - fed.sum() + 1

    assert plan.step.tolist() == list(range(1, (closed != answer).sum() + 1))
    for row in plan.itertuples():
        fed_before, loops_before = graph.fed(closed), loops()
        closed[result.indexes["branch"].get_loc(row.branch)] = row.action == "close"
        changed = graph.fed(closed) != fed_before
        assert (graph.fed(closed) == graph.fed(answer))[changed].all()
        assert loops() == loops_before - 1 if loops_before else loops() <= 1
        flow = power_flow(grid, closed)
        assert (flow is None) == ("no_power_flow" in row.violations)
        if flow:
            assert row.loss_kw == pytest.approx(flow.loss_kw, rel=1e-6, abs=1e-9)
            assert row.min_voltage_pu == pytest.approx(flow.magnitude[:, flow.fed].min())
            assert np.nan_to_num(row.max_loading) == pytest.approx(flow.loading.max())
            broken = {limit for limit, by in flow.excess.items() if by.any()}
            assert set(row.violations.split()) - {"phase_shift"} == broken
    assert (closed == answer).all()


def clean_orders(result):
    """For each order of pairs that stays radial, whether it keeps every limit."""
    grid, answer = grid_of(result), result.closed.values

    @cache
    def judge(operated):
        closed = grid.closed ^ np.isin(np.arange(len(answer)), list(operated))
        if not grid.graph.fed(closed).all():
            return None
        flow = power_flow(grid, closed)
        return bool(flow and not flow.violation)

    for closes in permutations(np.flatnonzero(answer & ~grid.closed)):
        for opens in permutations(np.flatnonzero(grid.closed & ~answer)):
            order = np.column_stack([closes, opens]).ravel().tolist()
            steps = [judge(frozenset(order[: done + 1])) for done in range(len(order))]
            if None not in steps:
                yield all(steps)


def tightly_rated(seed):
    """Ratings that both ends of the plan only just keep."""
    rng = np.random.default_rng(seed)
    network, answer = random_feeder(rng)
    loose = result_of(network, answer)
    peak = np.maximum(loose.initial_current_a, loose.current_a).values
    return result_of(network.assign(max_a=("branch", 1.05 * peak + 15)), answer, v_min=0.5)


def test_an_order_within_limits_is_found_whenever_one_exists():
    shares = []
    for seed in range(21):
        result = tightly_rated(seed)
        plan, orders = switching_plan(result), list(clean_orders(result))
        replay(result, plan)
        assert plan.action.tolist() == ["close", "open"] * (len(plan) // 2)
        assert (plan.violations == "").all() == any(orders), seed
        assert not plan.attrs["cut_short"]
        shares.append(np.mean(orders))
    # The seeds cover plans with no good order, and plans with only a few.
    assert shares.count(0) >= 3 and sum(0 < share < 0.3 for share in shares) >= 3


def test_the_search_backs_out_of_a_dead_end(monkeypatch):
    """Always taking the first move within limits strands this plan."""
    result = tightly_rated(5)
    assert (switching_plan(result).violations == "").all()
    monkeypatch.setattr(planner.Planner, "_within_limits", lambda *_: [])
    assert (switching_plan(result).violations != "").any()


def test_a_spent_effort_still_gives_a_whole_plan_and_says_so(monkeypatch):
    monkeypatch.setattr(planner, "MAX_SPARE_FLOWS", 0)
    result = result_of(*random_feeder(np.random.default_rng(1), 20, 8), v_min=1.05)
    plan = switching_plan(result)
    replay(result, plan)
    assert plan.attrs["cut_short"]
    assert plan.violations.str.contains("v_min").all()


@pytest.mark.parametrize("seed", range(20))
def test_any_initial_state_reaches_any_answer_by_the_rules(seed):
    """Initial states are meshed, partly dead or both, and answers leave sections dead."""
    rng = np.random.default_rng(seed)
    network, tree = random_feeder(rng, ties=5)
    network["closed"] = ("branch", rng.random(len(tree)) < 0.7)
    answer = tree & (rng.random(len(tree)) < 0.85)
    answer[0] = answer[0] or not Grid.of(network).graph.fed(answer)[1:].any()
    result = result_of(network, answer)
    replay(result, switching_plan(result))


def test_a_meshed_state_is_opened_by_lone_operations():
    network = read_network(33)
    result = result_of(network.assign(closed=network.closed | True), network.closed)
    plan = switching_plan(result)
    replay(result, plan)
    assert plan.action.tolist() == ["open"] * 5


def test_a_section_that_stays_dead_is_isolated_before_its_neighbour_is_restored():
    network = feeder([(0, 1), (1, 2), (2, 3), (0, 3)], [False, True, True, False])
    plan = switching_plan(result_of(network, [False, True, False, True]))
    assert plan[["action", "branch"]].values.tolist() == [["open", "2"], ["close", "3"]]


@pytest.mark.parametrize(("shifts", "flagged"), [((150, 150), False), ((150, 120), True)])
def test_a_transfer_across_unlike_transformers_opens_first(shifts, flagged):
    ends = [(0, 1), (0, 2), (1, 3), (2, 3)]
    network = feeder(ends, [True, True, True, False], shift_deg=[*shifts, 0, 0])
    plan = switching_plan(result_of(network, [True, True, False, True]))
    assert plan.violations.str.contains("phase_shift").tolist() == [flagged, False]
    assert plan.action.tolist() == (["open", "close"] if flagged else ["close", "open"])
    assert plan.briefly_unsupplied.tolist() == ["3" * flagged, ""]


def test_a_step_without_a_power_flow_is_flagged():
    ends = [(0, 1), (0, 1), (0, 2), (0, 2)]
    network = feeder(ends, [True, False, True, False], r_ohm=[500, 0.5, 500, 0.5])
    result = result_of(network, [False, True, False, True])
    plan = switching_plan(result)
    replay(result, plan)
    assert plan.violations.tolist() == ["no_power_flow", "no_power_flow", "", ""]


def test_limits_hold_in_the_worst_scenario():
    network, answer = random_feeder(np.random.default_rng(3))
    scale = (("scenario", "node"), np.outer([0.2, 1.5], np.ones(network.sizes["node"])))
    result = result_of(network.assign(hours=("scenario", [3.0, 1.0]), load_scale=scale), answer)
    plan = switching_plan(result)
    replay(result, plan)
    assert plan.min_voltage_pu.iloc[-1] == pytest.approx(result.voltage_pu.min())


def test_an_unchanged_state_has_an_empty_plan_and_no_answer_has_none():
    network = read_network(33)
    plan = switching_plan(result_of(network, network.closed))
    assert plan.empty and plan.columns[:3].tolist() == ["step", "action", "branch"]
    with pytest.raises(PipelineError, match="no configuration"):
        switching_plan(describe(network, LoadModel(), Limits(), None, False))
