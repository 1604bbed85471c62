"""A linopy model as matrices, the form in which cuts are added and solvers are called."""

from dataclasses import dataclass, replace

import linopy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pipeline.arrays import Floats, Ints, Mask
from pipeline.milp.expressions import Matrix, scaled, terms, width

SMALLEST, LARGEST = 1e-8, 1e4  # of the coefficients that a solver gets


@dataclass(frozen=True)
class Rows:
    """lower ≤ matrix · x ≤ upper"""

    matrix: Matrix
    lower: Floats
    upper: Floats

    @classmethod
    def of(
        cls, matrix: ArrayLike, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
    ) -> "Rows":
        rows = Matrix(matrix, dtype=float)
        zeros = np.zeros(rows.shape[0])
        return cls(rows, zeros + lower, zeros + upper)

    @classmethod
    def none(cls, columns: int) -> "Rows":
        return cls.of(Matrix((0, columns)))

    @classmethod
    def stack(cls, *parts: "Rows") -> "Rows":
        return cls(
            sparse.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, keep: Mask | Ints) -> "Rows":
        return Rows(self.matrix[keep], self.lower[keep], self.upper[keep])

    def violation(self, x: np.ndarray) -> Floats:
        """By how much x breaks each row; negative where it has room."""
        value = self.matrix @ x
        return np.maximum(self.lower - value, value - self.upper)


def within_range(rows: Rows, lower: Floats, upper: Floats) -> Rows:
    """Rows with coefficients from SMALLEST to LARGEST, which hold wherever the given ones do.

    A row is scaled down by a power of two. A coefficient that is then too small goes to zero, or
    else out to SMALLEST, and the row's side gives way by the most that this can matter within the
    variables' bounds. For that, a row with two sides is split.
    """
    largest = abs(rows.matrix).max(axis=1).toarray().ravel() if len(rows) else np.zeros(0)
    factor = 2.0 ** -np.ceil(np.log2(np.maximum(largest / LARGEST, 1)))
    rows = Rows(scaled(factor, rows.matrix), factor * rows.lower, factor * rows.upper)
    rows.matrix.eliminate_zeros()
    owner = np.repeat(np.arange(len(rows)), np.diff(rows.matrix.indptr))
    is_wide = np.bincount(owner, abs(rows.matrix.data) < SMALLEST, len(rows)) > 0
    if not is_wide.any():
        return rows
    wide = rows[is_wide]
    side = np.r_[wide.lower, -wide.upper]
    matrix = sparse.vstack([wide.matrix, -wide.matrix], format="csr")[np.isfinite(side)]
    side, given = side[np.isfinite(side)], matrix.data.copy()
    low, high, is_small = lower[matrix.indices], upper[matrix.indices], abs(given) < SMALLEST
    can_drop = np.isfinite(np.where(given > 0, high, low))
    matrix.data[is_small] = np.where(can_drop, 0, np.sign(given) * SMALLEST)[is_small]
    change = matrix.data - given
    least = change * np.where(change > 0, low, np.where(change < 0, high, 0))
    side += np.bincount(np.repeat(np.arange(len(side)), np.diff(matrix.indptr)), least, len(side))
    matrix.eliminate_zeros()
    return Rows.stack(rows[~is_wide], Rows.of(matrix, side)[np.isfinite(side)])


@dataclass(frozen=True)
class Program:
    """Minimise cost · x + squares · x², subject to `rows`, and to `discs` over x²."""

    cost: Floats
    squares: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    rows: Rows
    discs: Rows
    priority: Ints | None = None  # a hint: branch first on the columns where it is highest

    @classmethod
    def of(cls, model: linopy.Model) -> "Program":
        """Columns are linopy's labels; a masked variable is fixed at zero."""
        matrices, columns = model.matrices, width(model)
        labels = matrices.vlabels
        spread = terms((len(labels), columns), (np.arange(len(labels)), labels, 1))

        def by_label(values: np.ndarray) -> np.ndarray:
            full = np.zeros(columns, dtype=values.dtype)
            full[labels] = values
            return full

        squares = np.zeros(len(labels)) if matrices.Q is None else matrices.Q.diagonal() / 2
        lower, upper = by_label(matrices.lb), by_label(matrices.ub)
        rows = Rows(
            Matrix((0, columns)) if matrices.A is None else Matrix(matrices.A @ spread),
            np.where(matrices.sense == "<", -np.inf, matrices.b),
            np.where(matrices.sense == ">", np.inf, matrices.b),
        )
        return cls(
            cost=by_label(matrices.c),
            squares=by_label(squares),
            lower=lower,
            upper=upper,
            integer=by_label(np.isin(matrices.vtypes, ["B", "I"])),
            rows=within_range(rows, lower, upper),
            discs=Rows.none(columns),
        )

    @property
    def live(self) -> Mask:
        """The columns that are not fixed at zero."""
        return (self.lower != 0) | (self.upper != 0)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.squares.any() or len(self.discs))

    def within_range(self, rows: Rows) -> Rows:
        return within_range(rows, self.lower, self.upper)

    def with_rows(self, *rows: Rows) -> "Program":
        return replace(self, rows=Rows.stack(self.rows, *rows))

    def compact(self) -> "Program":
        """The same program over its live columns, without the rows that then always hold."""
        live = self.live

        def narrow(rows: Rows) -> Rows:
            rows = replace(rows, matrix=rows.matrix[:, live])
            return rows[(np.diff(rows.matrix.indptr) > 0) | (rows.lower > 0) | (rows.upper < 0)]

        columns = (self.cost, self.squares, self.lower, self.upper)
        cost, squares, lower, upper = (column[live] for column in columns)
        rows, discs = narrow(self.rows), narrow(self.discs)
        priority = None if self.priority is None else self.priority[live]
        return Program(cost, squares, lower, upper, self.integer[live], rows, discs, priority)
