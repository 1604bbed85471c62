"""The search of a run: a first answer by local search, then a proof."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.milp.solvers import Backend
from pipeline.models.base import Brief, Model, ModelType
from pipeline.models.problem import Problem
from pipeline.network.parts import Part, parts_of
from pipeline.network.tree import Tree
from pipeline.radiality.arcs import Radiality
from pipeline.solve.apart import Apart
from pipeline.solve.clock import Clock, OutOfTimeError
from pipeline.solve.effort import Effort
from pipeline.solve.enumeration import Enumeration
from pipeline.solve.exchange import spanning_tree
from pipeline.solve.levels import Levels
from pipeline.solve.local import LocalSearch
from pipeline.solve.proof import Proof, neighbours
from pipeline.solve.sparing import spare_switchings
from pipeline.solve.standing import Progress, Standing
from pipeline.solve.unmendable import unmendable

# The solver has stalled once it has had these seconds, and as many as going through all states
# would take. Under a short time limit, a share of that takes their place.
STALL_SECONDS, STALL_SHARE = 3.0, 0.25
LEAST_BAD_SHARE = 0.3  # of the time left
SOON_SECONDS = 1.0
LEAST_LOOPS = 4  # of a part that is worth a model of its own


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
        clock, end = self.clock, self.clock.elapsed + share * self.clock.remaining
        standing = Standing(problem, self.backend.settings.mip_gap, clock, self.on_progress)

        def has_had_its_share() -> bool:
            return clock.elapsed > end and (standing.best is not None) == problem.minimises_unserved

        may_part = self.reduce and self.model.is_strengthened and problem.is_separable
        with clock.ending_when(has_had_its_share):
            if may_part and len(parts := parts_of(problem.grid, LEAST_LOOPS)) > 1:
                self._solve_apart(standing, parts, start)
            else:
                self._solve_whole(standing, start, end - clock.elapsed)
        standing.record()
        return standing

    def _solve_apart(self, standing: Standing, parts: list[Part], start: Tree | None) -> None:
        """A solver's own search has its own threads, and takes the parts in turn."""
        backend, efforts = self.backend, list[Effort]()
        at_once = min(backend.threads, len(parts)) if backend.leaves_branching else 1

        def begin(part: Standing, start: Tree | None) -> None:
            start = _first_state(part, start)
            with part.clock.for_at_most(SOON_SECONDS):
                Levels(part, start).local_search(backend.settings.seed).improve(start)

        def solve(part: Standing, start: Tree | None) -> None:
            efforts.append(effort := Effort())
            search = replace(self, backend=backend.shared_by(at_once), effort=effort)
            replace(search, clock=part.clock)._solve_whole(part, start, part.clock.remaining)

        Apart(standing, parts).run(begin, solve, start, at_once)
        self.effort.add(efforts, at_once)

    def _solve_whole(self, standing: Standing, start: Tree | None, seconds: float) -> None:
        clock, began, enumeration = self.clock, self.clock.elapsed, Enumeration(standing)
        may_enumerate = self.may_enumerate and self.model.is_strengthened

        def has_stalled() -> bool:
            spent = clock.elapsed - began
            is_late = may_enumerate and spent > min(STALL_SECONDS, STALL_SHARE * seconds)
            return is_late and enumeration.fits(min(spent, seconds / 2))

        with clock.ending_when(has_stalled):
            self._prove(standing, start)
        is_open = not (standing.is_proved or clock.expired)
        if is_open and may_enumerate and enumeration.fits(clock.remaining):
            enumeration.run()
        spare_switchings(standing)

    def least_bad(self, problem: Problem) -> Standing:
        """Look for a state within limits, or else the one that breaks them least."""
        clock, settings = self.clock, self.backend.settings
        standing = Standing(problem, settings.mip_gap, clock)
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
        start = _first_state(standing, start)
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
            with standing.noting_failures():
                model = self._build(standing, levels, local, standing.leader or start)
                Proof(model, standing, local, self.backend, self.effort, is_careful).run()
            if not standing.drop_doubted_bounds() or self.clock.expired:
                return

    def _descend(self, standing: Standing, levels: Levels, local: LocalSearch, start: Tree) -> None:
        """Where a state within limits does not come soon, ask whether there can be one."""
        clock, end = self.clock, self.clock.elapsed + SOON_SECONDS

        def is_lacking() -> bool:
            return not (standing.best or standing.problem.may_shed)

        with clock.ending_when(lambda: clock.elapsed > end and is_lacking()):
            start = local.improve(start)
        was_cut_short = clock.elapsed > end and (is_lacking() or levels.are_clustered)
        grid = levels.unaveraged()
        if is_lacking() and grid and (found := unmendable(start.on(grid))):
            standing.unmendable = found
            standing.raise_bound(np.inf)
        elif was_cut_short:
            local.improve(start)

    def _build(self, standing: Standing, levels: Levels, local: LocalSearch, start: Tree) -> Model:
        start = start.on(grid := levels.problem.grid)
        is_ours = self.backend.leaves_branching and not levels.problem.may_shed
        nearby = neighbours(start, standing, local, is_ours) if self.model.is_strengthened else []
        known_kw, before = standing.objective if levels.give_a_bound else np.inf, self.clock.elapsed

        def look_at_clock() -> None:
            if self.clock.elapsed > before + SOON_SECONDS and self.clock.expired:
                raise OutOfTimeError

        brief = Brief(levels.problem, self.radiality, self.reduce, start, nearby, known_kw)
        try:
            model = self.model(brief._replace(look_at_clock=look_at_clock))
        finally:
            self.effort.build_seconds += self.clock.elapsed - before
        standing.is_rough = not levels.give_a_bound
        if standing.is_rough or not model.is_ac:
            standing.judge_by(lambda tree: model.loss_kw(tree.on(grid).settled()))
        return model


def _first_state(standing: Standing, start: Tree | None) -> Tree:
    """The given state if it is an answer, and else the tree nearest it or the initial state."""
    problem = standing.problem
    if start and problem.is_radial(start.closed):
        standing.offer(start)
    first = start if start and standing.best else None
    return first or spanning_tree(problem, (start or problem.grid).closed)
