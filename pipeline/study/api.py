"""`reconfigure`: from a network to a checked result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from os import PathLike
from signal import SIGINT

from pipeline.errors import PipelineError
from pipeline.milp.solvers import Backend
from pipeline.models.problem import Problem
from pipeline.network.checks import check_network
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree
from pipeline.radiality.arcs import Radiality
from pipeline.solve.clock import Clock
from pipeline.solve.interrupts import Stop, listening
from pipeline.solve.standing import Progress
from pipeline.study import balanced, options
from pipeline.study.answer import Answer
from pipeline.study.locks import Ids
from pipeline.study.outage import restore
from pipeline.study.reach import on_whole, within_reach
from pipeline.study.result import Result, result_of
from pipeline.study.setup import Asked
from pipeline.study.three_phase import setup as three_phase
from pipeline.study.widening import widened


def reconfigure(
    network: Network,
    *,
    radiality: str | Radiality = "dual",
    model: str = "distflow",
    load_model: options.Choice = "constant_power",
    solver: options.Choice = "auto",
    limits: Mapping[str, float] | None = None,
    substations: str = "keep",
    reduce: bool = True,
    enumerate_states: bool = True,
    max_switchings: int | None = None,
    switching_cost: float = 0.0,
    locked: Ids = (),
    outage: Ids = (),
    scenarios: str | PathLike[str] | None = None,
    scenario_minutes: float | None = None,
    scenario_unit: str | None = None,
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
    formulation = options.radiality_of(radiality)
    options.check_series(scenarios, scenario_minutes, scenario_unit)
    if not isinstance(network, Network):
        raise PipelineError("reconfigure takes a network. Make one with read_network(source).")
    check_network(network)
    series = scenarios, scenario_minutes, scenario_unit
    kind = three_phase if "circuit" in network else balanced
    setup = kind.set_up(network, Asked(model, loads, substations, locked, outage, *series))
    intact, network, out = setup.intact, setup.network, setup.what_ran["outage"]

    def problem_of(network: Network) -> Problem:
        return setup.problem(within_reach(Grid.of(network, loads, allowed)), *budget)

    problem = problem_of(network)
    with ExitStack() as stack:
        clock = Clock(settings.time_limit, stop or stack.enter_context(listening([SIGINT])))
        backend = stack.enter_context(Backend(settings, setup.model.is_quadratic))
        search = setup.search(
            setup.model, formulation, reduce, enumerate_states, backend, clock, on_progress
        )
        start = None
        if allowed.widen:  # by the intact grid, so that an outage still sheds load
            least_bad = search.least_bad(strict := problem_of(intact))
            network = widened(network, strict.grid, least_bad)
            problem = problem_of(network)
            start = least_bad.leader and Tree(problem.grid, least_bad.leader.closed).settled()
        answer = restore(problem, search) if out else Answer.of([search.solve(problem, 1.0, start)])

    what_ran = {"radiality": getattr(formulation, "__name__", "custom"), **setup.what_ran}
    answer = setup.answer(*on_whole(Grid.of(network), answer))
    result = result_of(network, loads, allowed, what_ran, answer, search)
    result.attrs["bound_is_ac"] &= not switching_cost  # a price is no loss
    return setup.finish(result, answer)
