"""Many load levels: the search works on a few clusters of them, and all levels judge its states.

The clusters get finer from round to round. A level at which a state has broken a limit is
*critical*, and stands alone.
"""

from dataclasses import replace

import numpy as np

from pipeline.models.problem import Problem
from pipeline.network.clusters import Clustering, averaged, means_give_a_bound
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree
from pipeline.solve.exchange import score
from pipeline.solve.local import LocalSearch
from pipeline.solve.shedding import Restoration
from pipeline.solve.standing import Standing

# Of each round: the share of the loss that its means may miss, and the most clusters.
ROUNDS = (0.005, 8), (0.001, 32), (0.0001, 96), (0.0, 256)
MOST_CELLS = 25_000  # clusters × nodes
ROUGH_ROUND = 1  # the only one where the means give no true bound
GRACE = 0.5  # outdated clusters stay for this share of the time that they have had


class Levels:
    """`problem` is the one that the local search and the model see in this round."""

    _outdated: float  # since when

    def __init__(self, standing: Standing, start: Tree) -> None:
        self.standing, self.clock, grid = standing, standing.clock, standing.problem.grid
        self._is_convex, self._count = means_give_a_bound(grid), len(grid.weights)
        self._most = MOST_CELLS // len(grid.is_source)
        self._round = 0 if self._is_convex else ROUGH_ROUND
        may_cluster = self._count > (1 if self._is_convex else ROUNDS[ROUGH_ROUND][1])
        self._clustering = Clustering(start) if may_cluster else None
        if may_cluster:
            standing.judge(start.closed)
        self._begin()

    @property
    def are_clustered(self) -> bool:
        return self.problem is not self.standing.problem

    @property
    def give_a_bound(self) -> bool:
        return self._is_convex or not self._clustering

    @property
    def lack_a_limit(self) -> bool:
        return self.are_clustered and len(self.standing.critical_levels) > len(self._alone)

    def unaveraged(self) -> Grid | None:
        """The grid at those levels that stand alone, if any."""
        grid = self.standing.problem.grid
        if not self.are_clustered:
            return grid
        return grid.at(self._alone) if len(self._alone) else None

    def local_search(self, seed: int) -> LocalSearch:
        kind = Restoration if self.problem.may_shed else LocalSearch
        if self.are_clustered:
            return Screened(kind, self.problem, self.standing, seed)
        return kind(self.problem, self.clock, self.standing.offer, seed)

    def have_had_their_time(self) -> bool:
        now = self.clock.elapsed
        if self._outdated == np.inf and (self.lack_a_limit or self._are_too_coarse()):
            self._outdated = now
        return now - self._outdated > GRACE * (self._outdated - self._began)

    def refine(self) -> bool:
        """Begin a new round, if this one has made way for it."""
        if self.lack_a_limit:
            self._round += self._are_too_coarse()
        elif self._outdated < np.inf:
            self._round += 1
        else:
            return False
        self._begin()
        return True

    def _begin(self) -> None:
        standing, whole = self.standing, self.standing.problem
        self.problem: Problem = whole
        self._alone = np.array(sorted(standing.critical_levels), dtype=int)
        self._began = self.clock.elapsed
        self._outdated, self._last_bound = np.inf, standing.bound
        self._best: tuple[Tree | None, float] = None, np.inf
        if self._clustering:
            error, most = ROUNDS[self._round]
            most = min(most, self._most)
            cluster = self._clustering.clusters(error * standing.scale, most, self._alone)
            if cluster.max() + 1 < self._count:
                self.problem = replace(whole, grid=averaged(whole.grid, cluster))

    def _are_too_coarse(self) -> bool:
        """Whether this round has got so far that most of the gap is what its means miss."""
        standing, best = self.standing, self.standing.best
        has_room = len(self.problem.grid.weights) - len(self._alone) < self._most / 2
        can_refine = self.are_clustered and self._is_convex and self._round < len(ROUNDS) - 1
        if not (has_room and can_refine and best) or self.problem.minimises_unserved:
            return False
        if standing.bound <= self._last_bound:
            return False
        if best is not self._best[0]:
            self._best = best, score(self.problem, best.on(self.problem.grid)).objective
        return standing.objective - standing.bound < 1.25 * (standing.objective - self._best[1])


class Screened(LocalSearch):
    """A local search on clusters. All levels judge only the best state that it has found."""

    def __init__(
        self, kind: type[LocalSearch], problem: Problem, standing: Standing, seed: int
    ) -> None:
        self._standing, self._judged = standing, standing.leader
        self._found = Standing(problem, 0, standing.clock)
        self._search = kind(problem, standing.clock, self._found.offer, seed)
        super().__init__(problem, standing.clock, self._found.offer, seed)

    def improve(self, tree: Tree) -> Tree:
        tree = self._search.improve(tree.on(self.problem.grid))
        self._pass_on()
        return tree

    def explore(self, tree: Tree, seconds: float) -> None:
        self._search.explore(tree.on(self.problem.grid), seconds)
        self._pass_on()

    def _pass_on(self) -> None:
        tree, last = self._found.fullest or self._found.leader, self._judged
        if tree and not (last and (last.closed == tree.closed).all()):
            self._judged = tree
            self._standing.judge(tree.closed)
