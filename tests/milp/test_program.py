import numpy as np
from feeders import seeded

from pipeline.milp.program import LARGEST, SMALLEST, Rows, within_range


@seeded(40)
def test_rows_come_within_range_and_lose_no_point(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 6)) * 10.0 ** rng.integers(-14, 8, (8, 6))
    x = rng.normal(size=6) * 10.0 ** rng.integers(0, 9, 6)
    lower, upper = (
        np.where(rng.random(6) < 0.7, x + by * rng.random(6), by * np.inf) for by in (-1, 1)
    )
    value = matrix @ x
    sides = [np.where(rng.random(8) < 0.7, value, side) for side in (-np.inf, np.inf)]
    rows = within_range(Rows.of(matrix, *sides), lower, upper)
    sizes = abs(rows.matrix.data)
    assert ((sizes >= SMALLEST) & (sizes <= LARGEST)).all()
    assert (rows.violation(x) <= 1e-14 * (abs(rows.matrix) @ abs(x) + 1)).all()


def test_a_row_gives_way_no_more_than_it_must():
    rows = within_range(Rows.of([[1, 1e-9]], lower=2), np.zeros(2), np.full(2, 1000.0))
    assert (rows.matrix.toarray().tolist(), rows.lower.tolist()) == ([[1, 0]], [2 - 1e-6])
