"""Solvers. Each is a module with `solve(request) -> Outcome`, imported when it is first needed."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.program import Program
from pipeline.milp.solvers.request import Outcome, Request, UnavailableError
from pipeline.settings import Solver


class Backend:
    """The solver asked for or, with `auto`, the first that can take the program."""

    def __init__(self, name: str, is_quadratic: bool) -> None:
        fallback = "scip" if is_quadratic else "highs"
        self._candidates = ["gurobi", fallback] if name == "auto" else [name]
        self.name = self._candidates[-1]  # the one last used
        self.notes: list[str] = []

    def check_licence(self, program: Program, settings: Solver) -> None:
        """Where Gurobi is demanded, let it refuse before any time goes into the search."""
        if self._candidates == ["gurobi"]:
            self.solve(Request(program, settings, 0, 0, np.inf, lambda _: None, lambda _: True))

    def solve(self, request: Request) -> Outcome:
        """The solver sees only the columns that are not fixed at zero."""
        live = request.program.live

        def on_solution(values: Floats) -> None:
            x = np.zeros(len(live))
            x[live] = values
            request.on_solution(x)

        compact = replace(request, program=request.program.compact(), on_solution=on_solution)
        while True:
            self.name = self._candidates[0]
            try:
                return import_module(f"{__name__}.{self.name}").solve(compact)
            except UnavailableError as error:
                del self._candidates[0]
                if not self._candidates:
                    raise
                self.notes.append(f"solver=auto took {self._candidates[0]}. {error.cause}")
