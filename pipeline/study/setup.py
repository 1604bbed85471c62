"""What `reconfigure` leaves to the kind of network: balanced, or three-phase."""

from collections.abc import Callable
from os import PathLike
from typing import Any, NamedTuple

from pipeline.models.base import ModelType
from pipeline.models.problem import Problem
from pipeline.network.dataset import Network
from pipeline.settings import LoadModel
from pipeline.solve.search import Search
from pipeline.study.answer import Answer
from pipeline.study.locks import Ids
from pipeline.study.result import Result


class Asked(NamedTuple):
    """The settings that each kind takes in its own way."""

    model: str
    loads: LoadModel
    substations: str
    locked: Ids
    outage: Ids
    scenarios: str | PathLike[str] | None
    scenario_minutes: float | None
    scenario_unit: str | None


class Setup(NamedTuple):
    intact: Network
    network: Network  # after the outage
    what_ran: dict[str, Any]  # keys of the result
    model: ModelType
    problem: type[Problem] = Problem
    search: type[Search] = Search
    answer: type[Answer] = Answer
    finish: Callable[[Result, Answer], Result] = lambda result, _: result
