"""The rows of `solve.exclusion`, by phase."""

import numpy as np

from pipeline.arrays import Mask
from pipeline.milp.program import Rows
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.network.tree import Tree
from pipeline.solve.exclusion import not_radial, seen


@not_radial.register
def _not_radial(problem: PhaseProblem, closed: Mask) -> Rows:
    """Some switch of a loop of conductors must open."""
    blocks = problem.grid.blocks
    if loop := blocks.graph.loop(closed[blocks.switch]):
        on_loop = np.isin(np.arange(len(closed)), blocks.switch[loop])
        return Rows.of([on_loop], upper=on_loop.sum() - 1)
    return _another(problem, closed)


@seen.register
def _seen(problem: PhaseProblem, tree: Tree) -> Rows:
    """This state alone: feeders share the source's impedance, so none is independent."""
    return _another(problem, tree.closed)


def _another(problem: PhaseProblem, closed: Mask) -> Rows:
    switches = problem.grid.switchable
    return Rows.of([switches * np.where(closed, -1, 1)], lower=1 - (switches & closed).sum())
