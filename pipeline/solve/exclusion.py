"""Rows over the branches' states that cut off what a relaxation wrongly lets through."""

import numpy as np

from pipeline.arrays import Mask
from pipeline.milp.program import Rows
from pipeline.network.graph import Graph
from pipeline.network.tree import Tree


def not_radial(graph: Graph, closed: Mask) -> Rows:
    """Some branch must feed the island; some branch of the loop must open."""
    rows = []
    fed = graph.fed(closed)
    if not fed.all():
        rows.append(Rows.of([fed[graph.ends[0]] != fed[graph.ends[1]]], lower=1))
    if loop := graph.loop(closed):
        rows.append(Rows.of([np.isin(np.arange(len(closed)), loop)], upper=len(loop) - 1))
    return Rows.stack(*rows)


def seen(tree: Tree) -> Rows:
    """Another tree must come. Feeders are independent, so one that breaks a limit must change."""
    rows = [Rows.of([~tree.closed], lower=1)]
    feeder_at_ends = tree.feeder[tree.position[tree.grid.ends]]
    for feeder in tree.violated_feeders():
        touches = (feeder_at_ends == feeder).any(0)
        kept = touches & tree.closed
        rows.append(Rows.of([touches * np.where(tree.closed, -1, 1)], lower=1 - kept.sum()))
    return Rows.stack(*rows)
