"""Of states with the same loss, an operator wants the one with the fewest switchings."""

import numpy as np

from pipeline.solve.exchange import Exchanges
from pipeline.solve.standing import Standing

MOST_TRIES, MOST_CELLS = 200, 5_000_000  # exchanges tried; scenarios × nodes of their power flows


def spare_switchings(standing: Standing) -> None:
    """Undo the exchanges that gain nothing."""
    problem, before = standing.problem, standing.problem.grid.closed
    tries, tree = min(MOST_TRIES, MOST_CELLS // problem.grid.power.size), None
    while standing.best is not tree and (tree := standing.best) and not problem.minimises_unserved:
        exchanges = Exchanges.of(problem, tree)
        undoes = before[exchanges.close] & ~before[exchanges.open]
        for move in np.flatnonzero(undoes & (exchanges.change_kw < 1e-4 * standing.scale)).tolist():
            if standing.best is tree and (tries := tries - 1) >= 0:
                standing.offer(exchanges.apply(move))
