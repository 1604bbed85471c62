"""Load levels in clusters, each of which stands as one level: the mean of its members.

The branch-flow relaxation is convex. So the mean of a state's solutions over a cluster is a point
of the relaxation at the mean demand, with the mean loss, and within the limits if each of them is.
"""

import heapq
from dataclasses import replace

import numpy as np
from scipy import sparse

from pipeline.arrays import Floats, Ints, sum_at
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree

DIMENSIONS = 32  # a random projection to so many keeps distances well enough
REGROUPINGS = 3


def averaged(grid: Grid, cluster: Ints) -> Grid:
    """The grid with one level for each cluster. `cluster` numbers them from 0."""
    weights, levels = sum_at(cluster, grid.weights, cluster.max() + 1), np.arange(len(cluster))
    mean = sparse.csr_array((grid.weights / weights[cluster], (cluster, levels)))
    demands = {key: mean @ getattr(grid, key) for key in ("power", "current", "admittance")}
    peak = np.zeros(demands["power"].shape)
    np.maximum.at(peak, cluster, abs(grid.power))
    return replace(grid, weights=weights, swing=peak - abs(demands["power"]), **demands)


def means_give_a_bound(grid: Grid) -> bool:
    """Not where a demand that varies is multiplied by the voltage, which varies with it."""
    return not grid.current.any() and bool((grid.admittance == grid.admittance[0]).all())


class Clustering:
    """Levels are near each other where they cause like currents, weighted by √r, in one state."""

    def __init__(self, tree: Tree) -> None:
        grid = tree.grid
        demand = grid.power + grid.current + grid.admittance
        heat = tree.currents(demand.conj()) * np.sqrt(grid.base_kva * abs(tree.impedance.real))
        points = np.ascontiguousarray(heat).view(float)
        if points.shape[1] > DIMENSIONS:
            mixing = np.random.default_rng(0).standard_normal((points.shape[1], DIMENSIONS))
            points = points @ mixing / np.sqrt(DIMENSIONS)
        self._points, self._weights = points, grid.weights

    def clusters(self, error_kw: float, most: int, alone: Ints) -> Ints:
        """Halve the widest cluster until the means miss about `error_kw` of the loss.

        The levels `alone` get a cluster each, beyond the `most`.
        """
        rest = np.setdiff1d(np.arange(len(self._weights)), alone)
        heap = [self._entry(rest)] if len(rest) else []
        while heap and len(heap) < most and -sum(entry[0] for entry in heap) > error_kw:
            for half in self._halves(heapq.heappop(heap)[2]):
                heapq.heappush(heap, self._entry(half))
        cluster = np.zeros(len(self._weights), dtype=int)
        for number, members in enumerate([*alone, *(entry[2] for entry in heap)]):
            cluster[members] = number
        return cluster

    def _entry(self, members: Ints) -> tuple[float, int, Ints]:
        """The widest cluster sorts first."""
        width = self._weights[members] @ (self._centred(members) ** 2).sum(1)
        return -float(width) * (len(members) > 1), int(members[0]), members

    def _centred(self, members: Ints) -> Floats:
        return self._points[members] - self._mean(members)

    def _mean(self, members: Ints) -> Floats:
        return np.average(self._points[members], 0, self._weights[members])

    def _halves(self, members: Ints) -> tuple[Ints, Ints]:
        """Across the principal axis, then by the nearer of the two means."""
        centred = self._centred(members)
        along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
        is_second = np.arange(len(members)) > 0
        for _ in range(REGROUPINGS + 1):
            if not 0 < (along > 0).sum() < len(members):
                break
            is_second = along > 0
            first, second = self._mean(members[~is_second]), self._mean(members[is_second])
            along = (self._points[members] - (first + second) / 2) @ (second - first)
        return members[~is_second], members[is_second]
