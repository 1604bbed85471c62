"""What the searches of a study come to."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeline.arrays import Mask
from pipeline.solve.standing import Standing


class Answer(NamedTuple):
    closed: Mask | None  # the best state, or else the least bad one
    stages: Sequence[Standing]  # the searches that it rests on; the last one gave it
    unserved_bound_kw: float | None = None

    @classmethod
    def of(cls, stages: Sequence[Standing]) -> "Answer":
        leader = stages[-1].leader
        return cls(leader.closed if leader else None, stages)

    @property
    def is_found(self) -> bool:
        return self.stages[-1].best is not None

    @property
    def proof(self) -> str | None:
        if not all(stage.is_proved for stage in self.stages):
            return None
        return "enumeration" if any(stage.is_enumerated for stage in self.stages) else "bound"

    @property
    def status(self) -> str:
        if self.proof:
            return "optimal" if self.is_found else "infeasible"
        return "feasible" if self.is_found else "no_solution"
