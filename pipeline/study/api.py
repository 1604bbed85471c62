"""`reconfigure`: from a network to a checked result."""

from collections.abc import Callable, Mapping
from os import PathLike

from pipeline.errors import PipelineError
from pipeline.network.checks import check_network, check_structure
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.radiality.arcs import Radiality
from pipeline.readers.scenarios import with_scenarios
from pipeline.solve.clock import Clock
from pipeline.solve.searches import Searches
from pipeline.solve.standing import Progress
from pipeline.study import options
from pipeline.study.budget import Budget
from pipeline.study.locks import Ids, lock
from pipeline.study.outage import restore, take_out
from pipeline.study.result import FORMAT_VERSION, Result, describe, with_history


def reconfigure(
    network: Network,
    *,
    radiality: str | Radiality = "dual",
    model: str = "distflow",
    load_model: options.Choice = "constant_power",
    solver: options.Choice = "auto",
    limits: Mapping[str, float] | None = None,
    reduce: bool = True,
    max_switchings: int | None = None,
    switching_cost: float = 0.0,
    locked: Ids = (),
    outage: Ids = (),
    scenarios: str | PathLike[str] | None = None,
    on_progress: Callable[[Progress], object] = lambda _: None,
) -> Result:
    """Find the radial state of least loss within limits, and prove it.

    The arguments are the command line's config keys. A group takes a name, or its keys as a
    mapping: `solver={"name": "highs", "time_limit": 60}`. The result is the network with the
    answer's variables added; its `attrs` are the keys of `result.json`.
    """
    loads, allowed = options.load_model_of(load_model), options.limits_of(limits)
    settings, budget = options.solver_of(solver), Budget(max_switchings, switching_cost)
    formulation, model_type = options.radiality_of(radiality), options.model_of(model)
    network, out = _prepared(network, locked, outage, scenarios)
    if model != "distflow" and (out or "hours" in network):
        raise PipelineError(f"model={model} takes no outage and no scenarios. Use model=distflow.")

    clock, grid = Clock(settings.time_limit), Grid.of(network, loads, allowed)
    searches = Searches(model_type, formulation, reduce, settings, clock, on_progress)
    with clock.stopping_on_interrupt():
        if out:
            closed, status = restore(grid, budget, searches.solve)
        else:
            standing = searches.solve(budget.problem(grid))
            closed, status = standing.leader.closed if standing.leader else None, standing.status
    solved, last = clock.elapsed, searches.last

    result = describe(network, loads, allowed, closed, is_answer=last.standing.best is not None)
    notes = [*network.attrs.get("notes", []), *last.backend.notes]
    if status == "infeasible" and model != "distflow":
        notes.append(f"model={model} also keeps voltage angles within limits.max_angle_deg.")
    result.attrs = {
        "format_version": FORMAT_VERSION,
        "case": network.attrs["name"],
        "radiality": getattr(formulation, "__name__", "custom"),
        "model": model,
        "load_model": loads.name,
        "solver": last.backend.name,
        "status": status,
        "outage": out,
        **result.attrs,
        **searches.account(),
        "seconds": {
            "read": 0.0,
            "build": searches.build_seconds,
            "solve": solved - searches.build_seconds,
            "verify": clock.elapsed - solved,
            "total": clock.elapsed,
        },
        "notes": notes,
    }
    result.attrs["bound_is_ac"] &= not switching_cost  # a price is no loss
    return with_history(result, last.standing.history)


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
