"""Parts of a grid: they meet only at sources, so that no state of one affects another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.network.graph import merged_positions
from pipeline.network.grid import Grid, Terminals

OF_NODES = (
    *("is_source", "holds_voltage", "v_set", "power", "current", "admittance", "load_kw"),
    *("v_min", "v_max"),
)
OF_BRANCHES = (
    *("impedance", "ratio", "shunt_closed", "shunt_open", "base_a", "rating", "max_loading"),
    *("closed", "switchable"),
)


class Part(NamedTuple):
    grid: Grid
    nodes: Ints  # their positions in the whole grid
    branches: Ints
    loops: int


def parts_of(grid: Grid, least_loops: int) -> list[Part]:
    """The smallest first. Parts with fewer loops are taken together."""
    counts = grid.usable | grid.shunt_open.any(0)
    joins = counts & ~grid.is_source[grid.ends].any(0)
    of_node = grid.graph.components(joins)[merged_positions(grid.is_source)]
    of_branch = of_node[grid.ends].max(0)  # the sources have 0
    loops = np.bincount(of_branch, grid.usable & ~grid.chords, of_node.max() + 1)
    loops -= np.bincount(of_node, ~grid.is_source)
    group, sizes = np.zeros(len(loops), dtype=int), [0]
    for part in np.argsort(-loops, kind="stable"):
        sizes += [0] * (sizes[-1] >= least_loops)
        group[part] = len(sizes) - 1
        sizes[-1] += int(loops[part])
    if len(sizes) > 1 and sizes[-1] < least_loops:
        group[group == len(sizes) - 1] -= 1
        sizes[-2:] = [sum(sizes[-2:])]
    return [
        _part(grid, group[of_node] == number, counts & (group[of_branch] == number), size)
        for number, size in sorted(enumerate(sizes), key=lambda item: item[1])
    ]


def _part(grid: Grid, has_node: Mask, has_branch: Mask, loops: int) -> Part:
    has_node[grid.ends[:, has_branch]] = True
    nodes, branches = np.flatnonzero(has_node), np.flatnonzero(has_branch)
    terminals = Terminals._make(each[has_branch[grid.terminals.branch]] for each in grid.terminals)
    small = replace(
        grid,
        ends=np.searchsorted(nodes, grid.ends[:, branches]),
        terminals=terminals._replace(branch=np.searchsorted(branches, terminals.branch)),
        **{key: getattr(grid, key)[..., nodes] for key in OF_NODES},
        **{key: getattr(grid, key)[..., branches] for key in OF_BRANCHES},
    )
    return Part(small, nodes, branches, loops)
