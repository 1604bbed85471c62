"""The model of the three-phase loss must hold every radial state, at that state's own loss."""

from dataclasses import replace

import numpy as np
import pytest
from feeders import seeded
from scipy.optimize import milp
from unbalanced import SMALL, Feeder, read

from pipeline.milp.program import Rows
from pipeline.models.base import Brief
from pipeline.models.three_phase.loss import ThreePhaseLoss
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree
from pipeline.radiality.dual import dual

MOST_STATES = 6


def tree_of(network, grid, opened):
    return Tree(grid, ~np.isin(network.branch.values, list(opened)))


def least_in(model, tree):
    """The program's objective with this state fixed, once it breaks no tangent."""
    closed = tree.closed.astype(float)
    program = model.program.with_rows(Rows.of(model.closed, closed, closed))
    for _ in range(30):
        rows = program.rows.matrix, program.rows.lower, program.rows.upper
        found = milp(program.cost, bounds=(program.lower, program.upper), constraints=rows)
        if not (found.success and len(cuts := model.separate(found.x, 1e-4))):
            break
        program = program.with_rows(cuts)
    return found.fun


@seeded(6)
def test_it_holds_every_state_at_its_loss(tmp_path, seed):
    feeder = Feeder(seed)
    network, states = read(tmp_path, feeder.script), sorted(feeder.states(), key=lambda s: s[1:])
    states = states[:: 1 + len(states) // MOST_STATES]
    problem = PhaseProblem(grid := Grid.of(network))
    trees = [tree_of(network, grid, state.opened) for state in states]
    if seed % 3 == 0:
        problem = replace(problem, max_unserved_kw=1e6)
    model = ThreePhaseLoss(Brief(problem, dual, bool(seed % 4), trees[0]))
    model.program = model.program.with_rows(model.tangents(trees, np.full(len(trees), 1e-3)))
    assert model.loss_kw(trees[0]) == pytest.approx(states[0].loss_kw, rel=1e-5)
    for tree, state in zip(trees, states, strict=True):
        assert least_in(model, tree) == pytest.approx(model.loss_kw(tree), rel=1e-4)
        if state.min_voltage_pu > 0.95 and "crossed" not in feeder.traits:
            assert model.loss_kw(tree) == pytest.approx(state.loss_kw, rel=0.1)


def test_two_feeders_with_two_ties_can_both_feed(tmp_path):
    """Their heads carry the same sum of the ties' flows, in opposite directions."""
    text = SMALL.replace("bus2=a ", "bus2=a switch=yes length=1 ")
    text = text.replace("bus2=b ", "bus2=b switch=yes length=1 ")
    network = read(tmp_path, text + "New Line.ab bus1=a bus2=b switch=yes enabled=no")
    tree = Tree(grid := Grid.of(network), grid.closed)
    model = ThreePhaseLoss(Brief(PhaseProblem(grid), dual, True, tree))
    assert least_in(model, tree) == pytest.approx(tree.flow.loss_kw, rel=1e-4)
