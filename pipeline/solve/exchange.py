"""Branch exchange: close an open branch, and open another on the loop that it makes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Mask
from pipeline.models.problem import Problem
from pipeline.network.tree import Tree


class Score(NamedTuple):
    """Lower is better, field by field."""

    rules: float
    limits: float
    unserved: float
    objective: float  # the loss, with the price of the switchings

    @property
    def is_feasible(self) -> bool:
        return self.rules == self.limits == 0


def score(problem: Problem, tree: Tree) -> Score:
    rules, unserved, flow = problem.rule_violation(tree), problem.unserved_kw(tree), tree.flow
    if flow is None:
        # Among collapsed states, the loss at nominal voltage leads towards one that is not.
        heat = tree.impedance.real * abs(tree.operating_point[1]) ** 2
        return Score(rules, np.inf, unserved, float(heat.sum()))
    return Score(rules, flow.violation, unserved, problem.priced(tree, flow.loss_kw))


def spanning_tree(problem: Problem, preference: Floats | Mask) -> Tree:
    """The radial state that closes the most preferred switches."""
    grid = problem.grid
    weights = np.where(grid.switchable, preference, np.where(grid.closed, np.inf, -np.inf))
    return Tree(grid, grid.graph.heaviest_forest(weights) | grid.fixed)


def rounded(problem: Problem, closed: Floats) -> Tree:
    """The radial state nearest a solution that closes some branches in part."""
    tree, grid = spanning_tree(problem, closed), problem.grid
    return (
        Tree(grid, tree.closed & ~(grid.switchable & (closed < 0.5))) if problem.may_shed else tree
    )


@dataclass(frozen=True)
class Exchanges:
    """The exchanges from a tree that keep the budget, the most promising first."""

    tree: Tree
    close: Ints
    open: Ints
    change_kw: Floats  # estimated, with every node's current held fixed
    loops: dict[int, list[int]]  # the entries on the loop of each open branch

    @classmethod
    def of(cls, problem: Problem, tree: Tree) -> "Exchanges":
        grid = problem.grid
        ties = np.flatnonzero(grid.switchable & ~tree.closed & tree.fed[grid.ends].all(0))
        ends = tree.position[grid.ends[:, ties]]
        parent, loops, sides = tree.parent.tolist(), [], []
        for pair in ends.T.tolist():
            loop = []
            while pair[0] != pair[1]:
                side = pair[1] > pair[0]  # in preorder, the later entry is no ancestor
                if parent[pair[side]] >= 0:
                    loop.append(pair[side])
                    sides.append(side)
                pair[side] = parent[pair[side]]
            loops.append(loop)
        tie = np.repeat(np.arange(len(ties)), [len(loop) for loop in loops])
        entry = np.array([entry for loop in loops for entry in loop], dtype=int)

        # Moving a current I across a loop changes the loss by R |I|² − 2 Re(I* ΔE), where
        # E sums r · I from the source (Civanlar et al., 1988).
        resistance, current = tree.impedance.real, tree.operating_point[1]
        potential = tree.above(resistance * current)
        across = (potential[:, ends[0]] - potential[:, ends[1]])[:, tie] * np.where(sides, -1, 1)
        around = np.bincount(tie, resistance[entry], len(ties)) + grid.impedance.real[ties]
        moved = current[:, entry]
        change = grid.weights @ (around[tie] * abs(moved) ** 2 - 2 * (moved.conj() * across).real)
        close, opened = ties[tie], tree.branch[entry]
        more_switchings = 2 * (grid.closed[opened].astype(int) - grid.closed[close])
        change = grid.base_kva * change + problem.switching_cost * more_switchings
        order = np.argsort(change, kind="stable")
        spare = max(problem.max_switchings - problem.switchings(tree), 0)
        allowed = problem.may_exchange(close, opened) & (more_switchings <= spare)
        order = order[allowed[order]]
        by_tie = dict(zip(ties.tolist(), loops, strict=True))
        return cls(tree, close[order], opened[order], change[order], by_tie)

    def apply(self, moves: int | list[int]) -> Tree:
        closed = self.tree.closed.copy()
        closed[self.close[moves]], closed[self.open[moves]] = True, False
        return Tree(self.tree.grid, closed)

    def independent_gains(self) -> list[int]:
        """Promising exchanges on loops that share no branch, so that all can be made at once."""
        moves: list[int] = []
        used: set[int] = set()
        first_of_tie = np.sort(np.unique(self.close[self.change_kw < 0], return_index=True)[1])
        for move in first_of_tie.tolist():
            loop = self.loops[self.close[move]]
            if used.isdisjoint(loop):
                used.update(loop)
                moves.append(move)
        return moves

    def nodes_on_loop(self, tie: int) -> set[int]:
        return set(self.tree.node[self.loops[tie]].tolist())

    def near_violations(self) -> Ints:
        """The exchanges that touch a feeder in which a limit is broken."""
        tree = self.tree
        in_trouble = np.isin(tree.feeder, tree.violated_feeders())
        return np.flatnonzero(in_trouble[tree.grid.ends[:, self.close]].any(0))
