"""What every solver is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.arrays import Floats
from pipeline.errors import PipelineError
from pipeline.milp.program import Program
from pipeline.settings import Solver


class UnavailableError(PipelineError):
    """This solver cannot take this program here."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


@dataclass(frozen=True)
class Request:
    program: Program
    settings: Solver
    seconds: float
    gap: float
    cutoff: float  # only solutions below it matter; inf without an incumbent
    on_solution: Callable[[Floats], object]
    on_bound: Callable[[float], bool]  # called often; True stops the solver


class Outcome(NamedTuple):
    bound: float  # on the solutions below the cutoff; inf where there are none
    nodes: int
