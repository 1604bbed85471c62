"""Terms heat ≥ y² / z of linear forms y and z, held up by tangents."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.milp.expressions import Matrix, scaled
from pipeline.milp.program import Rows

RUNG_RATIO = 1.6


@dataclass
class Squares:
    """A row for each term. Where z is 1, y lies from `low` to `high`. The heat is in kW."""

    heat: Matrix
    y: Matrix
    z: Matrix
    low: Floats
    high: Floats

    def __post_init__(self) -> None:
        self._taken: list[list[float]] = [[0.0] for _ in self.low]  # the slopes of each term

    def at(self, slopes: Floats, tolerance_kw: float) -> Rows:
        """Tangents for the terms that have none within the tolerance. A NaN slope takes none."""
        new = [
            term
            for term, (slope, taken) in enumerate(zip(slopes.tolist(), self._taken, strict=True))
            if min((slope - other) ** 2 for other in taken) > tolerance_kw
        ]
        return self._tangents(np.array(new, dtype=int), slopes[new])

    def ladder(self, least_kw: float, most_kw: float) -> Rows:
        """Tangents at heats between these two, each within a fixed share of the next."""
        steps = np.log(most_kw / least_kw) / np.log(RUNG_RATIO) / 2
        rungs = np.sqrt(least_kw) * RUNG_RATIO ** np.arange(steps)
        slopes = (np.clip(rung, self.low, self.high) for rung in np.r_[rungs, -rungs])
        return Rows.stack(*(self.at(slope, least_kw / 2) for slope in slopes))

    def broken_by(self, x: Floats, tolerance_kw: float) -> Rows:
        """Tangents for all terms but those whose errors add up to the tolerance."""
        y, z = self.y @ x, self.z @ x
        slopes = np.clip(y / np.maximum(z, 1e-9), self.low, self.high)
        error = np.maximum(2 * slopes * y - slopes**2 * z - self.heat @ x, 0)
        order = np.argsort(error)
        terms = order[np.cumsum(error[order]) > tolerance_kw]
        return self._tangents(terms, slopes[terms])

    def _tangents(self, terms: Ints, slopes: Floats) -> Rows:
        """heat ≥ 2 · slope · y − slope² · z"""
        for term, slope in zip(terms.tolist(), slopes.tolist(), strict=True):
            self._taken[term].append(slope)
        floor = scaled(2 * slopes, self.y[terms]) - scaled(slopes**2, self.z[terms])
        return Rows.of(self.heat[terms] - floor, lower=0)
