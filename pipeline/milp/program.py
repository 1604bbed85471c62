"""A linopy model as matrices, the form in which cuts are added and solvers are called."""

from dataclasses import dataclass, replace

import linopy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pipeline.arrays import Floats, Ints, Mask
from pipeline.milp.expressions import Matrix, terms, width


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
        return cls(
            cost=by_label(matrices.c),
            squares=by_label(squares),
            lower=by_label(matrices.lb),
            upper=by_label(matrices.ub),
            integer=by_label(np.isin(matrices.vtypes, ["B", "I"])),
            rows=Rows(
                Matrix((0, columns)) if matrices.A is None else Matrix(matrices.A @ spread),
                np.where(matrices.sense == "<", -np.inf, matrices.b),
                np.where(matrices.sense == ">", np.inf, matrices.b),
            ),
            discs=Rows.none(columns),
        )

    @property
    def live(self) -> Mask:
        """The columns that are not fixed at zero."""
        return (self.lower != 0) | (self.upper != 0)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.squares.any() or len(self.discs))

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
        return Program(cost, squares, lower, upper, self.integer[live], rows, discs)
