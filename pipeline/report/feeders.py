"""Which feeder supplies each node, and along which path, in any state."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.network.grid import Grid

TRUNK, DEAD = -1, -2
TRUNK_SHARE = 2 / 3  # of the nodes: a feeder that holds more is split at its next fork


@dataclass(frozen=True)
class Supply:
    """Shortest paths from the sources. Sources and dead nodes have parent and branch −1."""

    grid: Grid
    order: list[int]  # the supplied nodes, each after its parent
    parent: Ints
    branch: Ints
    depth: Ints

    @classmethod
    def of(cls, grid: Grid, closed: Mask) -> "Supply":
        order = np.flatnonzero(grid.is_source).tolist()
        parent, feeding = np.full((2, len(grid.is_source)), -1)
        depth = np.where(grid.is_source, 0, -1)
        for node in order:
            for other, branch in grid.neighbours[node]:
                if closed[branch] and depth[other] < 0:
                    parent[other], feeding[other], depth[other] = node, branch, depth[node] + 1
                    order.append(other)
        return cls(grid, order, parent, feeding, depth)

    def trunk(self, base_kv: np.ndarray) -> Mask:
        """The nodes that feeders may share: sources, busbars, and the way to the first forks."""
        size = len(self.parent)
        children = np.bincount(self.parent[self.parent >= 0], minlength=size)
        below, forks = np.ones(size), children > 1
        for node in reversed(self.order):
            if (parent := self.parent[node]) >= 0:
                below[parent] += below[node]
                forks[parent] |= forks[node]
        is_busbar = (base_kv != base_kv[self.parent]) | (children > 2) & (self.grid.load_kw == 0)
        return self.grid.is_source | forks & (is_busbar | (below > TRUNK_SHARE * len(self.order)))

    def feeders(self, trunk: Mask) -> Ints:
        """The branch by which each node's feeder leaves the trunk; else `TRUNK` or `DEAD`."""
        feeder = np.full(len(trunk), DEAD)
        for node in self.order:
            above = TRUNK if self.parent[node] < 0 else feeder[self.parent[node]]
            feeder[node] = self.branch[node] if above == TRUNK and not trunk[node] else above
        return feeder
