"""What the page's script draws, as plain lists. Scenarios are reduced to their worst case."""

from math import isfinite
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.network.dataset import optional
from pipeline.report.feeders import Supply
from pipeline.report.layout import positions
from pipeline.study.result import Result, grid_of

# Each state's variable of closed branches, and the prefix of its results.
STATES = {"before": ("initially_closed", "initial_"), "after": ("closed", "")}


def drawing_data(result: Result) -> dict[str, Any]:
    grid = grid_of(result)
    closed = {state: result[name].values for state, (name, _) in STATES.items() if name in result}
    supplies = {state: Supply.of(grid, mask) for state, mask in closed.items()}
    trunk = np.any([supply.trunk(result.base_kv.values) for supply in supplies.values()], axis=0)
    points = positions(result, grid.closed)
    points = (points - points.mean()) / points.std()
    states = {
        state: {
            "closed": closed[state].astype(int).tolist(),
            "feeder": supply.feeders(trunk).tolist(),
            "depth": supply.depth.tolist(),
            **_results(result, STATES[state][1]),
            **_by_phase(result, STATES[state][1]),
        }
        for state, supply in supplies.items()
    }
    return {
        "nodes": {
            "id": result.node.values.tolist(),
            "x": listed(points.real, 6),
            "y": listed(points.imag, 6),
            "isSource": grid.is_source.astype(int).tolist(),
            "kv": listed(result.base_kv.values, 3),
            "kw": listed((result.p_kw - result.gen_kw).values, 2),
            "vMin": listed(grid.v_min, 5),
            "vMax": listed(grid.v_max, 5),
        },
        "branches": {
            "id": result.branch.values.tolist(),
            "from": grid.ends[0].tolist(),
            "to": grid.ends[1].tolist(),
            "maxLoading": listed(np.minimum(grid.max_loading, 1e9), 4),
            "isKept": optional(result, "kept").astype(int).tolist(),
            "isOut": np.isin(result.branch, result.attrs.get("outage") or []).astype(int).tolist(),
        },
        "states": states,
        "history": {
            key: listed(worst(result, f"event_{name}", "event"), 4)
            for key, name in (("t", "seconds"), ("best", "objective_kw"), ("bound", "bound_kw"))
        },
    }


def worst(result: Result, name: str, dim: str, pick: np.ufunc = np.fmax) -> Floats:
    """A variable in each element's worst scenario or phase; NaN where the result lacks it."""
    if name not in result:
        return np.full(result.sizes.get(dim, 0), np.nan)
    return pick.reduce(np.atleast_2d(result[name].transpose(..., dim).values))


def _results(result: Result, prefix: str) -> dict[str, list[float | None]]:
    return {
        "vLow": listed(worst(result, prefix + "voltage_pu", "node", np.fmin), 5),
        "vHigh": listed(worst(result, prefix + "voltage_pu", "node"), 5),
        "amps": listed(worst(result, prefix + "current_a", "branch"), 1),
        "loading": listed(worst(result, prefix + "loading", "branch"), 4),
        "lossKw": listed(worst(result, prefix + "branch_loss_kw", "branch"), 3),
    }


def _by_phase(result: Result, prefix: str) -> dict[str, Any]:
    if prefix + "unbalance" not in result:
        return {}
    return {
        "vPhase": [listed(voltages, 5) for voltages in result[prefix + "voltage_pu"].values],
        "unbalance": listed(result[prefix + "unbalance"].values, 5),
    }


def listed(values: Floats, decimals: int) -> list[float | None]:
    """JSON has no NaN."""
    return [value if isfinite(value) else None for value in values.round(decimals).tolist()]
