"""A model's program as it grows: by tangents, and by rows that exclude the states checked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.program import Program, Rows
from pipeline.models.base import Model
from pipeline.network.tree import Tree
from pipeline.solve import exclusion
from pipeline.solve.exchange import score
from pipeline.solve.standing import Standing

FINEST = 1e-6  # of the loss


class Cuts:
    """Each method returns the rows that it has added. Tolerances are shares of the loss."""

    def __init__(self, model: Model, standing: Standing) -> None:
        self.model, self.standing = model, standing
        self.program = model.program  # holds every state
        self.excluded = Rows.none(len(self.program.cost))

    @property
    def unchecked(self) -> Program:
        return self.program.with_rows(self.excluded)

    def at_states(self, trees: Sequence[Tree]) -> Rows:
        """Tangents, the finer the nearer each state comes to the first."""
        if not (trees := [tree for tree in trees if tree.flow]):
            return Rows.none(len(self.program.cost))
        objectives = np.array([score(self.model.brief.problem, tree).objective for tree in trees])
        margins = np.maximum(objectives - objectives[0], 0)
        finest = max(self.standing.target_gap, FINEST) * self.standing.scale
        return self.add(self.model.tangents(trees, margins / 2 + finest))

    def everywhere(self, tolerance: float) -> Rows:
        return self.add(self.model.coarse_tangents(tolerance * self.standing.scale))

    def at_vertex(self, x: Floats, tolerance: float = 0.0) -> Rows:
        """No finer than the gap needs."""
        tolerance = max(tolerance, self.standing.target_gap / 4)
        return self.add(self.model.separate(x, tolerance * self.standing.scale))

    def exclude(self, x: Floats, tree: Tree | None) -> Rows:
        """`tree` is the solution's state, checked; None where that is not radial."""
        problem, closed = self.standing.problem, self.model.closed
        is_closed = closed @ x > 0.5
        rows = exclusion.seen(problem, tree) if tree else exclusion.not_radial(problem, is_closed)
        rows = replace(rows, matrix=rows.matrix @ closed)
        self.excluded = Rows.stack(self.excluded, rows)
        return rows

    def add(self, rows: Rows) -> Rows:
        rows = self.program.within_range(rows)
        self.program = self.program.with_rows(rows)
        return rows
