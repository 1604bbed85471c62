"""The loop that closes the gap between the best checked state and a proved bound.

The model only ever relaxes the problem, so its bounds are true bounds. Every state that the
solver returns gets an AC power flow, and is then cut off. The loop ends when nothing is left
below the cutoff.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.branch_and_cut import BranchAndCut
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.milp.program import Program, Rows
from pipeline.milp.relaxation import Relaxation, Vertex
from pipeline.milp.solvers import Backend
from pipeline.milp.solvers.request import Request, SolverError
from pipeline.models.base import Model
from pipeline.models.problem import UNSERVED_TOLERANCE_KW
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree
from pipeline.solve.clock import Clock
from pipeline.solve.cuts import Cuts
from pipeline.solve.effort import Effort
from pipeline.solve.exchange import rounded, spanning_tree
from pipeline.solve.local import LocalSearch
from pipeline.solve.referee import StateReferee
from pipeline.solve.regions import Regions
from pipeline.solve.standing import Standing

# These set only the speed. Tolerances are shares of the loss.
NEARBY = 0.08  # neighbours within this get tangents, so that one round usually suffices
NEARBY_EFFORT = 150_000  # nodes of power flow to spend on them
OWN_NEARBY_EFFORT = 40_000  # our own search tree takes tangents as it goes
ROOT_TOLERANCE = 1e-3
STALL = 0.02  # of the gap: a round of cuts that gains less is the last
LIMIT_ROUNDS = 4
EXPLORING = 0.25  # of the time left
TRIES_TO_SERVE_ALL = 4
MANY_LOOPS, MANY_FOR_SOLVER = 12, 40  # from here on, coarse tangents come first
COARSE_TOLERANCE = 0.02
LOOPS_FOR_REGIONS = 70
SECONDS_BEFORE_REGIONS = 10  # into the run: the search of the whole may need no more

CONFIRMING_SECONDS, CONFIRMING_GAP = 10.0, 1e-6
# Per unit. A grid with less is delicate: its voltage differences come near a solver's tolerance.
TINY_IMPEDANCE, NARROW_BAND = 1e-5, 0.01


def neighbours(
    tree: Tree, standing: Standing, local: LocalSearch, is_ours: bool = False
) -> list[Tree]:
    most = (OWN_NEARBY_EFFORT if is_ours else NEARBY_EFFORT) // tree.grid.power.size
    return local.neighbours(tree, NEARBY * standing.scale, most)


class Proof:
    def __init__(
        self,
        model: Model,
        standing: Standing,
        local: LocalSearch,
        backend: Backend,
        effort: Effort,
        is_careful: bool,
    ) -> None:
        self.model, self.standing, self.local = model, standing, local
        self.backend, self.solver, self.effort = backend, backend.settings, effort
        self.problem, self.clock = model.brief.problem, standing.clock
        self.cuts, self.is_careful = Cuts(model, standing), is_careful
        self._root: Vertex | None = None
        self._studied: Tree | None = None

    def run(self) -> None:
        standing, cuts = self.standing, self.cuts
        try:
            self.backend.check_licence(cuts.program)
            if self.model.is_strengthened:
                self._prepare(self.model.brief.start)
            else:
                self._bound_by_solver()
            if sets := self._own_sets:
                self._branch_and_cut(sets)
            else:
                self._leave_to_solver()
            if standing.best and standing.is_proved:
                self._confirm(standing.best)
        finally:
            self.effort.variables = int(cuts.program.live.sum())
            rows = cuts.program.rows, cuts.program.discs, cuts.excluded
            self.effort.constraints = sum(map(len, rows))
            self.effort.added_radiality_rows = self.model.own_rows

    @property
    def _loops(self) -> int:
        return self.model.graph.ends.shape[1] - self.model.graph.size + 1

    @property
    def _own_sets(self) -> OrderedSets | None:
        """None where the search tree is the solver's."""
        is_ours = self.backend.leaves_branching and not self.is_careful
        return self.model.sets if is_ours else None

    def _prepare(self, start: Tree) -> None:
        """Tighten the relaxation and improve the incumbent, so that little is left to search."""
        standing = self.standing
        many = MANY_LOOPS if self._own_sets else MANY_FOR_SOLVER
        is_large = self._loops >= many and not self.problem.may_shed
        self._studied = standing.best
        if not self.clock.expired:
            self.cuts.at_states([start, *self.model.brief.nearby])
        if is_large and not self.clock.expired:
            self.cuts.everywhere(COARSE_TOLERANCE)
        self._cut_relaxation()
        if self._root and self._root.x is not None and not standing.is_proved:
            self.local.improve(rounded(self.problem, self.model.closed @ self._root.x))
            with self.clock.ending_when(lambda: standing.is_proved):
                if self.problem.minimises_unserved and standing.bound < UNSERVED_TOLERANCE_KW:
                    self._try_to_serve_all(start)
                if not self._own_sets:  # there, the nodes are rounded instead
                    self.local.explore(standing.leader or start, EXPLORING * self.clock.remaining)

    def _try_to_serve_all(self, start: Tree) -> None:
        """The relaxation sheds nothing, so look among the states that feed every node."""
        problem = replace(self.problem, max_unserved_kw=None)
        local = LocalSearch(problem, self.clock, self.local.offer, self.solver.seed)
        whole = local.improve(spanning_tree(problem, start.closed))
        for _ in range(TRIES_TO_SERVE_ALL):
            local.explore(whole, EXPLORING * self.clock.remaining / TRIES_TO_SERVE_ALL)

    def _branch_and_cut(self, sets: OrderedSets) -> None:
        if self.standing.is_proved or self.clock.expired:
            return
        self._study_best()
        referee = StateReferee(self.cuts, self.local)
        clock, root, threads = self.clock, self._root, self.backend.threads
        search = BranchAndCut(self.cuts.program, sets, referee, root and root.basis)
        if root and self._loops >= LOOPS_FOR_REGIONS:
            end = min(SECONDS_BEFORE_REGIONS, clock.limit / 8)
            with clock.ending_when(lambda: clock.elapsed > end and self.standing.best is not None):
                search.run(threads)
            (regions := Regions(self.cuts, sets, root, self.local, threads)).run()
            self.effort.search_nodes += regions.nodes
        search.run(threads)
        self.effort.rounds += 1
        self.effort.search_nodes += search.nodes
        self.effort.non_radial_cuts += referee.not_radial

    def _leave_to_solver(self) -> None:
        standing = self.standing
        self._close_gap()
        # No state can check a claim that there is none, and on a delicate grid presolve can
        # lose just the better ones. There the gap must close a second time.
        is_unsure = standing.best is None or _is_delicate(self.problem.grid)
        if standing.is_proved and is_unsure and not (self.is_careful or standing.doubt):
            standing.forget_bound()
            self.is_careful, self._root = True, None
            self._close_gap()
            standing.check(standing.root_bound)

    def _close_gap(self) -> None:
        while not (self.clock.expired or self.standing.doubt) and self._branch_and_bound():
            if self.standing.is_proved:
                break

    def _confirm(self, best: Tree) -> None:
        """The program that gave a proof must hold the best state, at no more than its objective."""
        closed = best.closed.astype(float)
        program = self.cuts.program.with_rows(Rows.of(self.model.closed, closed, closed))
        seconds = max(self.clock.remaining, CONFIRMING_SECONDS)
        least = self._least(program, seconds)
        self.standing.check(-np.inf if least is None else least)
        if least is None and not self.standing.doubt:
            self.standing.doubt = "The solver could not confirm the best state in its own model."

    def _least(self, program: Program, seconds: float) -> float | None:
        """Its bound, by the method that gave the proof; None if that has failed."""
        if self._own_sets:
            clock = Clock(seconds)
            vertex = Relaxation(program, lambda: clock.expired).solve(program.upper)
            return vertex.bound if vertex.x is not None or vertex.bound == np.inf else None
        found = list[Floats]()
        request = Request(program, seconds, CONFIRMING_GAP)
        request = replace(request, on_solution=found.append, is_careful=self.is_careful)
        with suppress(SolverError):
            bound = self.backend.solve(request).bound
            return bound if found or bound == np.inf else None
        return None

    def _study_best(self) -> None:
        best = self.standing.best
        if best and best is not self._studied and self.model.is_strengthened:
            self._studied, best = best, best.on(self.problem.grid)
            if not self.clock.expired:
                nearby = neighbours(best, self.standing, self.local, bool(self._own_sets))
                self.cuts.at_states([best, *nearby])

    def _cut_relaxation(self) -> None:
        """Add the tangents that the linear relaxation breaks, until its bound stalls."""
        standing, cuts = self.standing, self.cuts
        relaxation = Relaxation(cuts.program, lambda: self.clock.expired)
        # The unserved load can stay where it is for many rounds, and then rise.
        patience = LIMIT_ROUNDS if self.problem.minimises_unserved else 0
        last = -np.inf
        while not self.clock.expired:
            vertex = relaxation.solve(cuts.program.upper)
            standing.check(vertex.bound)
            if vertex.x is None and 0 < vertex.bound < np.inf and not standing.doubt:
                standing.raise_bound(vertex.bound)
            if vertex.x is None or standing.doubt:
                return  # that no state exists is for the search to say
            gain, last = vertex.bound - last, vertex.bound
            standing.root_bound = max(standing.root_bound, vertex.bound)
            standing.raise_bound(vertex.bound)
            self._root = vertex
            gap = min(standing.objective - vertex.bound, 0.1 * standing.scale)
            patience -= not gain > STALL * gap
            if standing.is_proved or patience < 0:
                return
            cuts.at_vertex(vertex.x, ROOT_TOLERANCE)
            relaxation.pool = cuts.program.rows

    def _bound_by_solver(self) -> None:
        """The root bound of a model that the solver takes as it is."""
        program = self.cuts.program
        relaxed = replace(program, integer=np.zeros_like(program.integer))
        self._solve(relaxed, np.inf, lambda _: None)
        self.standing.root_bound, self.effort.search_nodes = self.standing.bound, 0

    def _branch_and_bound(self) -> bool:
        """One round of the solver. Returns whether another could get further."""
        standing, model = self.standing, self.model
        self._study_best()
        found: dict[bytes, tuple[Floats, Tree | None]] = {}

        def check(x: Floats) -> None:
            closed = model.closed @ x > 0.5
            found[closed.tobytes()] = x, standing.judge(closed)

        self._solve(self._below(standing.cutoff), standing.cutoff, check)
        self.effort.rounds += 1
        for x, tree in found.values():
            self.effort.non_radial_cuts += tree is None
            if not (standing.is_proved or self.clock.expired):
                if tree and model.is_strengthened:
                    self.local.improve(tree)
                self.cuts.exclude(x, tree)
                self.cuts.at_vertex(x)
        return bool(found)

    def _solve(
        self, program: Program, cutoff: float, on_solution: Callable[[Floats], object]
    ) -> None:
        def on_bound(bound: float) -> bool:
            if bound < np.inf:
                self.standing.raise_bound(min(bound, cutoff))
            return self.clock.expired

        seconds, gap = self.clock.remaining, self.solver.mip_gap / 4
        request = Request(program, seconds, gap, cutoff, on_solution, on_bound, self.is_careful)
        outcome = self.backend.solve(request)
        self.standing.raise_bound(min(outcome.bound, cutoff))
        self.effort.search_nodes += outcome.nodes

    def _below(self, cutoff: float) -> Program:
        """The program without the binaries whose reduced cost lifts the root above the cutoff."""
        program, root = self.cuts.unchecked, self._root
        if root is None:
            return program
        margin = 1e-6 * (self.standing.scale + abs(cutoff))
        too_dear = root.bound + root.reduced_costs > cutoff + margin
        fixed = program.integer & (program.lower == 0) & too_dear
        return replace(program, upper=np.where(fixed, 0, program.upper))


def _is_delicate(grid: Grid) -> bool:
    size, band = abs(grid.impedance[grid.usable]), (grid.v_max - grid.v_min)[~grid.is_source]
    return bool(((size > 0) & (size < TINY_IMPEDANCE)).any() or (band < NARROW_BAND).any())
