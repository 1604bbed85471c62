"""`max_switchings` and `switching_cost`: a cap and a price on the switches that change state."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.problem import Problem
from pipeline.program import Rows


@dataclass(frozen=True)
class Budget:
    most: int | None = None
    cost_kw: float = 0.0

    def apply(self, problem: Problem, change: Floats | None = None) -> Problem:
        """`change` is what closing each branch adds to the count; −1 for one closed initially."""
        grid = problem.grid
        if change is None:
            change = np.where(grid.closed, -1.0, 1.0) * grid.switchable
        all_open = float((change[grid.closed] < 0).sum())
        rules = problem.rules
        if self.most is not None:
            rules = Rows.stack(rules, Rows.of([change], upper=self.most - all_open))
        return replace(
            problem,
            rules=rules,
            cost=problem.cost + self.cost_kw * change,
            constant=problem.constant + self.cost_kw * all_open,
        )
