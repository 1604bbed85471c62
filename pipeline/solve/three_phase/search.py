"""The search where the engine judges: all states if they are few, and else the model's choice."""

from functools import cached_property
from typing import cast

import numpy as np

from pipeline.arrays import Ints
from pipeline.models.base import Brief
from pipeline.models.problem import Problem
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.network.tree import Tree
from pipeline.solve.enumeration import seconds_to_judge
from pipeline.solve.exchange import Exchanges, spanning_tree
from pipeline.solve.local import LocalSearch
from pipeline.solve.proof import Proof, neighbours
from pipeline.solve.search import LEAST_BAD_SHARE, Search
from pipeline.solve.shedding import Restoration
from pipeline.solve.sparing import spare_switchings
from pipeline.solve.standing import Standing
from pipeline.solve.three_phase import exclusion  # noqa: F401  (registers its rows)
from pipeline.solve.three_phase.enumeration import few_states

ENUMERATING, POLISHING = 0.5, 0.3  # the most of the time left that each may take


class EngineStanding(Standing):
    """States rank by the engine's loss, while a bound on the loss is the model's."""

    overloaded_spurs: Ints = np.array([], dtype=int)  # where the search gave up for them

    @cached_property
    def _unjudged(self) -> dict[bytes, float]:
        """The radial states that did not converge, each with its objective at no loss."""
        return {}

    def offer(self, tree: Tree) -> None:
        if tree.flow is None and not self.problem.rule_violation(tree):
            self._unjudged[tree.closed.tobytes()] = self.problem.objective(tree, 0)
        super().offer(tree)

    def withdraw_proof_if_unjudged(self) -> None:
        """The engine also fails on states that have a power flow, so one of them may be better."""
        count = sum(least < self.cutoff for least in self._unjudged.values())
        if count and self.is_ac and self.is_proved:
            self.forget_bound()
            self.is_enumerated = False
            self.failure = f"OpenDSS did not converge on {count} radial state(s)."

    @property
    def is_ac(self) -> bool:
        """The model holds every radial state, so all that it says apart from the loss is true."""
        has_no_bound_on_loss = self.problem.minimises_unserved or self.bound == np.inf
        return self.is_enumerated or has_no_bound_on_loss


class PhaseSearch(Search):
    def solve(self, problem: Problem, share: float = 1.0, start: Tree | None = None) -> Standing:
        clock = self.clock
        standing = EngineStanding(problem, self.backend.settings.mip_gap, clock, self.on_progress)
        end = clock.elapsed + share * clock.remaining

        def has_had_its_share() -> bool:
            return clock.elapsed > end and (standing.best is not None) == problem.minimises_unserved

        with clock.ending_when(has_had_its_share):
            self._search(standing, start, end)
        spare_switchings(standing)
        standing.withdraw_proof_if_unjudged()
        standing.record()
        return standing

    def least_bad(self, problem: Problem) -> Standing:
        clock = self.clock
        standing = EngineStanding(problem, self.backend.settings.mip_gap, clock)
        end = clock.elapsed + LEAST_BAD_SHARE * clock.remaining
        with clock.ending_when(lambda: standing.best is not None or clock.elapsed > end):
            self._search(standing, None, end)
        return standing

    def _search(self, standing: EngineStanding, start: Tree | None, end: float) -> None:
        problem, clock = cast(PhaseProblem, standing.problem), self.clock
        search_type = Restoration if problem.may_shed else LocalSearch
        local = search_type(problem, clock, standing.offer, self.backend.settings.seed)
        start = _first_state(problem, start)
        standing.offer(start)
        if problem.may_shed:
            local.improve(start)
        if problem.minimises_unserved:
            if standing.objective:
                local.improve(spanning_tree(problem, start.closed))
            standing.raise_bound(0)
        if standing.is_proved or self._enumerate(standing, ENUMERATING * (end - clock.elapsed)):
            return
        standing.overloaded_spurs = _overloaded_spurs(problem, start)
        local.improve(start)
        if standing.best or not len(standing.overloaded_spurs):
            self._follow_the_model(standing, local, end)

    def _enumerate(self, standing: Standing, seconds: float) -> bool:
        """Returns whether the states were few enough."""
        problem, leader = cast(PhaseProblem, standing.problem), standing.leader
        if not (self.may_enumerate and leader) or self.clock.expired:
            return False
        cap_kw = standing.objective if problem.minimises_unserved else problem.max_unserved_kw
        states = few_states(problem, cap_kw or 0, seconds, seconds_to_judge(problem, leader.closed))
        if states is None:
            return False
        for closed in states:
            if self.clock.expired:
                return True
            tree = Tree(problem.grid, closed)
            if not problem.minimises_unserved or problem.unserved_kw(tree) <= standing.objective:
                standing.offer(tree)
        standing.close_by_enumeration()
        return True

    def _follow_the_model(self, standing: Standing, local: LocalSearch, end: float) -> None:
        """A better state is a new centre, so the last bound is that of the answer's own model."""
        problem, clock, is_careful = standing.problem, self.clock, False
        moves_centre = not problem.minimises_unserved
        while not clock.expired:
            if moves_centre:
                self._polish(standing, clock.elapsed + POLISHING * (end - clock.elapsed))
            centre = standing.best

            def has_moved(centre: Tree | None = centre) -> bool:
                return moves_centre and standing.best is not centre

            with standing.noting_failures(), clock.ending_when(has_moved):
                self._run_proof(standing, local, is_careful)
            if has_moved():
                standing.doubt, standing.root_bound = None, -np.inf
                standing.forget_bound()
            elif standing.drop_doubted_bounds() and not is_careful:
                is_careful = True
            else:
                return

    def _run_proof(self, standing: Standing, local: LocalSearch, is_careful: bool) -> None:
        start = cast(Tree, standing.leader)
        nearby, before = neighbours(start, standing, local), self.clock.elapsed
        model = self.model(Brief(standing.problem, self.radiality, self.reduce, start, nearby))
        self.effort.build_seconds += self.clock.elapsed - before
        Proof(model, standing, local, self.backend, self.effort, is_careful).run()

    def _polish(self, standing: Standing, end: float) -> None:
        """Let the engine judge every exchange from the best state, whatever its estimate."""
        tree = None
        while standing.best is not tree and (tree := standing.best):
            exchanges = Exchanges.of(standing.problem, tree)
            for move in range(len(exchanges.close)):
                if standing.best is not tree or self.clock.expired or self.clock.elapsed > end:
                    break
                standing.offer(exchanges.apply(move))


def _first_state(problem: PhaseProblem, start: Tree | None) -> Tree:
    """The given state or the initial one, if it is radial by phase, and else a tree near it."""
    tree = start or Tree(problem.grid, problem.grid.closed)
    if problem.is_radial(tree.closed):
        return tree
    widest_first = tree.closed + problem.grid.needed_phases / 4
    return spanning_tree(problem, widest_first)


def _overloaded_spurs(problem: Problem, tree: Tree) -> Ints:
    """Branches on no loop that are overloaded by more than any voltage within limits explains.

    They feed the same buses in every state. That is good reason to stop, but no proof.
    """
    grid, flow = problem.grid, tree.flow
    if flow is None or problem.may_shed or problem.rule_violation(tree):
        return np.array([], dtype=int)
    voltages = np.r_[grid.v_min, grid.v_max, flow.magnitude[:, flow.fed].ravel()]
    is_far_over = flow.loading.max(0) > grid.max_loading * voltages.max() / voltages.min()
    return np.flatnonzero(is_far_over & ~grid.graph.on_loops(grid.usable))
