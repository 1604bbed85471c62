"""`max_switchings` and `switching_cost`: a cap and a price on the switches that change state."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.program import Rows
from pipeline.models.problem import Problem
from pipeline.network.grid import Grid
from pipeline.study.options import require_number


@dataclass(frozen=True)
class Budget:
    most: int | None = None
    cost_kw: float = 0.0

    def __post_init__(self) -> None:
        if self.most is not None:
            require_number("max_switchings", self.most, 0, np.inf, whole=True)
        require_number("switching_cost", self.cost_kw, 0, 1e9)

    def apply(self, problem: Problem, per_closed: Floats, all_open: float) -> Problem:
        """The number of switchings is all_open + per_closed · closed."""
        rules = problem.rules
        if self.most is not None:
            rules = Rows.stack(rules, Rows.of([per_closed], upper=self.most - all_open))
        return replace(
            problem,
            rules=rules,
            cost=problem.cost + self.cost_kw * per_closed,
            constant=problem.constant + self.cost_kw * all_open,
        )

    def problem(self, grid: Grid) -> Problem:
        return self.apply(Problem.least_loss(grid), *switchings(grid))


def switchings(grid: Grid) -> tuple[Floats, float]:
    """What closing each branch adds to the number of switchings, and that number with all open."""
    per_closed = np.where(grid.closed, -1.0, 1.0) * grid.switchable
    return per_closed, float((per_closed < 0).sum())
