"""A bound for grids with too many loops to branch on: their regions are searched one by one."""

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.branch_and_cut import BranchAndCut
from pipeline.milp.decomposition import Decomposition, Subproblem, rows_within
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.milp.program import Rows
from pipeline.milp.relaxation import Vertex
from pipeline.models.base import Region
from pipeline.solve.cuts import Cuts
from pipeline.solve.exchange import rounded
from pipeline.solve.local import LocalSearch

# These set only the speed.
JUNCTIONS = 64  # the most in a region
STEP, LEAST_STEP = 0.3, 0.05  # of the gap; halved after a pass that gains less than STALL of it
STALL = 0.02
PASS_SHARE = 0.5  # of the time left: the most for the first pass
TOLERANCE = 0.01  # of a region's even share of the gap
TANGENT_TOLERANCE = 2e-4  # of the loss


class Regions:
    def __init__(
        self, cuts: Cuts, sets: OrderedSets, root: Vertex, local: LocalSearch, threads: int
    ) -> None:
        self.cuts, self.sets, self.root, self.local, self.threads = cuts, sets, root, local, threads
        self.standing, self.clock, self.nodes = cuts.standing, cuts.standing.clock, 0

    def run(self) -> None:
        """Passes over all regions, with new prices on what they disagree about."""
        standing, root, clock = self.standing, self.root, self.clock
        regions = [] if root.x is None else self.cuts.model.regions(root.x, JUNCTIONS)
        if len(regions) < 2 or not standing.best:
            return
        parted = Decomposition(self.cuts.program, root, [region.columns for region in regions])
        solutions = np.zeros(parted.regions.shape)
        step, best = STEP, root.bound
        bound = self._pass(regions, parted, solutions, 0, PASS_SHARE * clock.remaining)
        while not (clock.expired or standing.is_proved or standing.doubt):
            gap = standing.objective - bound
            step, best = step if bound - best > STALL * gap else step / 2, max(best, bound)
            if step < LEAST_STEP or gap == np.inf or not parted.reprice(solutions, step * gap):
                return
            bound = self._pass(regions, parted, solutions, -np.inf, clock.remaining)

    def _pass(
        self,
        regions: list[Region],
        parted: Decomposition,
        solutions: Floats,
        least_surplus: float,
        seconds: float,
    ) -> float:
        """Returns its bound, and renews the solutions. A region without one has zeros."""
        standing, clock, sizes = self.standing, self.clock, parted.regions.sum(1)
        surpluses, last = np.full(len(regions), least_surplus, float), clock.elapsed + seconds
        gap = standing.objective - self.root.bound
        for number, region in enumerate(regions):
            if clock.expired:
                break
            problem = parted.subproblem(number, self.cuts.program)
            referee = RegionReferee(self.cuts, region, problem, gap * sizes[number] / sizes.sum())
            referee.start_from(solutions[number], gap)
            search = BranchAndCut(problem.program, self.sets.within(region.columns), referee)
            with clock.for_at_most((last - clock.elapsed) * sizes[number] / sizes[number:].sum()):
                search.run(self.threads)
            self.nodes += search.nodes
            surpluses[number] = max(referee.bound - problem.offset, least_surplus)
            standing.check(bound := self.root.bound + surpluses.sum())
            standing.raise_bound(bound)
            if referee.solution is not None:
                solutions[number] = referee.solution
                self._graft(referee.solution, region)
        return self.root.bound + surpluses.sum()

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
        self.cutoff, self.bound = np.inf, -np.inf
        self.solution: Floats | None = None

    def start_from(self, last: Floats, gap: float) -> None:
        """Seek less than its last solution has, or else no more than the whole gap."""
        program, offset = self._problem
        most = float(program.cost @ last) if last.any() else offset + gap
        self.cutoff = most - TOLERANCE * self._share

    def is_over(self) -> bool:
        return self._cuts.standing.clock.expired

    def on_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def on_node(self, x: Floats) -> None:
        pass

    def on_solution(self, x: Floats) -> Rows:
        if not len(rows := self.cuts(x, 0)):
            objective = float(self._problem.program.cost @ x)
            self.cutoff = min(self.cutoff, objective - TOLERANCE * self._share)
            self.solution = x
        return rows

    def on_failure(self, x: Floats, bound: float) -> None:
        self.cutoff = min(self.cutoff, bound)

    def cuts(self, x: Floats, room: float) -> Rows:
        cuts, region = self._cuts, self._region
        rows = cuts.add(region.separate(x, TANGENT_TOLERANCE * cuts.standing.scale))
        return rows[rows_within(rows, cuts.program, region.columns)]
