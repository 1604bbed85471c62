"""No reduction, bound or cut may lose a radial state within limits, or overrate its loss."""

import numpy as np
import pytest
from feeders import feeder, flows_within_limits, grid_for, radial_states, seeded, some_traits

from pipeline import read_network
from pipeline.milp.program import Rows
from pipeline.milp.solvers.highs import Status, load
from pipeline.models.distflow import DistFlow
from pipeline.models.hull import bounds, chains
from pipeline.models.lpf import LinearPowerFlow
from pipeline.models.problem import Problem
from pipeline.models.rectangular import LinearFlow
from pipeline.network.powerflow import power_flow
from pipeline.network.tree import Tree
from pipeline.radiality.dual import dual
from pipeline.solve.exchange import spanning_tree


def least_objective(model, program, closed):
    highs = load(program.with_rows(Rows.of(model.closed, closed, closed)), {})
    highs.run()
    assert highs.getModelStatus() == Status.kOptimal
    return highs.getObjectiveValue()


def check_every_state(network, model_type, seed, load_model="constant_power"):
    grid = grid_for(network, load_model, {"v_min": 0.92, "v_max": 1.05})
    problem = Problem.least_loss(grid)
    model = model_type(problem, spanning_tree(problem, grid.closed), reduce=True)
    program = model.build(dual, [])
    trees = [Tree(grid, flow.closed) for flow in flows_within_limits(grid)]
    losses = {index: model.loss_kw(tree) for index, tree in enumerate(trees)}

    # Cuts at arbitrary points, at states that break limits, and on the ladder.
    rng = np.random.default_rng(seed)
    low, high = np.maximum(program.lower, -3), np.minimum(program.upper, 3)
    cuts = [model.separate(rng.uniform(low, np.maximum(low, high)), 0) for _ in range(4)]
    some = [Tree(grid, closed) for closed in radial_states(grid)][::3]
    cuts += [model.tangents(some, np.zeros(len(some))), model.coarse_tangents(1e-3)]
    program = program.with_rows(*cuts)
    for index, loss in losses.items():
        if np.isfinite(loss):
            assert least_objective(model, program, trees[index].closed) <= loss * (1 + 1e-6) + 1e-6
    return model, program, trees, losses


@seeded(25)
@pytest.mark.parametrize("model_type", [DistFlow, LinearPowerFlow])
def test_every_state_stays_in_the_relaxation(model_type, seed):
    loads = ["constant_power", "constant_impedance"][seed % 2]
    check_every_state(feeder(seed, some_traits(seed)), model_type, seed, loads)


@seeded(6)
@pytest.mark.parametrize("model_type", [DistFlow, LinearPowerFlow])
def test_tangents_at_a_state_make_the_model_exact_there(model_type, seed):
    network = feeder(seed, {"capacitors", "sources", "taps", "charging", "fixed"})
    model, program, trees, losses = check_every_state(network, model_type, seed)
    if trees:
        program = program.with_rows(model.tangents(trees, np.zeros(len(trees))))
    for index, tree in enumerate(trees):
        assert least_objective(model, program, tree.closed) == pytest.approx(losses[index], 1e-5)


@seeded(10)
@pytest.mark.parametrize("steps", [2, bounds.MAX_PATH_STEPS])
def test_voltage_bounds_hold_under_generation(monkeypatch, steps, seed):
    monkeypatch.setattr(bounds, "MAX_PATH_STEPS", steps)
    network = feeder(seed, some_traits(seed) | {"generation"}, most_nodes=13)
    check_every_state(network, DistFlow, seed)


@seeded(6)
def test_long_chains_are_split_without_loss(monkeypatch, seed):
    monkeypatch.setattr(chains, "MAX_CHAIN_SWITCHES", 2)
    check_every_state(feeder(seed, some_traits(seed), most_nodes=14), DistFlow, seed)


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
