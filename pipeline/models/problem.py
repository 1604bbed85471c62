"""What is optimised: a grid, a budget of switchings, and whether load may be shed."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree

UNSERVED_TOLERANCE_KW = 1e-6


@dataclass(frozen=True)
class Problem:
    """Minimise loss + switching_cost · switchings (kW) over the radial states within limits.

    With `max_unserved_kw`, nodes may be *dark*: without supply. Where that cap is infinite, the
    unserved load is minimised in place of the loss.
    """

    grid: Grid
    max_switchings: float = np.inf
    switching_cost: float = 0.0
    max_unserved_kw: float | None = None

    @property
    def may_shed(self) -> bool:
        return self.max_unserved_kw is not None

    @property
    def minimises_unserved(self) -> bool:
        return self.max_unserved_kw == np.inf

    @property
    def is_separable(self) -> bool:
        """Whether no cap ties the parts of the grid to each other."""
        return self.max_switchings == np.inf and not self.may_shed

    def is_radial(self, closed: Mask) -> bool:
        """Whether, but for kept loops, these are one tree to every node that needs a source."""
        fed = self.grid.graph.fed(closed)
        in_tree = closed & ~self.grid.chords
        return bool(in_tree.sum() == fed.sum() - 1 and (self.may_shed or fed.all()))

    def may_exchange(self, close: Ints, opened: Ints) -> Mask:
        """Which of these pairs of a tie and a branch on its loop are worth a try."""
        return self.grid.switchable[opened]

    def switchings(self, tree: Tree) -> int:
        """Nobody operates a switch between two dark nodes."""
        grid = self.grid
        return int(tree.fed[grid.ends[:, tree.closed != grid.closed]].any(0).sum())

    def unserved_kw(self, tree: Tree) -> float:
        return round(float(self.grid.load_kw[~tree.fed].sum()), 9)

    def priced(self, tree: Tree, loss_kw: float) -> float:
        return loss_kw + (self.switching_cost and self.switching_cost * self.switchings(tree))

    def objective(self, tree: Tree, loss_kw: float) -> float:
        """An infinite loss stands for a state that the model rejects."""
        if self.minimises_unserved and np.isfinite(loss_kw):
            return self.unserved_kw(tree)
        return self.priced(tree, loss_kw)

    def rule_violation(self, tree: Tree) -> float:
        """By how much a state exceeds the caps."""
        over = 0.0
        if self.max_switchings < np.inf:
            over += max(self.switchings(tree) - self.max_switchings, 0)
        if self.max_unserved_kw is not None:
            over += max(self.unserved_kw(tree) - self.max_unserved_kw - UNSERVED_TOLERANCE_KW, 0)
        return over
