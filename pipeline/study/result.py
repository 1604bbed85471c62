"""The independent check of an answer, and the dataset that holds it."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from pipeline.arrays import Mask
from pipeline.network.dataset import Network, optional
from pipeline.network.grid import Grid
from pipeline.network.powerflow import LIMIT_TOLERANCE
from pipeline.settings import Limits, LoadModel
from pipeline.solve.search import Search
from pipeline.solve.standing import Progress
from pipeline.study.answer import Answer
from pipeline.study.checked import Checked, check
from pipeline.study.notes import on_the_answer, on_the_search

FORMAT_VERSION = 1
ANSWER_KEYS = (
    "open_branches",
    "to_open",
    "to_close",
    "switchings",
    "loss_kw",
    "constant_power_loss_kw",
    "min_voltage_pu",
    "max_voltage_pu",
    "max_loading",
    "unsupplied_nodes",
    "unserved_kw",
)
Result = xr.Dataset


def result_of(
    network: Network,
    loads: LoadModel,
    limits: Limits,
    what_ran: dict[str, Any],
    answer: Answer,
    search: Search,
) -> Result:
    """Its `attrs` are the keys of `result.json`."""
    clock, standing, effort = search.clock, answer.stages[-1], asdict(search.effort)
    solved, built = clock.elapsed, effort.pop("build_seconds")
    result = describe(network, loads, limits, answer.closed, answer.is_found)
    notes = [*network.attrs.get("notes", []), *search.backend.notes]
    notes += on_the_search(network, what_ran["model"], limits, answer, search)
    notes += result.attrs.pop("notes", [])
    result.attrs = {
        "format_version": FORMAT_VERSION,
        "case": network.attrs["name"],
        **what_ran,
        "solver": search.backend.name,
        "status": answer.status,
        "proof": answer.proof,
        "interrupted": clock.interrupted,
        **result.attrs,
        **_proof(answer),
        **effort,
        "seconds": {
            "read": 0.0,
            "build": built,
            "solve": solved - built,
            "verify": clock.elapsed - solved,
            "total": clock.elapsed,
        },
        "notes": notes,
    }
    return with_history(result, standing.history)


def _proof(answer: Answer) -> dict[str, Any]:
    last, stages = answer.stages[-1], answer.stages
    final, root = last.progress, last.root_bound
    firsts = [stage.first_answer_seconds for stage in stages if stage.first_answer_seconds]
    return {
        "objective_kw": final.objective_kw,
        "bound_kw": final.bound_kw,
        "mip_gap": final.gap,
        "bound_is_ac": all(stage.is_ac for stage in stages),
        "root_bound_kw": float(root) if abs(root) < np.inf and final.bound_kw is not None else None,
        "unserved_bound_kw": answer.unserved_bound_kw,
        "solver_failure": next((stage.failure for stage in stages if stage.failure), None),
        "first_answer_seconds": min(firsts, default=None),
    }


def describe(
    network: Network, loads: LoadModel, limits: Limits, closed: Mask | None, is_answer: bool
) -> Result:
    """The network with its initial state and the answer, each by its own AC power flow.

    A state that is no answer is the least bad one, and gives only its violations.
    """
    grid = Grid.of(network, loads, limits)
    result = network.rename(closed="initially_closed")
    initial = check(grid, grid.closed)
    if initial:
        result = result.assign(_states(network, initial, "initial_"))
        # A state that leaves load without supply has no loss to compare with.
        initial = None if _unserved_kw(initial) > 0 else initial
    shown = None if closed is None else check(grid, closed)
    flow = _verified(shown) if is_answer else None
    hours = float(network.hours.sum()) if "hours" in network else None
    result.attrs = {
        "initial_loss_kw": initial and initial.loss_kw,
        **(_answer(network, flow, loads, limits) if flow else dict.fromkeys(ANSWER_KEYS)),
        "violations": violations(network, shown) if shown else [],
        "widened_limits": network.attrs.get("widened_limits", []),
        "kept_branches": network.branch.values[optional(network, "kept")].tolist(),
        "kept_loops": int(grid.chords.sum()),
        "initial_energy_loss_mwh": hours and initial and initial.loss_kw * hours / 1000,
        "energy_loss_mwh": hours and flow and flow.loss_kw * hours / 1000,
        "limits": asdict(limits),
        "load_shares": {key: value for key, value in asdict(loads).items() if key != "name"},
        "notes": on_the_answer(network, initial, flow) if flow else [],
    }
    return result.assign(closed=("branch", closed), **_states(network, flow)) if flow else result


def with_history(result: Result, history: list[Progress]) -> Result:
    seconds, objective, bound, _ = np.array(history, dtype=float).reshape(-1, 4).T
    columns = {"event_seconds": seconds, "event_objective_kw": objective, "event_bound_kw": bound}
    return result.assign({name: ("event", values) for name, values in columns.items()})


def grid_of(result: Result) -> Grid:
    """The grid that a result was computed on, in its initial state."""
    loads, limits = LoadModel(**result.attrs["load_shares"]), Limits(**result.attrs["limits"])
    return Grid.of(result.assign(closed=result.initially_closed), loads, limits)


def violations(network: Network, flow: Checked) -> list[dict[str, Any]]:
    """Every broken limit, the worst first. With scenarios, when it is worst and for how long."""
    grid, found = flow.grid, []
    kinds = {
        "v_min": ("node", flow.magnitude, grid.v_min, -1),
        "v_max": ("node", flow.magnitude, grid.v_max, 1),
        "max_loading": ("branch", flow.loading, grid.max_loading, 1),
    }
    for limit, (dim, values, allowed, sign) in kinds.items():
        for at in np.flatnonzero(flow.excess[limit]):
            over = sign * (values[:, at] - allowed[at])
            item: dict[str, Any] = {
                "limit": limit,
                dim: str(network[dim].values[at]),
                "value": float(values[over.argmax(), at]),
                "allowed": float(allowed[at]),
            }
            if "hours" in network:
                item["scenario"] = str(network.scenario.values[over.argmax()])
                item["hours"] = float(network.hours.values @ (over > LIMIT_TOLERANCE))
            found.append(item)
    return sorted(found, key=lambda item: -abs(item["value"] - item["allowed"]))


def _verified(flow: Checked | None) -> Checked:
    """The answer must pass a graph test and a power flow other than the search's own."""
    if flow is None:
        raise RuntimeError("the answer has no power flow")
    if flow.loops:
        raise RuntimeError("the answer is not radial")
    return flow


def _answer(network: Network, flow: Checked, loads: LoadModel, limits: Limits) -> dict[str, Any]:
    closed, before, branches = flow.closed, flow.grid.closed, network.branch.values
    is_real = _is_real(network, flow)
    constant_power: Checked | None = flow
    if loads.z_p or loads.z_q or loads.i_p or loads.i_q:
        constant_power = check(Grid.of(network, LoadModel(), limits), closed)
    return {
        "open_branches": branches[~closed].tolist(),
        "to_open": branches[before & ~closed].tolist(),
        "to_close": branches[closed & ~before].tolist(),
        "switchings": int((closed != before).sum()),
        "loss_kw": flow.loss_kw,
        "constant_power_loss_kw": constant_power and constant_power.loss_kw,
        "min_voltage_pu": float(flow.magnitude.min(0)[is_real].min()),
        "max_voltage_pu": float(flow.magnitude.max(0)[is_real].max()),
        "max_loading": float(flow.loading.max()) if flow.grid.is_rated.any() else None,
        "unsupplied_nodes": network.node.values[~flow.fed].tolist(),
        "unserved_kw": _unserved_kw(flow),
    }


def _is_real(network: Network, flow: Checked) -> Mask:
    """The nodes whose voltage means something."""
    return flow.fed & ~optional(network, "is_internal")


def _unserved_kw(flow: Checked) -> float:
    return float(flow.grid.load_kw[~flow.fed].sum())


def _states(network: Network, flow: Checked, prefix: str = "") -> dict[str, Any]:
    """Node and branch results; over `scenario` too where the network has one."""
    grid = flow.grid
    columns = {
        "voltage_pu": ("node", np.where(_is_real(network, flow), flow.magnitude, np.nan)),
        "current_a": ("branch", flow.current_a),
        "loading": ("branch", np.where(grid.is_rated, flow.loading, np.nan)),
        "branch_loss_kw": ("branch", flow.branch_loss_kw),
    }
    if grid.holds_voltage.any():
        kvar = np.where(grid.holds_voltage, flow.holding_kvar, np.nan)
        columns["holding_kvar"] = ("node", kvar)
    states = {
        prefix + name: (("scenario", dim), values) if "hours" in network else (dim, values[0])
        for name, (dim, values) in columns.items()
    }
    return states | {prefix + "supplied": ("node", flow.fed)}
