"""The parts of a grid, solved apart and side by side. Their losses and bounds add up."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from threading import Event

import numpy as np

from pipeline.network.parts import Part
from pipeline.network.tree import Tree
from pipeline.solve.clock import Clock
from pipeline.solve.standing import Standing

POLL_SECONDS = 0.05
Job = Callable[[Standing, Tree | None], object]


class Apart:
    """Only the thread that calls `run` touches the whole grid's standing and clock."""

    def __init__(self, whole: Standing, parts: Sequence[Part]) -> None:
        self.whole, self.parts, self._is_ended = whole, parts, Event()
        self.standings = [self._standing_of(part) for part in parts]

    def _standing_of(self, part: Part) -> Standing:
        whole, clock = self.whole, Clock(self.whole.clock.remaining, self._is_ended.is_set)
        return Standing(replace(whole.problem, grid=part.grid), whole.target_gap, clock)

    def run(self, begin: Job, solve: Job, start: Tree | None, threads: int) -> None:
        """All parts `begin`, for an early answer. Then each has a share of the time to `solve`."""

        def begun(number: int) -> Standing:
            standing, part = self.standings[number], self.parts[number]
            begin(standing, start and Tree(part.grid, start.closed[part.branches]))
            return standing

        def solved(number: int) -> Standing:
            standing, later = self.standings[number], self.parts[number:]
            clock, share = standing.clock, threads * later[0].loops / sum(at.loops for at in later)
            end = clock.elapsed + share * clock.remaining if len(later) > threads else np.inf
            with clock.ending_when(lambda: clock.elapsed > end and standing.best is not None):
                if clock.remaining:
                    solve(standing, standing.leader)
            return standing

        with ThreadPoolExecutor(threads) as executor:
            try:
                for work in (begun, solved):
                    self._watch({executor.submit(work, at) for at in range(len(self.parts))})
            finally:
                self._is_ended.set()
        self._finish()

    def _watch(self, pending: set[Future[Standing]]) -> None:
        while pending:
            done, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
            is_infeasible = np.inf in [future.result().bound for future in done]
            self._add_up()
            if self.whole.clock.expired or is_infeasible:
                self._is_ended.set()

    def _add_up(self) -> None:
        whole, standings = self.whole, self.standings
        objective = sum(standing.objective for standing in standings)
        bound = min(_total([standing.bound for standing in standings]), objective)
        if bound < whole.bound:
            whole.forget_bound()
        if objective != whole.objective:
            whole.objective = objective
            whole.first_answer_seconds = whole.first_answer_seconds or whole.clock.elapsed
            whole.best = self._joined() if objective < np.inf else None
            whole.record()
        whole.raise_bound(bound)

    def _finish(self) -> None:
        whole, standings = self.whole, self.standings
        whole.take_over(self._joined(), standings)
        whole.root_bound = _total([standing.root_bound for standing in standings])
        for part, standing in zip(self.parts, standings, strict=True):
            for limit, where in standing.unmendable.items():
                places = (part.branches if limit == "max_loading" else part.nodes)[where]
                whole.unmendable[limit] = np.union1d(whole.unmendable.get(limit, places), places)

    def _joined(self) -> Tree:
        grid = self.whole.problem.grid
        closed = grid.closed.copy()
        for part, standing in zip(self.parts, self.standings, strict=True):
            if leader := standing.leader:
                closed[part.branches] = leader.closed
        return Tree(grid, closed)


def _total(bounds: list[float]) -> float:
    """One part without any state leaves the whole without."""
    return np.inf if np.inf in bounds else sum(bounds)
