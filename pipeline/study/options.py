"""From the names and plain values that users give to checked settings."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from pipeline.errors import PipelineError
from pipeline.models.base import ModelType
from pipeline.network.grid import COLLAPSE_PU, HIGHEST_PU
from pipeline.radiality.arcs import Radiality
from pipeline.settings import Limits, LoadModel, Solver

RADIALITIES = ("dual", "parent", "count", "flow", "multiflow")
MODELS = {"distflow": "DistFlow", "lpf": "LinearPowerFlow", "miqcp": "PrintedModel"}
SOLVERS = ("auto", "highs", "gurobi", "scip")
LOAD_MODELS = {
    "constant_power": {},
    "constant_current": {"i_p": 1.0, "i_q": 1.0},
    "constant_impedance": {"z_p": 1.0, "z_q": 1.0},
    "zi": {"z_p": 0.5, "z_q": 0.5},
}
Choice = str | Mapping[str, Any]


def radiality_of(choice: str | Radiality) -> Radiality:
    if callable(choice):
        return choice
    _one_of("radiality", choice, RADIALITIES)
    return getattr(import_module(f"pipeline.radiality.{choice}"), choice)


def model_of(name: str) -> ModelType:
    _one_of("model", name, MODELS)
    return getattr(import_module(f"pipeline.models.{name}"), MODELS[name])


def load_model_of(choice: Choice) -> LoadModel:
    """Under `zi`, what is not constant impedance is constant current."""
    given = _as_mapping(choice)
    name = given.setdefault("name", "zi")
    _one_of("load_model", name, LOAD_MODELS)
    loads = _fill(LoadModel, "load_model", LOAD_MODELS[name] | given)
    for key in ("z_p", "i_p", "z_q", "i_q"):
        require_number(f"load_model.{key}", getattr(loads, key), -10, 10)
    if name == "zi":
        rest = {"i_p": 1 - loads.z_p, "i_q": 1 - loads.z_q}
        loads = replace(loads, **{key: given.get(key, share) for key, share in rest.items()})
    return loads


def solver_of(choice: Choice) -> Solver:
    solver = _fill(Solver, "solver", _as_mapping(choice))
    _one_of("solver", solver.name, SOLVERS)
    _one_of("solver.branching", solver.branching, ("auto", "solver"))
    require_number("solver.time_limit", solver.time_limit, 0, float("inf"))
    require_number("solver.mip_gap", solver.mip_gap, 0, 1)
    require_number("solver.seed", solver.seed, 0, 2_000_000_000, whole=True)
    if solver.threads is not None:
        require_number("solver.threads", solver.threads, 0, 1024, whole=True)
    return solver


def limits_of(given: Mapping[str, float] | None) -> Limits:
    limits = _fill(Limits, "limits", dict(given or {}))
    require_number("limits.v_max", limits.v_max, COLLAPSE_PU, HIGHEST_PU)
    require_number("limits.v_min", limits.v_min, 0, limits.v_max)
    require_number("limits.max_loading", limits.max_loading, 1e-6, float("inf"))
    require_number("limits.max_angle_deg", limits.max_angle_deg, 0, 90)
    if limits.widen not in (True, False):
        raise PipelineError(f"limits.widen is {limits.widen!r}; it must be true or false.")
    return limits


def keeps_substations(choice: str) -> bool:
    _one_of("substations", choice, ("keep", "free"))
    return choice == "keep"


def budget_of(max_switchings: int | None, switching_cost: float) -> tuple[float, float]:
    if max_switchings is not None:
        require_number("max_switchings", max_switchings, 0, float("inf"), whole=True)
    require_number("switching_cost", switching_cost, 0, 1e9)
    return float("inf") if max_switchings is None else max_switchings, switching_cost


def check_series(scenarios: object, minutes: float | None, unit: str | None) -> None:
    if minutes is not None:
        require_number("scenario_minutes", minutes, 1, 1e6)
    if unit is not None:
        _one_of("scenario_unit", str(unit).casefold(), ("factor", "percent", "kw", "mw"))
    if scenarios is None and (minutes or unit):
        raise PipelineError("scenario_minutes and scenario_unit need scenarios. Add it.")


def require_number(key: str, value: object, low: float, high: float, whole: bool = False) -> None:
    if not (isinstance(value, Integral if whole else Real) and low <= float(value) <= high):
        kind = "a whole number" if whole else "a number"
        raise PipelineError(f"{key} is {value!r}; it must be {kind} from {low:g} to {high:g}.")


def _as_mapping(choice: Choice) -> dict[str, Any]:
    return dict(choice) if isinstance(choice, Mapping) else {"name": choice}


def _fill(schema: Any, group: str, values: dict[str, Any]) -> Any:
    for key in values:
        _one_of(f"{group} key", key, [field.name for field in fields(schema)])
    return schema(**values)


def _one_of(key: str, value: str, valid: Iterable[str]) -> None:
    if value not in valid:
        raise PipelineError(f"Unknown {key} {value!r}. Choose from: {', '.join(valid)}.")
