"""A cutoff for a solver that takes none: an artificial incumbent of that cost to prune with."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pipeline.arrays import Floats
from pipeline.milp.program import Program


def with_escape(program: Program, cutoff: float) -> tuple[Program, Floats]:
    """The program with one more binary, and the incumbent that sets it.

    That binary makes every row tight at the point where all else is nearest zero. Being tight,
    the rows leave no cheaper point with it set.
    """
    rest, rows = np.clip(0, program.lower, program.upper), program.rows
    value = rows.matrix @ rest
    shortfall = np.where(np.isfinite(rows.lower), rows.lower, rows.upper) - value
    matrix = sparse.hstack([rows.matrix, sparse.csr_array(shortfall[:, None])], format="csr")
    extended = replace(
        program,
        cost=np.r_[program.cost, cutoff - program.cost @ rest],
        lower=np.r_[program.lower, 0],
        upper=np.r_[program.upper, 1],
        integer=np.r_[program.integer, True],
        rows=replace(rows, matrix=matrix),
    )
    return extended, np.r_[rest, 1]
