"""What is optimised: a grid, with rules and costs on the states of its branches."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.milp.program import Rows
from pipeline.network.grid import Grid

RULE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problem:
    """Minimise loss_weight · loss + cost · closed + constant (kW) over the radial states.

    A state keeps the grid's limits, and `rules`, whose columns are the branches (1 is closed).
    """

    grid: Grid
    rules: Rows
    cost: Floats
    constant: float = 0.0
    loss_weight: float = 1.0

    @classmethod
    def least_loss(cls, grid: Grid) -> "Problem":
        return cls(grid, Rows.none(len(grid.closed)), np.zeros(len(grid.closed)))

    def objective(self, closed: Mask, loss_kw: float) -> float:
        if not np.isfinite(loss_kw):
            return np.inf
        return self.loss_weight * loss_kw + float(self.cost @ closed) + self.constant

    def rule_violation(self, closed: Mask) -> float:
        if not len(self.rules):
            return 0.0
        excess = self.rules.violation(closed)
        return float(excess[excess > RULE_TOLERANCE].sum())
