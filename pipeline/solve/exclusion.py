"""Rows over the branches' states that cut off what a relaxation wrongly lets through."""

from functools import singledispatch

import numpy as np

from pipeline.arrays import Mask
from pipeline.milp.program import Rows
from pipeline.models.problem import Problem
from pipeline.network.tree import Tree


@singledispatch
def not_radial(problem: Problem, closed: Mask) -> Rows:
    """Some branch must feed the island; some branch of the loop must open."""
    rows, graph = [], problem.grid.graph
    fed = graph.fed(closed)
    if not (fed.all() or problem.may_shed):
        rows.append(Rows.of([fed[graph.ends[0]] != fed[graph.ends[1]]], lower=1))
    if loop := graph.loop(closed & ~problem.grid.chords):
        rows.append(Rows.of([np.isin(np.arange(len(closed)), loop)], upper=len(loop) - 1))
    return Rows.stack(*rows)


@singledispatch
def seen(problem: Problem, tree: Tree) -> Rows:
    """Another tree must come. Feeders are independent, so one that breaks a limit must change."""

    def changes(branches: Mask) -> Rows:
        kept = branches & tree.closed
        return Rows.of([branches * np.where(tree.closed, -1, 1)], lower=1 - kept.sum())

    # Where every node is fed, another tree closes a branch that this one has open.
    rows = [changes(~tree.closed | problem.may_shed)]
    feeder_at_ends = tree.feeder[tree.grid.ends]
    rows += [changes((feeder_at_ends == feeder).any(0)) for feeder in tree.violated_feeders()]
    return Rows.stack(*rows)
