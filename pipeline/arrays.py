"""Array types, and the index arithmetic that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate `arange(start, start + length)` for every pair."""
    offsets = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - offsets, lengths)


def sum_at(index: Ints, values: np.ndarray, size: int) -> np.ndarray:
    """Add the last axis of `values` into `size` bins."""
    total = np.zeros((*values.shape[:-1], size), dtype=values.dtype)
    np.add.at(total.T, index, values.T)
    return total


def parts(values: np.ndarray) -> Floats:
    """Real and imaginary parts along a new first axis."""
    return np.stack([values.real, values.imag])


def joined(parts: Floats) -> Complexes:
    """The inverse of `parts`. There may be a real part alone."""
    return parts[0] + 1j * parts[1:].sum(0)


def greatest(values: Floats, first: Ints) -> Ints:
    """The position of the greatest value in each run; runs start at `first`."""
    top = np.repeat(np.maximum.reduceat(values, first), np.diff(first, append=len(values)))
    return np.maximum.reduceat(np.where(values == top, np.arange(len(values)), 0), first)
