"""Lagrangian decomposition of a program into regions, each a set of its columns.

With any multipliers, the objective is their bound plus a term for each row and column that is never
negative: its multiplier times its slack. A term is shared equally by the regions that hold its
whole row or column. So the least *surplus* of each region, whole binaries required, adds to the bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.milp.program import Program, Rows
from pipeline.milp.relaxation import Vertex


class Subproblem(NamedTuple):
    program: Program  # the other columns are fixed at zero
    offset: float  # surplus = objective − offset


def rows_within(rows: Rows, program: Program, columns: Mask) -> Mask:
    return abs(rows.matrix) @ (program.live & ~columns) == 0


def subproblems(program: Program, root: Vertex, regions: Sequence[Mask]) -> Iterator[Subproblem]:
    """`root` is a vertex under the first rows of the program, and under its own bounds."""
    rows, reduced = program.rows, root.reduced_costs
    y = np.r_[root.multipliers, np.zeros(len(rows) - len(root.multipliers))]
    side = _finite(np.where(y > 0, rows.lower, rows.upper))
    at = np.where(reduced > 0, program.lower, program.upper)
    held = [rows_within(rows, program, columns) for columns in regions]
    y = y / np.maximum(np.sum(held, 0), 1)
    reduced = reduced * np.isfinite(at) / np.maximum(np.sum(regions, 0), 1)
    for columns, has_row in zip(regions, held, strict=True):
        own, own_y = rows[has_row], y[has_row]
        region = replace(
            program,
            cost=own.matrix.T @ own_y + reduced * columns,
            lower=np.where(columns, program.lower, 0),
            upper=np.where(columns, program.upper, 0),
            rows=own,
        )
        yield Subproblem(region, float(own_y @ side[has_row] + (reduced * columns) @ _finite(at)))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
