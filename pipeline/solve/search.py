"""The search of a run: a first answer by local search, then a proof."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pipeline.milp.solvers import Backend
from pipeline.milp.solvers.request import NumericError, SolverError
from pipeline.models.base import Brief, Model, ModelType
from pipeline.models.problem import Problem
from pipeline.network.tree import Tree
from pipeline.radiality.arcs import Radiality
from pipeline.solve.clock import Clock
from pipeline.solve.enumeration import Enumeration
from pipeline.solve.exchange import Exchanges, spanning_tree
from pipeline.solve.levels import Levels
from pipeline.solve.local import LocalSearch
from pipeline.solve.proof import Effort, Proof, neighbours
from pipeline.solve.standing import Progress, Standing
from pipeline.solve.unmendable import unmendable

# The solver has stalled once it has had these seconds, and as many as going through all states
# would take. Under a short time limit, a share of that takes their place.
STALL_SECONDS, STALL_SHARE = 3.0, 0.25
LEAST_BAD_SHARE = 0.3  # of the time left
SOON_SECONDS = 1.0
MOST_UNDONE, UNDOING_CELLS = 200, 5_000_000  # exchanges tried to spare switchings; their flows


@dataclass
class Search:
    """Solves the problems of one run, which share its solver and its clock."""

    model: ModelType
    radiality: Radiality
    reduce: bool
    may_enumerate: bool
    backend: Backend
    clock: Clock
    on_progress: Callable[[Progress], object]
    effort: Effort = field(default_factory=Effort)

    def solve(self, problem: Problem, share: float = 1.0, start: Tree | None = None) -> Standing:
        """Takes at most this share of the time left, unless its best state can be the answer."""
        clock, settings = self.clock, self.backend.settings
        standing = Standing(problem, settings.mip_gap, clock, self.on_progress)
        if start and problem.is_radial(start.closed):
            standing.offer(start)
        enumeration, began, seconds = Enumeration(standing), clock.elapsed, share * clock.remaining
        may_enumerate = self.may_enumerate and self.model.is_strengthened

        def has_had_its_share() -> bool:
            can_be_left = (standing.best is not None) == problem.minimises_unserved
            return clock.elapsed - began > seconds and can_be_left

        def has_stalled() -> bool:
            spent = clock.elapsed - began
            is_late = may_enumerate and spent > min(STALL_SECONDS, STALL_SHARE * seconds)
            return is_late and enumeration.fits(min(spent, seconds / 2))

        with clock.ending_when(has_had_its_share):
            with clock.ending_when(has_stalled):
                self._prove(standing, start)
            is_open = not (standing.is_proved or clock.expired)
            if is_open and may_enumerate and enumeration.fits(clock.remaining):
                enumeration.run()
        _spare_switchings(standing)
        standing.record()
        return standing

    def least_bad(self, problem: Problem) -> Standing:
        """Look for a state within limits, or else the one that breaks them least."""
        clock, settings = self.clock, self.backend.settings
        standing = Standing(problem, settings.mip_gap, clock, lambda _: None)
        enumeration, seconds = Enumeration(standing), LEAST_BAD_SHARE * clock.remaining
        end = clock.elapsed + seconds
        with clock.ending_when(lambda: standing.best is not None or clock.elapsed > end):
            start = spanning_tree(problem, problem.grid.closed)
            local = Levels(standing, start).local_search(settings.seed)
            start = local.improve(start)
            if self.may_enumerate and enumeration.fits(min(STALL_SECONDS, seconds / 2)):
                enumeration.run()
            elif not standing.best:
                local.explore(start, seconds / 2)
                self._prove(standing, None)
        return standing

    def _prove(self, standing: Standing, start: Tree | None) -> None:
        """In rounds, on ever finer clusters of the load levels. One level takes one round."""
        problem = standing.problem
        first = start if start and standing.best else None
        start = first or spanning_tree(problem, (start or problem.grid).closed)
        levels = Levels(standing, start)
        while True:
            with self.clock.ending_when(levels.have_had_their_time):
                self._round(standing, levels, start.on(levels.problem.grid))
            if standing.is_proved or standing.failure or self.clock.expired or not levels.refine():
                return
            start = standing.leader or start

    def _round(self, standing: Standing, levels: Levels, start: Tree) -> None:
        """After a contradiction or numerical trouble, once more with safer settings."""
        problem, local = levels.problem, levels.local_search(self.backend.settings.seed)
        if self.model.is_strengthened:
            self._descend(standing, levels, local, start)
        if standing.unmendable:
            return
        if problem.minimises_unserved:
            standing.raise_bound(0)
            if not standing.is_proved:  # with few switchings, only states near the first count
                local.improve(Tree(problem.grid, start.closed & problem.grid.closed))
        if levels.lack_a_limit or (problem.may_shed and (standing.is_proved or self.clock.expired)):
            return
        for is_careful in (False, True):
            standing.failure = None
            try:
                model = self._build(standing, levels, local, standing.leader or start)
                Proof(model, standing, local, self.backend, self.effort, is_careful).run()
            except NumericError as error:
                standing.doubt = str(error)
            except SolverError as error:
                standing.failure = str(error)
            except MemoryError:
                standing.failure = "The machine ran out of memory."
            if not standing.drop_doubted_bounds() or self.clock.expired:
                return

    def _descend(self, standing: Standing, levels: Levels, local: LocalSearch, start: Tree) -> None:
        """Where a state within limits does not come soon, ask whether there can be one."""
        clock, end = self.clock, self.clock.elapsed + SOON_SECONDS

        def is_lacking() -> bool:
            return not (standing.best or standing.problem.may_shed)

        with clock.ending_when(lambda: clock.elapsed > end and is_lacking()):
            start = local.improve(start)
        grid = levels.unaveraged()
        if is_lacking() and grid and (found := unmendable(start.on(grid))):
            standing.unmendable = found
            standing.raise_bound(np.inf)
        elif clock.elapsed > end:
            local.improve(start)

    def _build(self, standing: Standing, levels: Levels, local: LocalSearch, start: Tree) -> Model:
        start = start.on(grid := levels.problem.grid)
        nearby = neighbours(start, standing, local) if self.model.is_strengthened else []
        known_kw, before = standing.objective if levels.give_a_bound else np.inf, self.clock.elapsed
        brief = Brief(levels.problem, self.radiality, self.reduce, start, nearby, known_kw)
        model = self.model(brief)
        self.effort.build_seconds += self.clock.elapsed - before
        if not (model.is_ac and levels.give_a_bound):
            standing.judge_by(lambda tree: model.loss_kw(tree.on(grid).settled()))
        return model


def _spare_switchings(standing: Standing) -> None:
    """Undo the exchanges that gain nothing."""
    problem, before = standing.problem, standing.problem.grid.closed
    tries, tree = min(MOST_UNDONE, UNDOING_CELLS // problem.grid.power.size), None
    while standing.best is not tree and (tree := standing.best) and not problem.minimises_unserved:
        exchanges = Exchanges.of(problem, tree)
        undoes = before[exchanges.close] & ~before[exchanges.open]
        for move in np.flatnonzero(undoes & (exchanges.change_kw < 1e-4 * standing.scale)).tolist():
            if standing.best is tree and (tries := tries - 1) >= 0:
                standing.offer(exchanges.apply(move))
