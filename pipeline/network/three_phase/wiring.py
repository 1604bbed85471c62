"""The graph of phases.

A *point* is one phase of one bus, numbered phase · buses + bus. A *conductor* joins two points,
and belongs to a branch. A state is *radial by phase* where no switch lies on a loop of conductors,
and every point that had supply keeps it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pipeline.arrays import Ints, Mask
from pipeline.network.graph import ROOT, Graph, merged_positions

PHASES = (1, 2, 3)  # OpenDSS's node numbers; any others are neutrals


@dataclass(frozen=True)
class Wiring:
    is_source: Mask  # (phase, bus)
    needs_supply: Mask  # (phase, bus)
    # Conductors.
    branch: Ints
    ends: Ints  # (2, conductor): points
    resistance: sparse.csr_array  # Ω at the second end, between the conductors of each branch

    @cached_property
    def graph(self) -> Graph:
        return Graph.merging(self.is_source.ravel(), self.ends)

    @cached_property
    def place(self) -> Ints:
        """Where each (phase, bus) lies in `graph`."""
        return merged_positions(self.is_source.ravel()).reshape(self.is_source.shape)

    def fed(self, closed: Mask) -> Mask:
        """The points that these branches join to a source: (phase, bus)."""
        return self.graph.fed(closed[self.branch])[self.place]

    def loops(self, closed: Mask) -> int:
        """The independent loops of conductors in these branches."""
        conductors = closed[self.branch]
        parts = self.graph.components(conductors).max() + 1
        return int(conductors.sum() - self.graph.size + parts)


@dataclass(frozen=True)
class Blocks:
    """The graph of phases with all that no switch divides drawn together. The sources' is 0.

    Its edges are the conductors of the switches. Blocks that no state feeds are left out.
    """

    graph: Graph
    conductor: Ints  # of each edge
    switch: Ints  # the branch of each edge
    of_point: Ints  # (phase, bus); −1 where left out
    is_needed: Mask  # the blocks with a point that needs supply

    @classmethod
    def of(cls, wiring: Wiring, fixed: Mask, switches: Mask, needs_supply: Mask) -> "Blocks":
        points = wiring.graph
        is_reached = points.fed((fixed | switches)[wiring.branch])
        labels = points.components(fixed[wiring.branch])
        block = np.full(points.size, -1)
        block[is_reached] = np.unique(labels[is_reached], return_inverse=True)[1]
        conductor = np.flatnonzero(switches[wiring.branch] & is_reached[points.ends[0]])
        graph = Graph(block.max() + 1, block[points.ends[:, conductor]])
        of_point = block[wiring.place]
        is_needed = np.isin(np.arange(graph.size), [ROOT, *of_point[needs_supply]])
        return cls(graph, conductor, wiring.branch[conductor], of_point, is_needed)
