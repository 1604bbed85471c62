"""A linopy model whose rows are written as sparse matrices over its variables' labels."""

from collections.abc import Callable

import linopy
import numpy as np
import xarray as xr

from pipeline.arrays import Floats, Ints
from pipeline.milp.expressions import ABSENT, Matrix, axes, constraint, terms, width


class Builder:
    """Constants are multiples of the variable `one`, so every row is homogeneous."""

    def __init__(self, on_step: Callable[[], None]) -> None:
        self.model, self.on_step = linopy.Model(), on_step
        self.one = int(self.model.add_variables(1, 1, name="one").labels)

    def variable(
        self, name: str, lower: Floats | float, upper: Floats | float, **sizes: int
    ) -> Ints:
        """Add continuous variables and return their labels. One fixed at zero is left out."""
        self.on_step()
        zeros = xr.DataArray(np.zeros(tuple(sizes.values())), axes(**sizes))
        low, high = zeros.copy(data=zeros.data + lower), zeros.copy(data=zeros.data + upper)
        labels = self.model.add_variables(low, high, name=name).labels.values
        return np.where((low.data == 0) & (high.data == 0), ABSENT, labels)

    def binaries(self, name: str, **sizes: int) -> Ints:
        return self.model.add_variables(coords=axes(**sizes), name=name, binary=True).labels.values

    def terms(self, rows: int, *triples: tuple) -> Matrix:
        return terms((rows, width(self.model)), *triples)

    def widened(self, matrix: Matrix) -> Matrix:
        """With a column for each variable that has been added since it was made."""
        shape = matrix.shape[0], width(self.model)
        return Matrix((matrix.data, matrix.indices, matrix.indptr), shape)

    def each(self, labels: Ints) -> Matrix:
        """A row for each variable."""
        return self.terms(len(labels), (np.arange(len(labels)), labels, 1))

    def constant(self, values: np.ndarray | list[float]) -> Matrix:
        return self.terms(len(values), (np.arange(len(values)), self.one, values))

    def constrain(self, name: str, matrix: Matrix, sign: str, **sizes: int) -> None:
        """Add `matrix · x sign 0`."""
        self.on_step()
        matrix.eliminate_zeros()
        if matrix.nnz:
            rows = constraint(self.model, matrix, sign, axes(**sizes))
            self.model.add_constraints(rows, name=name)
