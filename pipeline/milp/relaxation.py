"""The linear relaxation of a program, kept in HiGHS from one solve to the next.

HiGHS holds only the rows that have mattered lately; the others wait in a *pool*. Its objective is
never taken on trust: every bound is worked out anew from its multipliers, by weak duality.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from pipeline.arrays import Floats, Ints, ranges
from pipeline.milp.program import Program, Rows
from pipeline.milp.solvers.highs import INFEASIBLE, Status, check, load

OPTIONS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex needs no fresh weights after new rows
}
TOLERANCE = 1e-6  # of a row, and of a reduced cost on a column without a bound
EQUILIBRATION = 2  # slower, and the way out of numerical trouble
STALL = 1e-5  # of the bound: two rounds of rows that gain less are the last
MOST_IDLE, FEWEST_DROPPED = 8, 30  # a row leaves after this many solves without a multiplier
STRETCH, STRETCH_SECONDS = 2000, 1.0  # the most iterations and time between two looks at the clock
PAUSED = Status.kIterationLimit, Status.kTimeLimit
FEASIBLE = highspy.SolutionStatus.kSolutionStatusFeasible
ITERATIONS_PER_ROW = 10  # with more, HiGHS has lost its way
STATUSES = np.array([highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kNonbasic], object)


class Basis(NamedTuple):
    columns: highspy.HighsBasis
    tight: Ints  # rows of the pool


class Vertex(NamedTuple):
    bound: float  # inf where the relaxation is infeasible
    multipliers: Floats  # of the rows of the pool
    reduced_costs: Floats  # what each column adds to the bound, for each unit above its lowest
    x: Floats | None = None  # None at or above the cutoff, and where HiGHS failed
    basis: Basis | None = None


class Relaxation:
    """`pool` may be replaced by rows that start with the same ones."""

    def __init__(self, program: Program, is_over: Callable[[], bool]) -> None:
        self.program, self.pool, self.is_over = program, program.rows, is_over
        self._live, self._upper = np.flatnonzero(program.live), program.upper
        self._column = np.where(program.live, program.live.cumsum() - 1, -1)  # in HiGHS
        columns = ("cost", "squares", "lower", "upper", "integer")
        narrow = {key: getattr(program, key)[self._live] for key in columns}
        empty = replace(program, rows=Rows.none(len(self._live)), **narrow)
        self._highs: Any = load(empty, OPTIONS)  # its stubs lack some methods
        self._held, self._idle = np.zeros((2, 0), dtype=int)  # the rows in HiGHS
        self._last: Basis | None = None
        # Without the rows among unbounded columns, the objective may have no least value.
        is_boxed = program.live & np.isfinite(program.upper - program.lower)
        is_needed = (self.pool.lower == self.pool.upper) | (abs(self.pool.matrix) @ is_boxed == 0)
        self._hold(np.flatnonzero(is_needed))
        self._kept = len(self._held)  # the first rows stay for good

    def solve(
        self, upper: Floats, cutoff: float = np.inf, start: Basis | None = None, slack: float = 0
    ) -> Vertex:
        """Under these upper bounds.

        The vertex may break rows of the pool: by `slack`, or where they hardly lift the bound.
        """
        if start and start is not self._last:
            self._restore(start)
        self._limit(upper)
        bounds: list[float] = []
        while True:
            vertex = self._optimise(cutoff)
            if vertex.x is None:
                self._last = None
                return vertex
            broken = self.pool.violation(vertex.x)
            broken[self._held] = 0
            bounds.append(vertex.bound)
            gain = bounds[-1] - bounds[-3] if len(bounds) > 2 else np.inf
            if broken.max(initial=0) <= slack + TOLERANCE or gain < STALL * abs(vertex.bound):
                break
            self._hold(np.flatnonzero(broken > TOLERANCE))
        self._last = Basis(self._highs.getBasis(), self._drop_idle())
        self._hold(np.flatnonzero(broken > TOLERANCE))
        return vertex._replace(basis=self._last)

    def estimates(self, uppers: list[Floats], cutoff: float, iterations: int) -> Floats:
        """Roughly the objective under each of these bounds, from the last vertex."""
        highs, basis, found = self._highs, self._highs.getBasis(), []
        for upper in uppers:
            self._limit(upper)
            status = self._run(cutoff, iterations)
            found.append(np.inf if status in INFEASIBLE else highs.getObjectiveValue())
            highs.setBasis(basis)
        return np.array(found)

    def _optimise(self, cutoff: float) -> Vertex:
        """An early end that its multipliers do not bear out is followed by a fresh start."""
        highs, size = self._highs, len(self._held) + len(self._live)
        for stop_at in (cutoff + TOLERANCE * (1 + abs(cutoff)), np.inf):
            for _ in range(1 + ITERATIONS_PER_ROW * size // STRETCH):
                status = self._run(stop_at, STRETCH)
                if status not in PAUSED or self.is_over():
                    break
            solution = highs.getSolution()
            vertex = self._dual_bound(self.program.cost, self._scattered(solution.row_dual))
            if status in INFEASIBLE and self._has_ray():
                return vertex._replace(bound=np.inf)
            if vertex.bound >= cutoff or self.is_over():
                break
            # Whatever the status: the bound is sound, and any feasible point will do to branch on.
            is_feasible = highs.getInfo().primal_solution_status == FEASIBLE
            if is_feasible and status not in PAUSED and vertex.bound > -np.inf:
                x = np.zeros(len(self._upper))
                x[self._live] = solution.col_value
                return vertex._replace(x=x)
            if vertex.bound == -np.inf:
                self._hold(np.setdiff1d(np.arange(len(self.pool)), self._held))
            highs.clearSolver()
            highs.setOptionValue("simplex_scale_strategy", EQUILIBRATION)
        return vertex

    def _run(self, cutoff: float, iterations: int) -> highspy.HighsModelStatus:
        highs = self._highs
        highs.setOptionValue("objective_bound", float(cutoff))
        highs.setOptionValue("simplex_iteration_limit", iterations)
        highs.setOptionValue("time_limit", highs.getRunTime() + STRETCH_SECONDS)
        highs.run()
        return highs.getModelStatus()

    def _dual_bound(self, cost: Floats, y: Floats) -> Vertex:
        """cost · x = y · (rows) + reduced costs · x, and each term has its least value."""
        pool, lower = self.pool, self.program.lower
        side = np.where(y > 0, pool.lower, pool.upper)
        y = np.where(np.isfinite(side) & np.isfinite(y), y, 0)
        reduced = cost - pool.matrix.T @ y
        at = np.where(reduced > 0, lower, self._upper)
        counts = np.isfinite(at) | (abs(reduced) > TOLERANCE)
        bound = y[y != 0] @ side[y != 0] + reduced[counts] @ at[counts]
        return Vertex(float(bound), y, reduced)

    def _has_ray(self) -> bool:
        """Whether some multipliers show that no point keeps the rows (Farkas)."""
        ray = self._scattered(self._highs.getDualRay()[2])
        ray /= abs(ray).max(initial=0) or 1
        return self._dual_bound(0 * self.program.cost, ray).bound > TOLERANCE / 100

    def _scattered(self, of_held: list[float]) -> Floats:
        values = np.zeros(len(self.pool))
        values[self._held[: len(of_held)]] = of_held
        return values

    def _limit(self, upper: Floats) -> None:
        changed = np.flatnonzero((upper != self._upper)[self._live])
        at, self._upper = self._live[changed], upper
        self._highs.changeColsBounds(len(at), changed, self.program.lower[at], upper[at])

    def _hold(self, rows: Ints) -> None:
        """Slices the arrays of the matrix, as SciPy's indexing would take as long as the solve."""
        if not len(rows):
            return
        pool, matrix = self.pool, self.pool.matrix
        lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
        at = ranges(matrix.indptr[rows], lengths)
        columns = self._column[matrix.indices[at]]
        is_live = columns >= 0
        starts = np.concatenate([[0], is_live.cumsum()])[lengths.cumsum() - lengths]
        entries = is_live.sum(), starts, columns[is_live], matrix.data[at[is_live]]
        check(self._highs.addRows(len(rows), pool.lower[rows], pool.upper[rows], *entries))
        self._held = np.concatenate([self._held, rows])
        self._idle = np.concatenate([self._idle, 0 * rows])

    def _drop_idle(self) -> Ints:
        """Returns the rows that are tight."""
        is_basic = np.ones(len(self._held), dtype=bool)
        if self._highs.getNumNz():  # HiGHS crashes when asked for the basis of an empty matrix
            basic, is_basic = self._highs.getBasicVariables()[1], ~is_basic
            is_basic[-1 - basic[basic < 0]] = True
        tight = self._held[~is_basic]
        self._idle = (self._idle + 1) * is_basic
        self._idle[: self._kept] = 0
        if len(idle := np.flatnonzero(self._idle > MOST_IDLE)) > FEWEST_DROPPED:
            self._highs.deleteRows(len(idle), idle)
            self._held, self._idle = np.delete(self._held, idle), np.delete(self._idle, idle)
        return tight

    def _restore(self, start: Basis) -> None:
        is_tight, is_held = np.zeros((2, len(self.pool)), dtype=int)
        is_tight[start.tight] = is_held[self._held] = 1
        self._hold(np.flatnonzero(is_tight > is_held))
        start.columns.row_status = STATUSES[is_tight[self._held]].tolist()
        self._highs.setBasis(start.columns)
