"""Between sparse matrices and linopy expressions.

Sums over a graph are sparse products. Building them in one step, instead of by `groupby` and
alignment, is what keeps a model's construction to a fraction of a second.
"""

from collections.abc import Mapping
from typing import TypeAlias

import linopy
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from pipeline.arrays import Ints

linopy.options["semantics"] = "v1"

ABSENT = -1  # linopy's label for a masked variable
Matrix: TypeAlias = sparse.csr_array


def axes(**sizes: int) -> dict[str, np.ndarray]:
    """Coordinates 0, 1, … for each named dimension."""
    return {dim: np.arange(size) for dim, size in sizes.items()}


def width(model: linopy.Model) -> int:
    """The number of labels, masked ones included: the columns of every matrix over the model."""
    return sum(variable.labels.size for variable in model.variables.data.values())


def terms(shape: tuple[int, int], *triples: tuple[ArrayLike, ArrayLike, ArrayLike]) -> Matrix:
    """Sum (row, column, coefficient) triples, each broadcast. Negative positions are left out."""
    parts = [[part.ravel() for part in np.broadcast_arrays(*triple)] for triple in triples]
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    keep = (rows >= 0) & (columns >= 0) & (values != 0)
    return Matrix((values[keep].astype(float), (rows[keep], columns[keep])), shape=shape)


def scaled(factors: ArrayLike, matrix: Matrix) -> Matrix:
    """Multiply each row by its factor."""
    factors = np.repeat(np.broadcast_to(factors, matrix.shape[0]), np.diff(matrix.indptr))
    return Matrix((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape, copy=True)


def add_rows(matrices: list[Matrix], targets: np.ndarray, count: int) -> Matrix:
    """Add each row of the stacked matrices into its target row; −1 leaves it out."""
    gather = terms((count, targets.size), (targets.ravel(), np.arange(targets.size), 1))
    return gather @ sparse.vstack(matrices)


def blocks(rows: Ints, sizes: dict[str, int]) -> tuple[Ints, int]:
    """Row numbers along the last dimension, repeated for the others; and the number of all rows."""
    *outer, size = sizes.values()
    offsets = size * np.arange(np.prod(outer)).reshape(*outer, 1)
    return np.where(rows < 0, -1, rows + offsets), size * offsets.size


def expression(
    model: linopy.Model, matrix: Matrix, coords: Mapping[str, np.ndarray]
) -> linopy.LinearExpression:
    """The rows of a matrix over the model's labels, reshaped to `coords`."""
    return linopy.LinearExpression(_dataset(matrix, coords), model)


def constraint(
    model: linopy.Model, matrix: Matrix, sign: str, coords: Mapping[str, np.ndarray]
) -> linopy.Constraint:
    """`expression(…) sign 0`, in a third of the time."""
    zeros = np.zeros([len(coord) for coord in coords.values()])
    sides = {"sign": (tuple(coords), np.full(zeros.shape, sign)), "rhs": (tuple(coords), zeros)}
    return linopy.Constraint(_dataset(matrix, coords, **sides), model, skip_broadcast=True)


def _dataset(matrix: Matrix, coords: Mapping[str, np.ndarray], **more: tuple) -> xr.Dataset:
    """linopy's layout: each row's terms, padded to the longest."""
    counts = np.diff(matrix.indptr)
    used = np.arange(max(counts.max(initial=0), 1)) < counts[:, None]
    labels, coeffs = np.full(used.shape, ABSENT), np.zeros(used.shape)
    labels[used], coeffs[used] = matrix.indices, matrix.data
    dims = (*coords, "_term")
    shape = (*(len(coord) for coord in coords.values()), used.shape[1])
    data = {"coeffs": (dims, coeffs.reshape(shape)), "vars": (dims, labels.reshape(shape))}
    return xr.Dataset(data | more, coords)


def sum_by(
    variable: linopy.Variable, coords: Mapping[str, np.ndarray], *groupings: tuple[ArrayLike, float]
) -> linopy.LinearExpression:
    """Add a variable into the rows of `coords`.

    Each grouping is (flat row of each element, coefficient); a negative row leaves it out.
    """
    rows = int(np.prod([len(coord) for coord in coords.values()]))
    labels = variable.labels.values
    triples = [(row, labels, coefficient) for row, coefficient in groupings]
    return expression(variable.model, terms((rows, width(variable.model)), *triples), coords)
