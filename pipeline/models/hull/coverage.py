"""Which tangents are worth adding."""

import numpy as np

from pipeline.arrays import Floats, Mask


class Coverage:
    """The points at which each of several convex functions has a tangent.

    Coordinates are scaled so that a tangent's error is about the squared distance from its point.
    """

    def __init__(self, base: Floats) -> None:
        self._points = base[:, None].copy()
        self._counts = np.ones(len(base), dtype=int)

    def add(self, points: Floats, tolerance: Floats) -> Mask:
        """Take the points (function, coordinate) that are not covered yet. NaN is no point."""
        error = ((self._points - points[:, None]) ** 2).sum(-1).min(1)
        is_new = error > tolerance
        if self._counts.max() == self._points.shape[1]:
            self._points = np.hstack([self._points, np.full_like(self._points, np.inf)])
        self._points[is_new, self._counts[is_new]] = points[is_new]
        self._counts += is_new
        return is_new
