"""The linear relaxation, kept in HiGHS from one round of cuts to the next."""

from typing import NamedTuple

import highspy
import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.program import Program, Rows
from pipeline.solve.backends.highs import INFEASIBLE, Status, add_rows, load
from pipeline.solve.clock import Clock


class Vertex(NamedTuple):
    objective: float  # inf where the relaxation is infeasible
    x: Floats
    reduced_costs: Floats
    binding: Mask  # of the rows


class Relaxation:
    def __init__(self, program: Program, clock: Clock) -> None:
        self.clock = clock
        self.highs = load(program, {"simplex_dual_edge_weight_strategy": 1})
        self.highs.cbSimplexInterrupt.subscribe(self._watch)

    def add(self, rows: Rows) -> None:
        add_rows(self.highs, rows)

    def fix_at_zero(self, columns: Mask) -> None:
        zeros = np.zeros(columns.sum())
        self.highs.changeColsBounds(len(zeros), np.flatnonzero(columns), zeros, zeros)

    def solve(self) -> Vertex | None:
        """None where time ran out or HiGHS failed."""
        highs = self.highs
        highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if status != Status.kOptimal and status not in INFEASIBLE:
            return None
        return Vertex(
            highs.getObjectiveValue() if status == Status.kOptimal else np.inf,
            np.array(solution.col_value),
            np.array(solution.col_dual),
            np.array(solution.row_dual) != 0,
        )

    def _watch(self, event: highspy.HighsCallbackEvent) -> None:
        event.data_in.user_interrupt = self.clock.expired
