"""A bound for grids with too many loops to branch on: their regions are searched one by one."""

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.branch_and_cut import BranchAndCut
from pipeline.milp.decomposition import Subproblem, rows_within, subproblems
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.milp.program import Rows
from pipeline.milp.relaxation import Vertex
from pipeline.models.base import Region
from pipeline.solve.cuts import Cuts
from pipeline.solve.exchange import rounded
from pipeline.solve.local import LocalSearch

# These set only the speed.
FIRST_SIZE, GROWTH = 30, 1.6  # of the regions, in junctions, from one pass to the next
MOST_SURPLUS = 3.0  # that is sought in a region, in times its even share of the gap
TOLERANCE = 0.01  # of that share
TANGENT_TOLERANCE = 1e-3  # of the loss


class Regions:
    def __init__(
        self, cuts: Cuts, sets: OrderedSets, root: Vertex, local: LocalSearch, threads: int
    ) -> None:
        self.cuts, self.sets, self.root, self.local, self.threads = cuts, sets, root, local, threads
        self.standing, self.clock, self.nodes = cuts.standing, cuts.standing.clock, 0

    def run(self) -> None:
        """Passes over ever larger regions, while each gets further than the last."""
        size, last = float(FIRST_SIZE), self.root.bound
        while not (self.clock.expired or self.standing.is_proved) and self.root.x is not None:
            regions = self.cuts.model.regions(self.root.x, int(size))
            if len(regions) < 2 or (bound := self._pass(regions)) < last:
                return
            size, last = size * GROWTH, bound

    def _pass(self, regions: list[Region]) -> float:
        standing, bound, columns = self.standing, self.root.bound, [at.columns for at in regions]
        sizes = np.sum(columns, 1)
        gap, problems = (
            standing.objective - bound,
            subproblems(self.cuts.program, self.root, columns),
        )
        for number, (region, problem) in enumerate(zip(regions, problems, strict=True)):
            if self.clock.expired:
                break
            end = self.clock.elapsed + self.clock.remaining * sizes[number] / sizes[number:].sum()
            referee = RegionReferee(self.cuts, region, problem, gap * sizes[number] / sizes.sum())
            search = BranchAndCut(problem.program, self.sets.within(region.columns), referee)
            with self.clock.ending_when(lambda end=end: self.clock.elapsed > end):
                search.run(self.threads)
            self.nodes += search.nodes
            bound += referee.surplus
            standing.check(bound)
            standing.raise_bound(bound)
            if referee.solution is not None:
                self._graft(referee.solution, region)
        return bound

    def _graft(self, x: Floats, region: Region) -> None:
        """Try the best state with this region's switches as its own search has set them."""
        closed, best = self.cuts.model.closed, self.standing.best
        is_inside = abs(closed) @ (region.columns & self.cuts.program.integer) > 0
        if best and (abs(closed @ x - best.closed)[is_inside] > 0.5).any():
            preference = np.where(is_inside, closed @ x, 0.1 + 0.8 * best.closed)
            self.local.improve(rounded(self.local.problem, preference))


class RegionReferee:
    """Seeks the least surplus of a region. `share` is its even share of the gap."""

    def __init__(self, cuts: Cuts, region: Region, problem: Subproblem, share: float) -> None:
        self._cuts, self._region, self._problem, self._share = cuts, region, problem, share
        self.cutoff = problem.offset + MOST_SURPLUS * share
        self.surplus = 0.0
        self.solution: Floats | None = None

    def is_over(self) -> bool:
        return self._cuts.standing.clock.expired

    def on_bound(self, bound: float) -> None:
        self.surplus = max(self.surplus, bound - self._problem.offset)

    def on_node(self, x: Floats) -> None:
        pass

    def on_solution(self, x: Floats) -> Rows:
        if not len(rows := self.cuts(x, 0)):
            objective = float(self._problem.program.cost @ x)
            self.cutoff = min(self.cutoff, objective - TOLERANCE * self._share)
            self.solution = x
        return rows

    def cuts(self, x: Floats, room: float) -> Rows:
        cuts, region = self._cuts, self._region
        rows = cuts.add(region.separate(x, TANGENT_TOLERANCE * cuts.standing.scale))
        return rows[rows_within(rows, cuts.program, region.columns)]
