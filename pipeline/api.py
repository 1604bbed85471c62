"""`reconfigure`: from a network to a checked result."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pipeline import options
from pipeline.errors import PipelineError
from pipeline.network.checks import check_network
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.problem import Problem
from pipeline.radiality.arcs import Radiality
from pipeline.result import FORMAT_VERSION, Result, describe, with_history
from pipeline.solve.clock import Clock
from pipeline.solve.search import Search
from pipeline.solve.standing import Progress, Standing
from pipeline.tasks.budget import Budget
from pipeline.tasks.locks import Ids, lock
from pipeline.tasks.outage import restore, take_out
from pipeline.tasks.scenarios import with_scenarios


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
    scenarios: Any = None,
    on_progress: Callable[[Progress], object] = lambda _: None,
) -> Result:
    """Find the radial state of least loss within limits, and prove it.

    The arguments are the command line's config keys. A group takes a name, or its keys as a
    mapping: `solver={"name": "highs", "time_limit": 60}`. The result is the network with the
    answer's variables added; its `attrs` are the keys of `result.json`.
    """
    loads, bounds = options.load_model_of(load_model), options.limits_of(limits)
    settings = options.solver_of(solver)
    formulation, model_type = options.radiality_of(radiality), options.model_of(model)
    budget = Budget(max_switchings, switching_cost)
    network = lock(network, locked)
    check_network(network)
    if scenarios is not None:
        network = with_scenarios(network, scenarios)
    network, out = take_out(network, outage)
    if model != "distflow" and (out or "hours" in network):
        raise PipelineError(f"model={model} takes no outage and no scenarios. Use model=distflow.")

    clock, searches = Clock(settings.time_limit), []

    def solve(problem: Problem, share: float = 1.0) -> Standing:
        search = Search(
            problem, settings, clock, on_progress if problem.loss_weight else lambda _: None
        )
        searches.append(search)
        # A search for the least loss that has an answer is the last, and keeps all the time.
        with clock.share(share, until=lambda: bool(search.standing.best and problem.loss_weight)):
            search.run(model_type, formulation, reduce)
        return search.standing

    grid = Grid.of(network, loads, bounds)
    with clock.stopping_on_interrupt():
        if out:
            closed, serves_most = restore(grid, budget, solve)
        else:
            leader = solve(budget.problem(grid)).leader
            closed, serves_most = leader and leader.closed, True
    solved = clock.elapsed

    search = searches[-1]
    standing, build = search.standing, sum(search.build_seconds for search in searches)
    result = describe(network, loads, bounds, closed, standing.best is not None)
    final = standing.progress
    result.attrs = {
        "format_version": FORMAT_VERSION,
        "case": network.attrs["name"],
        "radiality": getattr(formulation, "__name__", "custom"),
        "model": model,
        "load_model": loads.name,
        "solver": search.backend.name,
        "status": standing.status
        if serves_most
        else "feasible"
        if standing.best
        else "no_solution",
        "outage": out,
        **result.attrs,
        "objective_kw": final.objective_kw,
        "bound_kw": final.bound_kw,
        "mip_gap": final.gap,
        "bound_is_ac": search.model.is_ac and not switching_cost,
        "root_bound_kw": float(search.root_bound) if np.isfinite(search.root_bound) else None,
        "seconds": {
            "read": 0.0,
            "build": build,
            "solve": solved - build,
            "verify": clock.elapsed - solved,
            "total": clock.elapsed,
        },
        "first_answer_seconds": next(
            (event.seconds for event in standing.history if event.objective_kw is not None), None
        ),
        "interrupted": clock.interrupted,
        "search_nodes": sum(search.nodes for search in searches),
        "rounds": sum(search.rounds for search in searches),
        "non_radial_cuts": sum(search.non_radial for search in searches),
        "variables": int(search.program.live.sum()),
        "constraints": len(search.program.rows) + len(search.program.discs),
        "added_radiality_rows": search.model.own_rows,
        "notes": [*network.attrs.get("notes", []), *search.backend.notes],
    }
    return with_history(result, standing.history)
