"""The loop that closes the gap between the best checked state and a proved bound.

The model only ever relaxes the problem, so its bounds are true bounds. Every state that the
solver returns gets an AC power flow, and is then cut off. The loop ends when nothing is left
below the cutoff.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.program import Program, Rows
from pipeline.milp.solvers import Backend
from pipeline.milp.solvers.request import Request, SolverError
from pipeline.models.base import Model
from pipeline.models.problem import UNSERVED_TOLERANCE_KW
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree
from pipeline.solve import exclusion
from pipeline.solve.exchange import rounded, score, spanning_tree
from pipeline.solve.local import LocalSearch
from pipeline.solve.relaxation import Relaxation, Vertex
from pipeline.solve.standing import Standing

# These set only the speed. Tolerances are shares of the loss.
NEARBY = 0.08  # neighbours within this get tangents, so that one round usually suffices
NEARBY_EFFORT = 150_000  # nodes of power flow to spend on them
ROOT_TOLERANCE = 1e-3
STALL = 0.02  # of the gap: a round of cuts that gains less is the last
LIMIT_ROUNDS = 4
EXPLORING = 0.25  # of the time left
TRIES_TO_SERVE_ALL = 4
MANY_LOOPS = 40  # from here on, coarse tangents and a coarse proof come first
COARSE_TOLERANCE = 0.02
COARSE_GAP = 0.009

CONFIRMING_SECONDS, CONFIRMING_GAP = 10.0, 1e-6
# Per unit. A grid with less is delicate: its voltage differences come near a solver's tolerance.
TINY_IMPEDANCE, NARROW_BAND = 1e-5, 0.01


@dataclass
class Effort:
    """What the proofs of a run took. The sizes are those of the last model."""

    build_seconds: float = 0.0
    search_nodes: int = 0
    rounds: int = 0
    non_radial_cuts: int = 0
    variables: int = 0
    constraints: int = 0
    added_radiality_rows: list[str] = field(default_factory=list)


def neighbours(tree: Tree, standing: Standing, local: LocalSearch) -> list[Tree]:
    most = NEARBY_EFFORT // tree.grid.power.size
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
        self.problem, self.clock, self.program = standing.problem, standing.clock, model.program
        self.is_careful = is_careful
        self._excluded = Rows.none(len(self.program.cost))  # states that have been checked
        self._root: Vertex | None = None
        self._studied: Tree | None = None

    def run(self) -> None:
        standing = self.standing
        try:
            self.backend.check_licence(self.program)
            if self.model.is_strengthened:
                self._prepare(self.model.brief.start, self.model.brief.nearby)
            else:
                self._bound_by_solver()
            self._close_gap()
            # No state can check a claim that there is none, and on a delicate grid presolve can
            # lose just the better ones. There the gap must close a second time.
            is_unsure = standing.best is None or _is_delicate(self.problem.grid)
            if standing.is_proved and is_unsure and not (self.is_careful or standing.doubt):
                standing.forget_bound()
                self.is_careful, self._root = True, None
                self._close_gap()
                standing.check(standing.root_bound)
            if standing.best and standing.is_proved:
                self._confirm(standing.best)
        finally:
            self.effort.variables = int(self.program.live.sum())
            self.effort.constraints = sum(
                map(len, (self.program.rows, self.program.discs, self._excluded))
            )
            self.effort.added_radiality_rows = self.model.own_rows

    def _prepare(self, start: Tree, nearby: Sequence[Tree]) -> None:
        """Tighten the relaxation and improve the incumbent, so that little is left to search."""
        standing, graph = self.standing, self.model.graph
        is_large = graph.ends.shape[1] - graph.size >= MANY_LOOPS and not self.problem.may_shed
        self._study(start, nearby)
        if is_large and not self.clock.expired:
            self._add(self.model.coarse_tangents(COARSE_TOLERANCE * self.standing.scale))
        self._cut_relaxation()
        if self._root and not standing.is_proved:
            self.local.improve(rounded(self.problem, self.model.closed @ self._root.x))
            with self.clock.ending_when(lambda: standing.is_proved):
                if self.problem.minimises_unserved and standing.bound < UNSERVED_TOLERANCE_KW:
                    self._try_to_serve_all(start)
                self.local.explore(standing.leader or start, EXPLORING * self.clock.remaining)
        while is_large and self._prove_coarsely():
            pass

    def _try_to_serve_all(self, start: Tree) -> None:
        """The relaxation sheds nothing, so look among the states that feed every node."""
        problem = replace(self.problem, max_unserved_kw=None)
        local = LocalSearch(problem, self.clock, self.standing.offer, self.solver.seed)
        whole = local.improve(spanning_tree(problem, start.closed))
        for _ in range(TRIES_TO_SERVE_ALL):
            local.explore(whole, EXPLORING * self.clock.remaining / TRIES_TO_SERVE_ALL)

    def _close_gap(self) -> None:
        while not (self.clock.expired or self.standing.doubt) and self._branch_and_bound():
            if self.standing.is_proved:
                break

    def _confirm(self, best: Tree) -> None:
        """The program that gave a proof must hold the best state, at no more than its objective."""
        closed = best.closed.astype(float)
        state = Rows.of(self.model.closed, closed, closed)
        seconds, found = max(self.clock.remaining, CONFIRMING_SECONDS), list[Floats]()
        request = Request(self.program.with_rows(state), seconds, CONFIRMING_GAP)
        request = replace(request, on_solution=found.append, is_careful=self.is_careful)
        with suppress(SolverError):
            self.standing.check(self.backend.solve(request).bound)
        if not (found or self.standing.doubt):
            self.standing.doubt = "The solver could not confirm the best state in its own model."

    def _add(self, rows: Rows) -> Rows:
        rows = self.program.within_range(rows)
        self.program = self.program.with_rows(rows)
        return rows

    def _study(self, tree: Tree, nearby: Sequence[Tree]) -> None:
        """Add tangents at these states, the finer the nearer each comes to the first."""
        self._studied = tree
        if (trees := [other for other in (tree, *nearby) if other.flow]) and not self.clock.expired:
            objectives = np.array([score(self.problem, other).objective for other in trees])
            margins = np.maximum(objectives - objectives[0], 0)
            finest = max(self.solver.mip_gap, 1e-6) * self.standing.scale
            self._add(self.model.tangents(trees, margins / 2 + finest))

    def _study_best(self) -> None:
        best = self.standing.best
        if best and best is not self._studied and self.model.is_strengthened:
            self._study(best, neighbours(best, self.standing, self.local))

    def _cut_relaxation(self) -> None:
        """Add the tangents that the linear relaxation breaks, until its bound stalls."""
        standing, relaxation = self.standing, Relaxation(self.program, self.clock, self.is_careful)
        # The unserved load can stay where it is for many rounds, and then rise.
        patience = LIMIT_ROUNDS if self.problem.minimises_unserved else 0
        while vertex := relaxation.solve():
            standing.check(vertex.objective)
            if vertex.objective == np.inf or standing.doubt:
                return  # that no state exists is for the chosen solver to say
            gain, standing.root_bound = vertex.objective - standing.root_bound, vertex.objective
            standing.raise_bound(vertex.objective)
            self._root = vertex
            gap = min(standing.objective - vertex.objective, 0.1 * self.standing.scale)
            patience -= gain <= STALL * gap
            if standing.is_proved or patience < 0:
                return
            cuts = self.model.separate(vertex.x, ROOT_TOLERANCE * self.standing.scale)
            relaxation.add(self._add(cuts))

    def _bound_by_solver(self) -> None:
        """The root bound of a model that the solver takes as it is."""
        relaxed = replace(self.program, integer=np.zeros_like(self.program.integer))
        self._solve(relaxed, np.inf, lambda _: None)
        self.standing.root_bound, self.effort.search_nodes = self.standing.bound, 0

    def _prove_coarsely(self) -> bool:
        """A bound in hand before the full search, whose own bound moves only near its end.

        Only the arcs stay integer: where exactly a chain opens matters little at this gap.
        Returns whether another try could get further.
        """
        standing, model = self.standing, self.model
        cutoff = standing.objective - COARSE_GAP * self.standing.scale
        if not standing.bound < cutoff < standing.cutoff or self.clock.expired:
            return False
        self._study_best()
        integer = np.isin(np.arange(len(self.program.cost)), model.arcs.labels.values)
        found: list[Floats] = []
        self._solve(replace(self._below(cutoff), integer=integer), cutoff, found.append)
        self.effort.rounds += 1
        before = len(self.program.rows)
        for x in found:
            self.local.improve(rounded(self.problem, model.closed @ x))
            self._add(model.separate(x, ROOT_TOLERANCE * self.standing.scale))
        return len(self.program.rows) > before

    def _branch_and_bound(self) -> bool:
        """One round of the solver. Returns whether another could get further."""
        standing, model, problem = self.standing, self.model, self.problem
        self._study_best()
        found: dict[bytes, tuple[Floats, Tree | None]] = {}

        def check(x: Floats) -> None:
            closed = model.closed @ x > 0.5
            tree = Tree(problem.grid, closed).settled() if problem.is_radial(closed) else None
            found[closed.tobytes()] = x, tree
            if tree:
                standing.offer(tree)

        self._solve(self._below(standing.cutoff).with_rows(self._excluded), standing.cutoff, check)
        self.effort.rounds += 1
        for x, tree in found.values():
            self.effort.non_radial_cuts += tree is None
            if not (standing.is_proved or self.clock.expired):
                self._cut_off(x, tree)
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
        program, root = self.program, self._root
        if root is None:
            return program
        too_dear = root.objective + root.reduced_costs > cutoff + 1e-6 * (
            self.standing.scale + abs(cutoff)
        )
        fixed = program.integer & (program.lower == 0) & (root.x < 1e-9) & too_dear
        return replace(program, upper=np.where(fixed, 0, program.upper))

    def _cut_off(self, x: Floats, tree: Tree | None) -> None:
        model = self.model
        if tree is None:
            rows = exclusion.not_radial(self.problem, model.closed @ x > 0.5)
        else:
            rows = exclusion.seen(self.problem, tree)
            if model.is_strengthened:
                self.local.improve(tree)
        self._excluded = Rows.stack(
            self._excluded, replace(rows, matrix=rows.matrix @ model.closed)
        )
        self._add(model.separate(x, self.solver.mip_gap * self.standing.scale / 4))


def _is_delicate(grid: Grid) -> bool:
    size, band = abs(grid.impedance[grid.usable]), (grid.v_max - grid.v_min)[~grid.is_source]
    return bool(((size > 0) & (size < TINY_IMPEDANCE)).any() or (band < NARROW_BAND).any())
