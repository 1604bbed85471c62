"""The linear relaxation, kept in HiGHS from one round of cuts to the next."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.program import Program, Rows
from pipeline.milp.solvers.highs import CAREFUL, INFEASIBLE, Status, add_rows, load
from pipeline.solve.clock import Clock

DEVEX = {"simplex_dual_edge_weight_strategy": 1}  # needs no fresh weights after new rows


class Vertex(NamedTuple):
    objective: float  # inf where the relaxation is infeasible
    x: Floats
    reduced_costs: Floats


class Relaxation:
    def __init__(self, program: Program, clock: Clock, is_careful: bool) -> None:
        self.clock = clock
        self.highs = load(program, DEVEX | (CAREFUL if is_careful else {}))
        self.highs.cbSimplexInterrupt.subscribe(self._watch)

    def add(self, rows: Rows) -> None:
        add_rows(self.highs, rows)

    def solve(self) -> Vertex | None:
        """None where time ran out or HiGHS failed."""
        if self.clock.expired:
            return None
        highs = self.highs
        highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if status != Status.kOptimal and status not in INFEASIBLE:
            return None
        objective = highs.getObjectiveValue() if status == Status.kOptimal else np.inf
        return Vertex(objective, np.array(solution.col_value), np.array(solution.col_dual))

    def _watch(self, event: Any) -> None:
        event.data_in.user_interrupt = self.clock.expired
