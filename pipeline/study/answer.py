"""What the searches of a study come to."""

from typing import NamedTuple

from pipeline.arrays import Mask
from pipeline.solve.standing import Standing


class Answer(NamedTuple):
    closed: Mask | None  # the best state, or else the least bad one
    status: str
    standing: Standing  # of the search for the least loss

    @classmethod
    def of(cls, standing: Standing) -> "Answer":
        return cls(standing.leader.closed if standing.leader else None, standing.status, standing)
