"""What each phase's voltage is measured against.

That is ground, or the neutral wire where a line brings one. On a *three-wire* bus, some phase is
tied to a neutral by no winding or source. Its voltages to ground say nothing about its supply, so
there it is the centre of the bus's phases.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pipeline.arrays import Ints, Mask
from pipeline.network.graph import Graph
from pipeline.network.three_phase.wiring import PHASES
from pipeline.readers.opendss.buses import Buses
from pipeline.readers.opendss.elements import TRANSFORMERS, Element


class Neutrals:
    def __init__(self, buses: Buses, elements: Sequence[Element], conductors: Ints) -> None:
        """`conductors` are the pairs of the engine's nodes that lines can join: (2, conductor)."""
        self.buses, size = buses, len(buses.number)
        self.on_line, is_tied = np.zeros((2, size), dtype=bool)
        is_tied[buses.node[buses.is_source]] = True
        is_wound = is_tied.copy()
        for element in elements:
            self.on_line[element.nodes] |= element.kind == "line"
            if element.kind in TRANSFORMERS:
                is_wound[element.nodes], is_tied[element.nodes[element.to_neutral]] = True, True
        area = Graph(size, conductors).components(np.ones(conductors.shape[1], dtype=bool))
        floats = np.isin(area, area[is_wound]) & ~np.isin(area, area[is_tied])
        self.is_used: Mask = (buses.node > 0) & np.isin(area, area[is_wound])[buses.node]
        self.is_three_wire = (floats[buses.node] & self.is_used).any(0) & (self.is_used.sum(0) > 1)

        self.node = np.zeros(len(buses.names), dtype=int)  # of each bus's neutral; 0 is ground
        carried = np.flatnonzero(self.on_line & (buses.number > max(PHASES)))[::-1]
        self.node[buses.of_node[carried]] = carried

    def meters(self) -> sparse.csr_array:
        """(point, engine's node): from voltages to ground to those that the limits apply to."""
        node, is_used, is_three_wire = self.buses.node, self.is_used, self.is_three_wire
        count = np.maximum(is_used.sum(0), 1)
        # Two phases lie 1 / 2 of their line voltage from their centre, and three 1 / √3.
        scale = np.where(is_three_wire & (count == 2), 2 / np.sqrt(3), 1)
        terms = [(node, scale), (self.node, -1.0 * ~is_three_wire)]
        terms += [(node[at], -scale * is_three_wire * is_used[at] / count) for at in range(3)]
        columns, values = (
            np.concatenate([np.broadcast_to(part, node.shape).ravel() for part in parts])
            for parts in zip(*terms, strict=True)
        )
        rows = np.tile(np.arange(node.size), len(terms))
        shape = node.size, len(self.buses.number)
        return sparse.csr_array((values * (node.ravel()[rows] > 0), (rows, columns)), shape)
