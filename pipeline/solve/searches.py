"""The searches of one run, which share a clock, and the account of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.models.base import Model
from pipeline.models.problem import Problem
from pipeline.radiality.arcs import Radiality
from pipeline.settings import Solver
from pipeline.solve.clock import Clock
from pipeline.solve.search import Search
from pipeline.solve.standing import Progress, Standing


@dataclass
class Searches:
    """A plain run is one search. An outage that sheds load takes three; the last has the answer."""

    model: type[Model]
    radiality: Radiality
    reduce: bool
    solver: Solver
    clock: Clock
    on_progress: Callable[[Progress], object]
    done: list[Search] = field(default_factory=list)

    def solve(self, problem: Problem, share: float = 1.0) -> Standing:
        """Takes at most this share of the time left, unless it finds a state of least loss."""
        is_loss = problem.loss_weight > 0
        on_progress = self.on_progress if is_loss else lambda _: None
        search = Search(problem, self.solver, self.clock, on_progress)
        with self.clock.share(share, until=lambda: is_loss and search.standing.best is not None):
            search.run(self.model, self.radiality, self.reduce)
        self.done.append(search)
        return search.standing

    @property
    def last(self) -> Search:
        return self.done[-1]

    @property
    def build_seconds(self) -> float:
        return sum(search.build_seconds for search in self.done)

    def account(self) -> dict[str, Any]:
        """The proof and the effort, under their keys in `result.json`."""
        last, final = self.last, self.last.standing.progress
        answers = [event for event in last.standing.history if event.objective_kw is not None]
        return {
            "objective_kw": final.objective_kw,
            "bound_kw": final.bound_kw,
            "mip_gap": final.gap,
            "bound_is_ac": last.model.is_ac,
            "root_bound_kw": float(last.root_bound) if np.isfinite(last.root_bound) else None,
            "first_answer_seconds": answers[0].seconds if answers else None,
            "interrupted": self.clock.interrupted,
            "search_nodes": sum(search.nodes for search in self.done),
            "rounds": sum(search.rounds for search in self.done),
            "non_radial_cuts": sum(search.non_radial for search in self.done),
            "variables": int(last.program.live.sum()),
            "constraints": len(last.program.rows) + len(last.program.discs),
            "added_radiality_rows": last.model.own_rows,
        }
