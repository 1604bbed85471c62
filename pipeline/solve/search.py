"""The search of a run: a first answer by branch exchange, then a proof."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pipeline.milp.solvers import Backend
from pipeline.milp.solvers.request import SolverError
from pipeline.models.base import Brief, Model, ModelType
from pipeline.models.problem import Problem
from pipeline.radiality.arcs import Radiality
from pipeline.solve.clock import Clock
from pipeline.solve.exchange import spanning_tree
from pipeline.solve.local import LocalSearch
from pipeline.solve.proof import Effort, Proof, neighbours
from pipeline.solve.standing import Progress, Standing


@dataclass
class Search:
    """Solves the problems of one run, which share its solver and its clock."""

    model: ModelType
    radiality: Radiality
    reduce: bool
    backend: Backend
    clock: Clock
    on_progress: Callable[[Progress], object]
    effort: Effort = field(default_factory=Effort)

    def solve(self, problem: Problem, share: float = 1.0) -> Standing:
        """Takes at most this share of the time left, unless it finds a state of least loss."""
        is_loss, settings = problem.loss_weight > 0, self.backend.settings
        on_progress = self.on_progress if is_loss else lambda _: None
        standing = Standing(problem, settings.mip_gap, self.clock, on_progress)
        local = LocalSearch(problem, self.clock, standing.offer, settings.seed)
        with self.clock.share(share, until=lambda: is_loss and standing.best is not None):
            try:
                model = self._build(standing, local)
                Proof(model, standing, local, self.backend, self.effort).run()
            except SolverError as error:
                standing.failure = str(error)
            except MemoryError:
                standing.failure = "The machine ran out of memory."
        standing.record()
        return standing

    def _build(self, standing: Standing, local: LocalSearch) -> Model:
        problem = standing.problem
        start, nearby = spanning_tree(problem, problem.grid.closed), []
        if self.model.is_strengthened:
            local.improve(start)
            start = standing.leader or start
            nearby = neighbours(start, standing, local)
        before = self.clock.elapsed
        model = self.model(Brief(problem, self.radiality, self.reduce, start, nearby))
        self.effort.build_seconds += self.clock.elapsed - before
        if not model.is_ac:
            standing.judge_by(model.loss_kw)
        return model
