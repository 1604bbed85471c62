"""`reconfigure`: from a network to a checked result."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pipeline import options
from pipeline.network.checks import check_network
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.problem import Problem
from pipeline.radiality.arcs import Radiality
from pipeline.result import FORMAT_VERSION, Result, describe, with_history
from pipeline.solve.clock import Clock
from pipeline.solve.search import Search
from pipeline.solve.standing import Progress
from pipeline.tasks.budget import Budget
from pipeline.tasks.locks import Ids, lock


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
    network = lock(network, locked)
    check_network(network)

    clock = Clock(settings.time_limit)
    problem = Budget(max_switchings, switching_cost).apply(
        Problem.least_loss(Grid.of(network, loads, bounds))
    )
    search = Search(problem, settings, clock, on_progress)
    with clock.stopping_on_interrupt():
        search.run(model_type, formulation, reduce)
    solved = clock.elapsed

    standing = search.standing
    best, leader = standing.best, standing.leader
    result = describe(network, loads, bounds, best and best.closed, leader and leader.closed)
    final = standing.progress
    result.attrs = {
        "format_version": FORMAT_VERSION,
        "case": network.attrs["name"],
        "radiality": getattr(formulation, "__name__", "custom"),
        "model": model,
        "load_model": loads.name,
        "solver": search.backend.name,
        "status": standing.status,
        **result.attrs,
        "objective_kw": final.objective_kw,
        "bound_kw": final.bound_kw,
        "mip_gap": final.gap,
        "bound_is_ac": search.model.is_ac and not switching_cost,
        "root_bound_kw": float(search.root_bound) if np.isfinite(search.root_bound) else None,
        "seconds": {
            "read": 0.0,
            "build": search.build_seconds,
            "solve": solved - search.build_seconds,
            "verify": clock.elapsed - solved,
            "total": clock.elapsed,
        },
        "first_answer_seconds": standing.history[0].seconds if best else None,
        "interrupted": clock.interrupted,
        "search_nodes": search.nodes,
        "rounds": search.rounds,
        "non_radial_cuts": search.non_radial,
        "variables": int(search.program.live.sum()),
        "constraints": len(search.program.rows) + len(search.program.discs),
        "added_radiality_rows": search.model.own_rows,
        "notes": [*network.attrs.get("notes", []), *search.backend.notes],
    }
    return with_history(result, standing.history)
