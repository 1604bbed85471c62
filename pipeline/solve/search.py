"""The loop that closes the gap between the best checked state and a proved bound.

The model only ever relaxes the problem, so its bounds are true bounds. Every state that the
solver returns gets an AC power flow, and is then cut off. The loop ends when nothing is left
below the cutoff.
"""

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.models.base import Model
from pipeline.network.tree import Tree
from pipeline.problem import Problem
from pipeline.program import Program, Rows
from pipeline.radiality.arcs import Radiality
from pipeline.settings import Solver
from pipeline.solve import exclusion
from pipeline.solve.backends import Backend
from pipeline.solve.backends.request import Request
from pipeline.solve.clock import Clock
from pipeline.solve.exchange import LocalSearch, score, spanning_tree
from pipeline.solve.relaxation import Relaxation, Vertex
from pipeline.solve.standing import Progress, Standing


def tune(k: str, d: float) -> float:
    return float(os.environ.get(k, d))


class Search:
    """Call `run`, then read `standing` and the measures of effort."""

    model: Model
    program: Program

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        clock: Clock,
        on_progress: Callable[[Progress], object],
    ) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self.standing = Standing(problem, solver.mip_gap, clock, on_progress)
        self.local = LocalSearch(problem, clock, self.standing.offer)
        self.nodes = self.rounds = self.non_radial = 0
        self.build_seconds = 0.0
        self.root_bound = -np.inf
        self._root: Vertex | None = None
        self._studied: Tree | None = None
        self.log = lambda *a: os.environ.get("V") and print(f"{clock.elapsed:6.2f}", *a, flush=True)

    def run(self, model_type: type[Model], radiality: Radiality, reduce: bool) -> None:
        standing, clock = self.standing, self.clock
        self.backend = Backend(self.solver.name, model_type.is_quadratic)
        start = spanning_tree(self.problem, self.problem.grid.closed)
        nearby = []
        if model_type.is_strengthened:
            self.local.improve(start)
            start = standing.leader or start
            nearby = self._neighbours(start)
        self.log("descent", standing.objective, len(nearby))

        before = clock.elapsed
        self.model = model_type(self.problem, start, reduce)
        if not self.model.is_ac:
            standing.judge_by(self.model.loss_kw)
        self.program = self.model.build(radiality, nearby)
        self.build_seconds = clock.elapsed - before
        self.log("built", self.program.live.sum(), len(self.program.rows))

        if model_type.is_strengthened:
            self._study(start, nearby)
            self._cut_relaxation()
        else:
            self._solve_relaxation()
        while not clock.expired and self._branch_and_bound() and not standing.is_proved:
            pass
        standing.record()

    def _scale(self) -> float:
        """A loss in kW to set tolerances by."""
        leader = self.standing.leader
        return max(leader.flow.loss_kw if leader and leader.flow else 0, 1e-3)

    def _neighbours(self, tree: Tree) -> list[Tree]:
        most = int(tune("MOST", 150_000)) // self.problem.grid.power.size
        return self.local.neighbours(tree, tune("W", 0.08) * self._scale(), most)

    def _study(self, tree: Tree, nearby: list[Tree]) -> None:
        """Add tangents at these states, the finer the nearer each comes to the best."""
        trees = [other for other in (tree, *nearby) if other.flow]
        self._studied = tree
        if trees:
            objectives = np.array([score(self.problem, other).objective for other in trees])
            margin = np.maximum(objectives - objectives[0], 0)
            tolerances = tune("EX", 0.5) * margin + max(self.solver.mip_gap, 1e-6) * self._scale()
            self.program = self.program.with_rows(self.model.tangents(trees, tolerances))

    def _cut_relaxation(self) -> None:
        """Add the tangents that the linear relaxation breaks, until its bound stalls."""
        standing = self.standing
        relaxation = Relaxation(self.program, self.clock)
        while not self.clock.expired and (vertex := relaxation.solve()):
            gain = vertex.objective - self.root_bound
            self._root, self.root_bound = vertex, vertex.objective
            standing.raise_bound(vertex.objective)
            self.log("lp", vertex.objective, len(self.program.rows))
            distance = min(standing.objective - vertex.objective, 0.1 * self._scale())
            if (
                standing.is_proved
                or vertex.objective == np.inf
                or gain <= tune("ST", 0.02) * distance
            ):
                break
            cuts = self.model.separate(vertex.x, tune("LT", 1e-3) * self._scale())
            if not len(cuts):
                break
            relaxation.add(cuts)
            self.program = self.program.with_rows(cuts)
        if self._root and self._root.objective < np.inf:
            self.local.improve(spanning_tree(self.problem, self.model.closed @ self._root.x))
            self.log("rounded", standing.objective)

    def _solve_relaxation(self) -> None:
        """The root bound of a model that the solver takes as it is."""
        relaxed = replace(self.program, integer=np.zeros_like(self.program.integer))
        request = self._request(relaxed, lambda _: None, lambda _: self.clock.expired)
        self.root_bound = self.backend.solve(request).bound
        self.standing.raise_bound(self.root_bound)

    def _request(
        self,
        program: Program,
        on_solution: Callable[[Floats], object],
        on_bound: Callable[[float], bool],
    ) -> Request:
        seconds, cutoff = self.clock.remaining, self.standing.cutoff
        gap = self.solver.mip_gap / 4
        return Request(program, self.solver, seconds, gap, cutoff, on_solution, on_bound)

    def _branch_and_bound(self) -> bool:
        """One call of the solver. Returns whether another could get further."""
        standing, model = self.standing, self.model
        if standing.best and standing.best is not self._studied and model.is_strengthened:
            self._study(standing.best, self._neighbours(standing.best))
        cutoff = standing.cutoff
        self._fix_by_reduced_cost(cutoff)
        found: dict[bytes, tuple[Floats, Tree | None]] = {}

        def on_solution(x: Floats) -> None:
            closed, grid = model.closed @ x > 0.5, self.problem.grid
            tree = Tree(grid, closed) if grid.graph.is_tree(closed) else None
            if tree:
                standing.offer(tree)
            if self.program.cost @ x < cutoff:
                found[closed.tobytes()] = x, tree
                self.log("  found", self.program.cost @ x, tree and score(self.problem, tree))

        def on_bound(bound: float) -> bool:
            standing.raise_bound(min(bound, cutoff))
            return self.clock.expired

        self.log(
            "mip",
            standing.objective,
            (self.program.integer & self.program.live).sum(),
            self.program.live.sum(),
            len(self.program.rows),
        )
        if os.environ.get("DUMP"):
            import pickle

            pickle.dump((self.program.compact(), cutoff), open(os.environ["DUMP"], "wb"))
            return False
        outcome = self.backend.solve(self._request(self.program, on_solution, on_bound))
        on_bound(outcome.bound)
        self.log("round", outcome)
        self.nodes += outcome.nodes
        self.rounds += 1
        for x, tree in found.values():
            self.non_radial += tree is None
            if not (standing.is_proved or self.clock.expired):
                self._cut_off(x, tree)
        return bool(found)

    def _fix_by_reduced_cost(self, cutoff: float) -> None:
        """A binary that would lift the relaxation above the cutoff stays at zero."""
        if (root := self._root) and root.objective < np.inf:
            too_dear = (root.x < 1e-9) & (
                root.objective + root.reduced_costs > cutoff + 1e-6 * self._scale()
            )
            upper = np.where(self.program.integer & too_dear, 0, self.program.upper)
            self.program = replace(self.program, upper=upper)

    def _cut_off(self, x: Floats, tree: Tree | None) -> None:
        model = self.model
        if tree:
            rows = exclusion.seen(tree)
            if model.is_strengthened:
                self.local.improve(tree)
        else:
            rows = exclusion.not_radial(self.problem.grid.graph, model.closed @ x > 0.5)
        tangents = model.separate(x, self.solver.mip_gap * self._scale() / 4)
        on_columns: Rows = replace(rows, matrix=rows.matrix @ model.closed)
        self.program = self.program.with_rows(tangents, on_columns)
