"""Solvers. Each is a module with `solve(request, settings)`, imported when it is first needed."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import PipelineError
from pipeline.milp.program import Program
from pipeline.milp.solvers.request import NumericError, Outcome, Request, SolverError
from pipeline.settings import Solver

EVALUATION = (
    "Gurobi runs on the size-limited licence that comes with gurobipy. Its terms allow evaluation "
    "only: no production use, and no published benchmarks."
)


class Backend(ExitStack):
    """The solver of a run. `auto` takes Gurobi on a licence of the user's own, while that lasts."""

    def __init__(self, settings: Solver, is_quadratic: bool) -> None:
        super().__init__()
        self.settings, self.notes = settings, list[str]()
        self._open_solver = "scip" if is_quadratic else "highs"
        self.name = self._open_solver if settings.name == "auto" else settings.name
        self._gurobi: Callable[[Request, Solver], Outcome] | None = None
        self._has_solved = False
        if self.name == "highs" and is_quadratic:
            raise PipelineError("HiGHS cannot solve a quadratic model. Use solver=scip.")
        if settings.name in ("auto", "gurobi"):
            try:
                self._start_gurobi()
            except SolverError as error:
                self._give_up_gurobi(error)

    @property
    def leaves_branching(self) -> bool:
        """Whether `branch_and_cut` may search in its place. Options are for HiGHS's own search."""
        settings = self.settings
        return self.name == "highs" and settings.branching == "auto" and not settings.options

    @property
    def threads(self) -> int:
        return self.settings.threads or os.cpu_count() or 1

    def shared_by(self, searches: int) -> "Backend":
        """For one of so many searches that run side by side."""
        if searches == 1:
            return self
        share = copy(self)
        share.settings = replace(self.settings, threads=self.threads // searches)
        return share

    def check_licence(self, program: Program) -> None:
        """Let Gurobi refuse the first model before any time goes into the search."""
        if self.settings.name == "gurobi" and not self._has_solved:
            try:
                with suppress(NumericError):
                    self.solve(Request(program, seconds=0))
            except SolverError as error:
                self._give_up_gurobi(error)

    def solve(self, request: Request) -> Outcome:
        """The solver sees only the columns that are not fixed at zero."""
        live, self._has_solved = request.program.live, True

        def on_solution(values: Floats) -> None:
            x = np.zeros(len(live))
            x[live] = values
            request.on_solution(x)

        compact = replace(request, program=request.program.compact(), on_solution=on_solution)
        if self._gurobi:
            try:
                return self._gurobi(compact, self.settings)
            except SolverError as error:
                if self.settings.name == "gurobi" or isinstance(error, NumericError):
                    raise
                self._give_up_gurobi(error)
                self.settings = replace(self.settings, options={})  # they were Gurobi's
        return import_module(f"{__name__}.{self.name}").solve(compact, self.settings)

    def _start_gurobi(self) -> None:
        from pipeline.milp.solvers import gurobi

        environment = self.enter_context(gurobi.start())
        if gurobi.is_size_limited(environment):
            if self.settings.name == "auto":
                return
            self.notes.append(EVALUATION)
        self.name, self._gurobi = "gurobi", partial(gurobi.solve, environment)

    def _give_up_gurobi(self, error: SolverError) -> None:
        if self.settings.name == "gurobi":
            raise PipelineError(f"{error} Use solver={self._open_solver}, or a full licence.")
        self.name, self._gurobi = self._open_solver, None
        self.notes.append(f"solver=auto took {self.name}. {error}")
