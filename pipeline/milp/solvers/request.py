"""What every solver is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from pipeline.arrays import Floats
from pipeline.errors import PipelineError
from pipeline.milp.program import Program


class SolverError(PipelineError):
    """The solver failed, through no fault of the settings: its memory, licence or numerics."""


class NumericError(SolverError):
    """The solver lost its accuracy, so that the bounds which it has given prove nothing."""


@dataclass(frozen=True)
class Request:
    program: Program
    seconds: float
    gap: float = 0.0
    cutoff: float = inf  # only solutions below it matter
    on_solution: Callable[[Floats], object] = lambda _: None
    on_bound: Callable[[float], bool] = lambda _: False  # called often; True stops the solver
    is_careful: bool = False  # without presolve: slower, and safer


class Outcome(NamedTuple):
    bound: float  # on the solutions below the cutoff; inf where there are none
    nodes: int
