"""Lagrangian decomposition of a program into regions, each a set of its columns.

With any multipliers, the objective is their bound plus a term for each row and column that is never
negative: its multiplier times its slack. The regions that hold a whole row or column share its term
equally, and their shares are their *surplus*. So the least surplus of each region, with whole
binaries, adds to the bound. It still does under *prices* on shared columns that add up to zero.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.milp.program import Program, Rows
from pipeline.milp.relaxation import Vertex


class Subproblem(NamedTuple):
    program: Program  # the other columns are fixed at zero
    offset: float  # surplus = objective − offset


class Decomposition:
    def __init__(self, program: Program, root: Vertex, regions: Sequence[Mask]) -> None:
        """`root` is a vertex under the first rows of the program, and under its own bounds."""
        rows, reduced = program.rows[np.arange(len(root.multipliers))], root.reduced_costs
        self.regions, self._holders = np.array(regions), np.maximum(np.sum(regions, 0), 1)
        self._is_priced = self.regions & (self._holders > 1) & np.isfinite(program.upper)
        side = np.where(root.multipliers > 0, rows.lower, rows.upper)
        at = np.where(reduced > 0, program.lower, program.upper)
        held = np.array([rows_within(rows, program, columns) for columns in regions])
        of_rows = held * root.multipliers / np.maximum(held.sum(0), 1)
        of_columns = self.regions * reduced * np.isfinite(at) / self._holders
        self._costs = of_rows @ rows.matrix + of_columns
        self._offsets = of_rows @ _finite(side) + of_columns @ _finite(at)

    def subproblem(self, number: int, program: Program) -> Subproblem:
        """The program may have gained rows."""
        columns = self.regions[number]
        region = replace(
            program,
            cost=self._costs[number].copy(),
            lower=np.where(columns, program.lower, 0),
            upper=np.where(columns, program.upper, 0),
            rows=program.rows[rows_within(program.rows, program, columns)],
        )
        return Subproblem(region, float(self._offsets[number]))

    def reprice(self, solutions: Floats, gain: float) -> bool:
        """A subgradient step, meant to gain this much. Returns whether the regions disagree."""
        apart = (solutions - solutions.sum(0) / self._holders) * self._is_priced
        if disagree := (size := (apart**2).sum()) > 1e-6:
            self._costs += gain / size * apart
        return bool(disagree)


def rows_within(rows: Rows, program: Program, columns: Mask) -> Mask:
    return abs(rows.matrix) @ (program.live & ~columns) == 0


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
