"""`reconfigure`: from a network to a checked result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from os import PathLike
from signal import SIGINT

from pipeline.errors import PipelineError
from pipeline.milp.solvers import Backend
from pipeline.models.problem import Problem
from pipeline.network.checks import check_network, check_structure
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.radiality.arcs import Radiality
from pipeline.readers.scenarios import with_scenarios
from pipeline.solve.clock import Clock
from pipeline.solve.interrupts import Stop, listening
from pipeline.solve.search import Search
from pipeline.solve.standing import Progress
from pipeline.study import options
from pipeline.study.answer import Answer
from pipeline.study.locks import Ids, lock
from pipeline.study.outage import restore, take_out
from pipeline.study.result import Result, result_of


def reconfigure(
    network: Network,
    *,
    radiality: str | Radiality = "dual",
    model: str = "distflow",
    load_model: options.Choice = "constant_power",
    solver: options.Choice = "auto",
    limits: Mapping[str, float] | None = None,
    reduce: bool = True,
    enumerate_states: bool = True,
    max_switchings: int | None = None,
    switching_cost: float = 0.0,
    locked: Ids = (),
    outage: Ids = (),
    scenarios: str | PathLike[str] | None = None,
    on_progress: Callable[[Progress], object] = lambda _: None,
    stop: Stop | None = None,
) -> Result:
    """Find the radial state of least loss within limits, and prove it.

    The arguments are the command line's config keys. A group takes a name, or its keys as a
    mapping: `solver={"name": "highs", "time_limit": 60}`. The result is the network with the
    answer's variables added; its `attrs` are the keys of `result.json`.

    `stop` is asked often, and true ends the search with the best answer. Without it, Ctrl-C does.
    """
    loads, allowed = options.load_model_of(load_model), options.limits_of(limits)
    settings, budget = options.solver_of(solver), options.budget_of(max_switchings, switching_cost)
    formulation, model_type = options.radiality_of(radiality), options.model_of(model)
    network, out = _prepared(network, locked, outage, scenarios)
    if model != "distflow" and (out or "hours" in network):
        raise PipelineError(f"model={model} takes no outage and no scenarios. Use model=distflow.")

    with ExitStack() as stack:
        clock = Clock(settings.time_limit, stop or stack.enter_context(listening([SIGINT])))
        backend = stack.enter_context(Backend(settings, model_type.is_quadratic))
        search = Search(
            model_type, formulation, reduce, enumerate_states, backend, clock, on_progress
        )
        problem = Problem(Grid.of(network, loads, allowed), *budget)
        answer = restore(problem, search) if out else Answer.of([search.solve(problem)])

    what_ran = {
        "radiality": getattr(formulation, "__name__", "custom"),
        "model": model,
        "load_model": loads.name,
        "outage": out,
    }
    result = result_of(network, loads, allowed, what_ran, answer, search)
    result.attrs["bound_is_ac"] &= not switching_cost  # a price is no loss
    return result


def _prepared(
    network: Network, locked: Ids, outage: Ids, scenarios: str | PathLike[str] | None
) -> tuple[Network, list[str]]:
    """The checked network as the tasks change it, and the ids of the branches taken out."""
    if not isinstance(network, Network):
        raise PipelineError("reconfigure takes a network. Make one with read_network(source).")
    check_network(network)
    network = lock(network, locked)
    check_structure(network)
    if scenarios is not None:
        network = with_scenarios(network, scenarios)
    return take_out(network, outage)
