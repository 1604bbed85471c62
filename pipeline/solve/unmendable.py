"""Limits that every state breaks, found by interval arithmetic and without a search.

A *bridge* is a branch on no loop of usable branches. It feeds the same nodes in every state, so
their demand bounds its current and its voltage drop. Intervals lead with an axis: least, most.
"""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats, Ints, Mask, joined, parts, sum_at
from pipeline.models.hull.bounds import derive_bounds
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.pieces import Circuit
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree

SWEEPS = 8
MARGIN = 1e-6


def unmendable(tree: Tree) -> dict[str, Ints]:
    """The nodes or branches at which each limit cannot be kept. `tree` is any radial state."""
    grid, node, squared_gain = tree.grid, tree.node, abs(tree.gain) ** 2
    on_loop = grid.graph.on_loops(grid.usable)
    is_bridge = tree.has_parent & ~on_loop[tree.branch]

    def has_beyond(branches: Mask) -> Mask:
        nodes = grid.holds_voltage.copy()
        nodes[grid.ends[:, branches]] = True
        return tree.below(nodes[node].astype(int)) > 0

    # Losses beyond a bridge only add, unless r or x is negative. On loops they have no bound.
    has_least = is_bridge & ~has_beyond(grid.usable & (parts(grid.impedance) < 0).any(0))
    is_bounded = np.stack([has_least, has_least & ~has_beyond(on_loop)])[:, None]
    is_held, limits = grid.is_source | grid.holds_voltage, np.stack([grid.v_min, grid.v_max]) ** 2
    v = np.stack(np.broadcast_arrays(limits[0], _highest_voltages(grid)))
    v, limits = np.where(is_held, abs(grid.v_set) ** 2, v)[..., node], limits[:, None, node]
    most = tree.below(grid.most_drawn[:, node] * abs(tree.gain)) ** 2
    squared = np.stack([0 * most, most]) * is_bounded
    rating = (grid.max_series_current[tree.branch] * abs(tree.to_end_gain)) ** 2
    z = parts(tree.impedance)[:, None, None]

    for _ in range(SWEEPS):
        broken = {
            "v_min": (node, v[1] < limits[0] - MARGIN),
            "v_max": (node, v[0] > limits[1] + MARGIN),
            "max_loading": (tree.branch, squared[0] > rating * (1 + MARGIN)),
        }
        if found := {key: at[where.any(0)] for key, (at, where) in broken.items() if where.any()}:
            return found
        v = np.clip(v, *limits)
        power = tree.below(_demand(tree, v, on_loop) + z * squared) - z * squared
        least = np.maximum(np.maximum(power[:, 0], -power[:, 1] * is_bounded[1]), 0)
        sizes = np.stack([least, abs(power).max(1)])
        squared = (sizes**2).sum(1) * squared_gain / v[::-1] * is_bounded
        drop = 2 * (z * power).sum(0) + (z**2).sum(0) * squared
        for side, tighter in enumerate((np.maximum, np.minimum)):
            fed = _along(tree, is_bounded[1 - side, 0], v[side] / squared_gain, drop[1 - side])
            v[side] = tighter(v[side], fed * squared_gain)
    return {}


def _highest_voltages(grid: Grid) -> Floats:
    """The hull's bound on |V|², with constant-current loads at their least."""
    least = np.minimum(parts(grid.current * grid.v_min), parts(grid.current * grid.v_max))
    chains = Chains(replace(grid, power=grid.power + joined(least), current=0 * grid.current))
    return derive_bounds(chains, Circuit.whole(chains))[2]


def _demand(tree: Tree, v: Floats, on_loop: Mask) -> Floats:
    """What each entry draws at these squared voltages: (P or Q, least or most, scenario, entry)."""
    grid, node = tree.grid, tree.node
    states = grid.usable & ~(on_loop & grid.switchable), grid.usable
    shunts = np.sort(parts(np.stack([grid.shunts(closed).ravel() for closed in states])), axis=1)
    shunts = sum_at(grid.ends.ravel(), shunts, len(node))[:, :, None, node]
    admittance = parts(grid.admittance)[:, None, :, node] + shunts
    least, most = (admittance[:, side, None] * v for side in (0, 1))
    by_current = np.sort(parts(grid.current)[:, None, :, node] * np.sqrt(v), axis=1)
    by_admittance = np.stack([least.min(1), most.max(1)], axis=1)
    return parts(grid.power)[:, None, :, node] + by_current + by_admittance


def _along(tree: Tree, is_followed: Mask, v: Floats, drop: Floats) -> Floats:
    """The voltages that these drops leave, from where each run of followed entries starts."""
    start = list(range(len(is_followed)))
    for entry in np.flatnonzero(is_followed).tolist():
        start[entry] = start[tree.parent[entry]]
    total = tree.above(drop * is_followed)
    return v[:, start] - total + total[:, start]
