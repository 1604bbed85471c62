"""A box round the voltages of the linear power flow in every radial state within limits.

The limits alone let a relaxation lift each voltage to v_max, where a load draws least. But a
node's voltage is its source's less z·I along its path, and each I is the sum of what the nodes
beyond it draw. So the data say how far the voltage must fall, and how far it can rise.
"""

import networkx as nx
import numpy as np

from pipeline.arrays import Complexes, Floats, sum_at
from pipeline.models.hull.bounds import MARGIN
from pipeline.models.rectangular import LinearFlow
from pipeline.network.graph import ROOT, Graph, merged_positions
from pipeline.network.grid import Grid

PASSES = 2  # a smaller box bounds the currents better, and they the box


def voltage_box(physics: LinearFlow) -> tuple[Floats, Floats]:
    """The least and the greatest V, shaped (real or imaginary part, node)."""
    grid, low, high = physics.grid, physics.v_low, physics.v_high
    if grid.is_source.all():
        return low, high
    for _ in range(PASSES):
        corners = [x[0] + 1j * y[1] for x in (low, high) for y in (low, high)]
        drawn = physics.admittance * np.array(corners) + physics.current
        upper, lower = (
            sign * np.array([_highest(grid, drawn, sign * turn) + MARGIN for turn in (1, -1j)])
            for sign in (1, -1)
        )
        low = np.clip(lower, low, high)
        high = np.clip(upper, low, high)
    return low, high


def _highest(grid: Grid, drawn: Complexes, turn: complex) -> Floats:
    """A bound on Re(turn · V) at each node, where `drawn` holds the extremes of its current.

    A node that lowers this part does so over its whole path, which is no shorter than its shortest.
    One that can raise it is taken to do so in every branch that it can lie beyond. Taps scale a
    node's current on its way to a branch, and that branch's drop on its way back: two gains.
    """
    graph, vertex = grid.graph.subgraph(grid.usable), merged_positions(grid.is_source)
    length, gain = abs(grid.impedance[grid.usable]), grid.max_gain
    least = sum_at(vertex, _least_fall(grid, drawn, turn), graph.size)
    lowers = np.maximum(least, 0) * _distances(graph, np.stack([length, length])) / gain**2
    raises = graph.sums_beyond(np.maximum(-least, 0)) * gain**2

    # What a step into either end of a branch adds to the fall. A path enters a node at most once.
    fall = lowers[graph.ends] - length * raises[graph.ends]
    rise = np.zeros(graph.size)
    np.maximum.at(rise, graph.ends, -fall)
    rise[ROOT] = 0
    start = turn.real * abs(grid.v_set[grid.is_source])
    highest = max(start.max() * gain, start.max() / gain) + rise.sum()
    return highest - _distances(graph, np.maximum(fall, 0))[vertex]


def _least_fall(grid: Grid, drawn: Complexes, turn: complex) -> Floats:
    """The least Re(turn · z · I) / |z| that each node's current, with its shunts, gives any z."""
    angles = np.angle(grid.impedance[grid.usable])
    middle, spread = (angles.max() + angles.min()) / 2, np.ptp(angles) / 2

    def least(currents: Complexes) -> Floats:
        widest = abs(np.angle(turn * np.exp(1j * middle) * currents)) + spread
        return (abs(currents) * np.cos(np.minimum(widest, np.pi))).min(0)

    shunts = least(np.array([grid.shunt_closed, grid.shunt_open]).conj())
    return least(drawn) + sum_at(grid.ends.ravel(), shunts.ravel(), len(grid.is_source))


def _distances(graph: Graph, into_end: Floats) -> Floats:
    """From the root, where a step into `graph.ends[end, branch]` costs `into_end[end, branch]`."""
    steps: nx.MultiDiGraph = nx.MultiDiGraph()
    steps.add_node(ROOT)
    tails, heads = graph.ends[::-1].ravel().tolist(), graph.ends.ravel().tolist()
    steps.add_weighted_edges_from(zip(tails, heads, into_end.ravel(), strict=True))
    found = nx.single_source_dijkstra_path_length(steps, ROOT)
    return np.array([found.get(node, 0.0) for node in range(graph.size)])
