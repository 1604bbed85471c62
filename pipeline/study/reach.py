"""Nodes that no state can feed. They take no part in the search."""

from dataclasses import replace

import numpy as np

from pipeline.network.grid import Grid
from pipeline.study.answer import Answer


def within_reach(grid: Grid) -> Grid:
    """Lost nodes become sources without branches."""
    lost = ~grid.fed(grid.usable)
    kept = ~lost[grid.ends].any(0)
    return replace(
        grid,
        is_source=grid.is_source | lost,
        holds_voltage=grid.holds_voltage & ~lost,
        v_set=np.where(lost, np.clip(1, grid.v_min, grid.v_max), grid.v_set),
        closed=grid.closed & kept,
        switchable=grid.switchable & kept,
        shunt_open=grid.shunt_open * ~lost[grid.ends],
    )


def on_whole(grid: Grid, answer: Answer) -> Answer:
    """The answer for the part within reach, as one for the whole grid."""
    lost, tree, least = ~grid.fed(grid.usable), answer.stages[-1].leader, answer.unserved_bound_kw
    if tree is None:
        return answer
    # Nobody operates a switch between two dark nodes.
    closed = np.where((lost | ~tree.fed)[grid.ends].all(0), grid.closed, tree.closed)
    least = least if least is None else least + float(grid.load_kw[lost].sum())
    return answer._replace(closed=closed, unserved_bound_kw=least)
