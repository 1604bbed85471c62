"""Local search where load may be shed: drop load until the limits hold, then pick up what fits."""

from functools import cached_property

import numpy as np

from pipeline.arrays import Floats, Ints, Mask
from pipeline.network.tree import Tree
from pipeline.solve.exchange import score, spanning_tree
from pipeline.solve.local import LocalSearch

LEAST_RELIEF = 0.1  # of a violation: shedding less takes too many steps
PATIENCE = 0.08  # exploring gives up after PATIENCE · ties² kicks without gain


class Restoration(LocalSearch):
    def improve(self, tree: Tree) -> Tree:
        if not score(self.problem, tree).is_feasible:
            tree = self._descend(tree, with_limits=False, tries=0)
            tree = self._shed(self._descend(tree, with_limits=True, tries=0))
        while True:
            tree = self._descend(tree, with_limits=True, tries=0)
            fuller = self._pick_up(tree)
            if fuller is tree:
                return tree
            tree = fuller

    def _patience(self, tree: Tree) -> float:
        grid = self.problem.grid
        return PATIENCE * ((grid.usable & ~grid.chords).sum() - grid.graph.size + 1) ** 2

    def _jump(self, tree: Tree, _: object) -> Tree:
        """Overload the grid in a new way, and shed again."""
        frontier = self._frontier(tree)
        if len(frontier) and self.random.random() < 0.5:
            tree = self._feeding(tree, self.random.choice(frontier), self._usually_closed)
            return self.improve(tree)
        return self.improve(self._shed(self._kick(tree)))

    def _shed(self, tree: Tree) -> Tree:
        """Cut off subtrees, each the one that relieves the worst violation most for its load."""
        grid = self.problem.grid
        while (tree.flow is None or tree.flow.violation) and not self.clock.expired:
            relief = np.where(tree.has_parent & grid.switchable[tree.branch], _relief(tree), 0)
            if relief.max() <= 0:
                break
            load = tree.below(grid.load_kw[tree.node]) + 1e-3 * grid.load_kw.mean() + 1e-9
            worth = np.minimum(relief, 1) / load * (relief >= min(LEAST_RELIEF, relief.max()))
            closed = tree.closed.copy()
            closed[tree.branch[worth.argmax()]] = False
            tree = Tree(grid, closed)
        return tree

    def _pick_up(self, tree: Tree) -> Tree:
        """Feed all that lies behind a switch, or else the nodes up to the next switches."""
        grid, tried = self.problem.grid, set()
        while untried := [switch for switch in self._frontier(tree) if switch not in tried]:
            if self.clock.expired:
                break
            tried.add(switch := self.random.choice(untried))
            whole = self._feeding(tree, switch, self._usually_closed)
            trees = [whole]
            if not score(self.problem, whole).is_feasible:
                trees = [self._feeding(tree, switch, grid.fixed)]
                if self.problem.max_switchings < np.inf:  # small steps may each break the cap
                    trees.append(self._shed(whole))
            tree = min(tree, *trees, key=self._rank)
            self.offer(tree)
        return tree

    def _rank(self, tree: Tree) -> tuple[float, ...]:
        """A node without load is picked up too, as load may lie behind it."""
        return *score(self.problem, tree)[:3], -tree.fed.sum()

    def _frontier(self, tree: Tree) -> Ints:
        """The switches between a fed node and a dark one."""
        return np.flatnonzero(tree.grid.switchable & (tree.fed[tree.grid.ends].sum(0) == 1))

    def _feeding(self, tree: Tree, switch: int, beyond: Mask) -> Tree:
        closed = tree.closed | (beyond & ~tree.fed[tree.grid.ends].any(0))
        closed[switch] = True
        return Tree(tree.grid, closed)

    @cached_property
    def _usually_closed(self) -> Mask:
        """The initial state, without its loops."""
        grid = self.problem.grid
        return spanning_tree(self.problem, grid.closed).closed & grid.closed


def _relief(tree: Tree) -> Floats:
    """The share of the worst violation that each entry's subtree causes, to first order."""
    grid, flow, (voltage, current) = tree.grid, tree.flow, tree.operating_point
    entries = np.arange(len(tree.node))
    if flow is None:  # halve the greatest drop
        drop = abs(tree.above(tree.impedance * current))
        limit, over = "v_min", drop / 2
    else:
        magnitude, used = flow.magnitude[:, tree.node], flow.loading / grid.max_loading
        loading = used[:, tree.branch]  # a chord counts for the branches that feed its ends
        np.maximum.at(loading.T, tree.position[grid.ends[:, grid.chords]], used.T[grid.chords])
        limit = max(flow.excess, key=lambda name: flow.excess[name].max())
        over = {
            "v_min": grid.v_min[tree.node] - magnitude,
            "v_max": magnitude - grid.v_max[tree.node],
            "max_loading": 1 - 1 / np.maximum(loading, 1e-9),
        }[limit]
    over = np.where(tree.has_parent, over, 0)
    scenario, worst = np.unravel_index(over.argmax(), over.shape)
    voltage, current, excess = voltage[scenario], current[scenario], over[scenario, worst]
    if excess <= 0:
        return np.zeros(len(entries))
    feeds_it = (entries <= worst) & (worst < tree.stop)
    if limit == "max_loading":
        is_beyond = (worst < entries) & (entries < tree.stop[worst])
        share = is_beyond * (current / (current[worst] or 1)).real
    else:
        shared = tree.above(tree.impedance * feeds_it)
        share = (shared * current / voltage[worst]).real * (1 if limit == "v_min" else -1)
    return np.where(feeds_it & tree.has_parent, 1, share / excess)
