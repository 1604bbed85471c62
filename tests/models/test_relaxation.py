"""No reduction, bound or cut may lose a radial state within limits, or overrate its loss."""

from dataclasses import replace

import numpy as np
import pytest
from feeders import (
    feeder,
    flows_within_limits,
    grid_for,
    operated,
    radial_states,
    seeded,
    some_traits,
)
from hypothesis import assume

from pipeline import read_network
from pipeline.milp.program import Rows
from pipeline.milp.solvers.highs import Status, load
from pipeline.models.base import Brief
from pipeline.models.distflow import DistFlow
from pipeline.models.hull import bounds, chains, paths
from pipeline.models.hull.floors import with_floor
from pipeline.models.hull.pieces import Circuit
from pipeline.models.lpf import LinearPowerFlow
from pipeline.models.problem import Problem
from pipeline.models.rectangular import LinearFlow
from pipeline.network.powerflow import power_flow
from pipeline.network.tree import Tree
from pipeline.radiality.dual import dual
from pipeline.solve.enumeration import switch_settings
from pipeline.solve.exchange import spanning_tree


def least_objective(model, program, closed):
    highs = load(program.with_rows(Rows.of(model.closed, closed, closed)), {})
    highs.run()
    assert highs.getModelStatus() == Status.kOptimal
    return highs.getObjectiveValue()


def binding_grid(network, load_model, seed):
    """Each limit stays, or gives way just enough for one random state, which then lies on it."""
    grid = grid_for(network, load_model, {"v_min": 0.92, "v_max": 1.05, "max_angle_deg": 30})
    flows = [flow for closed in radial_states(grid) if (flow := power_flow(grid, closed))]
    kept = flows[seed % len(flows)]
    return replace(
        grid,
        v_min=np.minimum(grid.v_min, kept.magnitude[0]),
        v_max=np.maximum(grid.v_max, kept.magnitude[0]),
        rating=grid.rating * np.maximum(kept.loading[0], 1),
    )


def check_every_state(network, model_type, seed, load_model="constant_power"):
    grid = binding_grid(network, load_model, seed)
    problem = Problem(grid)
    model = model_type(Brief(problem, dual, True, spanning_tree(problem, grid.closed)))
    program = model.program
    trees = [Tree(grid, flow.closed) for flow in flows_within_limits(grid)]
    losses = [(tree.closed, loss) for tree in trees if np.isfinite(loss := model.loss_kw(tree))]
    assume(losses or model.is_ac)  # the linear flow may put the kept state beyond its limit
    assert losses

    # Cuts at arbitrary points, at states that break limits, and on the ladder.
    rng = np.random.default_rng(seed)
    low, high = np.maximum(program.lower, -3), np.minimum(program.upper, 3)
    cuts = [model.separate(rng.uniform(low, np.maximum(low, high)), 0) for _ in range(4)]
    some = [Tree(grid, closed) for closed in radial_states(grid)][::3]
    cuts += [model.tangents(some, np.zeros(len(some))), model.coarse_tangents(1e-3)]
    program = program.with_rows(program.within_range(Rows.stack(*cuts)))
    for closed, loss in losses:
        assert least_objective(model, program, closed) <= loss * (1 + 1e-6) + 1e-6
    return model, program, trees, losses


@seeded(10)
@pytest.mark.parametrize("model_type", [DistFlow, LinearPowerFlow])
def test_every_state_stays_in_the_relaxation(model_type, seed):
    loads = ["constant_power", "constant_impedance"][seed % 2]
    check_every_state(feeder(seed, some_traits(seed)), model_type, seed, loads)


@seeded(6)
@pytest.mark.parametrize("model_type", [DistFlow, LinearPowerFlow])
def test_tangents_at_a_state_make_the_model_exact_there(model_type, seed):
    network = feeder(seed, {"capacitors", "sources", "taps", "charging", "fixed"})
    model, program, trees, losses = check_every_state(network, model_type, seed)
    program = program.with_rows(model.tangents(trees, np.zeros(len(trees))))
    for closed, loss in losses:
        assert least_objective(model, program, closed) == pytest.approx(loss, 1e-5)


@seeded(8)
@pytest.mark.parametrize("steps", [2, bounds.MAX_PATH_STEPS])
def test_voltage_bounds_hold_under_generation(monkeypatch, steps, seed):
    monkeypatch.setattr(bounds, "MAX_PATH_STEPS", steps)
    network = feeder(seed, some_traits(seed) | {"generation"}, most_nodes=13)
    check_every_state(network, DistFlow, seed)


@seeded(12)
def test_kept_loops_and_held_voltages_stay_in_the_relaxation(seed):
    network = operated(seed)
    assume(any(power_flow(grid_for(network), one) for one in radial_states(grid_for(network))))
    check_every_state(network, DistFlow, seed)


@seeded(8)
def test_the_rows_for_binding_limits_lose_no_state(monkeypatch, seed):
    add_hull = DistFlow._add_hull

    def on_limits(self, brief):
        self._is_on_limits = True
        return add_hull(self, brief)

    with monkeypatch.context() as patch:
        patch.setattr(DistFlow, "_add_hull", on_limits)
        network = operated(seed) if seed % 2 else feeder(seed, some_traits(seed))
        assume(any(power_flow(grid_for(network), one) for one in radial_states(grid_for(network))))
        model, _, _, losses = check_every_state(network, DistFlow, seed)
    assert max(loss for _, loss in losses) < model.ceiling_kw


def test_no_state_lies_below_the_floor_that_its_own_loss_gives():
    rooms = []
    for seed in range(60):
        network = feeder(seed, some_traits(seed) - {"odd_impedances"} | {"charging"})
        grid = grid_for(network, ["constant_power", "constant_impedance"][seed % 2], {"v_min": 0.7})
        split = chains.Chains(grid, reduce=seed % 3 > 0)
        circuit = Circuit.whole(split)
        loose = bounds.derive_bounds(split, circuit)[0]
        for flow in flows_within_limits(grid)[:8]:
            floor = with_floor(loose, split, circuit, flow.loss_kw).v_low[0]
            rooms.append((flow.magnitude[:, split.nodes] ** 2 - floor)[:, ~split.is_source])
    rooms = np.concatenate(rooms, axis=None)
    assert -1e-9 < rooms.min() < 0.005


@seeded(6)
def test_long_chains_are_split_without_loss(monkeypatch, seed):
    monkeypatch.setattr(chains, "MAX_CHAIN_SWITCHES", 2)
    check_every_state(feeder(seed, some_traits(seed), most_nodes=14), DistFlow, seed)


@seeded(5)
@pytest.mark.parametrize("most_paths", [1, paths.MOST_PATHS])
def test_every_state_with_dark_nodes_stays_in_the_relaxation(monkeypatch, most_paths, seed):
    monkeypatch.setattr(paths, "MOST_PATHS", most_paths)
    traits = some_traits(seed) - ({"generation", "capacitors", "charging"} if seed % 2 else set())
    grid = binding_grid(feeder(seed, traits), "constant_power", seed)
    problem, fixed = Problem(grid, max_unserved_kw=1e9), grid.closed & ~grid.switchable
    model = DistFlow(Brief(problem, dual, True, spanning_tree(problem, grid.closed)))
    trees = [
        Tree(grid, fixed | [bool(bits >> at & 1) for at in range(len(fixed))])
        for bits in switch_settings(problem)
    ]
    kept = [tree for tree in trees if tree.flow and not tree.flow.violation]
    kept.sort(key=lambda tree: (tree.flow.magnitude[0] - grid.v_min)[tree.fed].min())
    assert kept
    for tree in kept[:15] + kept[15 :: len(kept) // 10 + 1]:  # those nearest the limit come first
        loss = least_objective(model, model.program, tree.closed)
        assert loss <= tree.flow.loss_kw * (1 + 1e-6) + 1e-6


@seeded(30)
def test_the_sweep_agrees_with_the_general_power_flow(seed):
    grid = grid_for(feeder(seed, some_traits(seed)), "zi")
    for closed in list(radial_states(grid))[:5]:
        sweep, general = Tree(grid, closed).flow, power_flow(grid, closed)
        np.testing.assert_allclose(sweep.magnitude, general.magnitude, atol=1e-8)
        np.testing.assert_allclose(abs(sweep.terminal), abs(general.terminal), atol=1e-7)


def test_the_linear_flow_has_the_papers_first_order_error():
    grid = grid_for(read_network(33))
    assert LinearFlow(grid).loss_kw(grid.closed) == pytest.approx(199.89, abs=0.005)


def test_119_shrinks_to_41_chains():
    grid = grid_for(read_network(119))
    assert chains.Chains(grid).ends.shape[1] == 41
    assert chains.Chains(grid, reduce=False).ends.shape[1] == 132
