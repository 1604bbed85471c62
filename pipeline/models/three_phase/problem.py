"""The problem over the states that are radial by phase."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.models.problem import Problem
from pipeline.network.three_phase.grid import PhaseFlow, PhaseGrid
from pipeline.network.tree import Tree


@dataclass(frozen=True)
class PhaseProblem(Problem):
    """A bus that sheds its load does so on all phases. A loop of buses is allowed."""

    grid: PhaseGrid

    def is_radial(self, closed: Mask) -> bool:
        grid, wiring = self.grid, self.grid.circuit.wiring
        counts = grid.joined(closed) | (not self.may_shed)
        is_supplied = not (grid.needs_supply & counts & ~wiring.fed(closed)).any()
        return is_supplied and wiring.loops(closed) == wiring.loops(closed & grid.fixed)

    def may_exchange(self, close: Ints, opened: Ints) -> Mask:
        """A tie can stand in only for a switch with as many phases."""
        phases = self.grid.needed_phases
        return super().may_exchange(close, opened) & (phases[close] == phases[opened])

    def rule_violation(self, tree: Tree) -> float:
        """A tree of buses can leave a phase without supply, or close a loop on one."""
        over, flow = super().rule_violation(tree), cast(PhaseFlow | None, tree.flow)
        if flow is None:
            return over + (not self.is_radial(tree.closed))
        lacking = flow.lost_phases if self.may_shed else self.grid.needs_supply & ~flow.is_live
        return over + flow.loops + int(np.count_nonzero(lacking))
