"""`outage`: restore supply without some branches. The most load first, then the least loss."""

from dataclasses import replace

import numpy as np

from pipeline.errors import PipelineError
from pipeline.models.problem import UNSERVED_TOLERANCE_KW, Problem
from pipeline.network.dataset import Network
from pipeline.solve.search import Search
from pipeline.solve.standing import Standing
from pipeline.study.answer import Answer
from pipeline.study.locks import Ids, elements, select

# Shares of the time left.
FOR_MOST_LOAD, FOR_EVERY_NODE = 0.9, 0.5


def take_out(network: Network, ids: Ids) -> tuple[Network, list[str]]:
    """The network with these branches open at both ends for good, and their ids."""
    out = select(network, "outage", ids)
    if len(inner := network.branch.values[out & (elements(network) == "")]):
        raise PipelineError(
            f"outage names {inner[0]}, which lies inside an equivalent. Leave it in."
        )
    kept = ("closed", "switchable", "from_open_kva", "to_open_kva")
    changed = {key: network[key] * ~out for key in kept}
    return network.assign(changed), network.branch.values[out].tolist()


def restore(problem: Problem, search: Search) -> Answer:
    most_load, *later = stages = _stages(problem, search)
    return Answer.of(stages)._replace(unserved_bound_kw=max(most_load.bound, 0) if later else None)


def _stages(problem: Problem, search: Search) -> list[Standing]:
    """Each search that the answer rests on. The last one holds it."""
    most_load = search.solve(replace(problem, max_unserved_kw=np.inf), FOR_MOST_LOAD)
    stages, start = [most_load], most_load.fullest
    if start and most_load.objective <= UNSERVED_TOLERANCE_KW:
        # Nodes without load are fed too, where any state can.
        stages.append(search.solve(problem, FOR_EVERY_NODE, start))
        if stages[-1].best:
            return stages
    while start:
        cap = problem.unserved_kw(start)
        stages.append(last := search.solve(replace(problem, max_unserved_kw=cap), 1.0, start))
        fuller = last.fullest
        start = fuller if fuller and problem.unserved_kw(fuller) < cap else None
    return stages
