"""The typed schema of conf/."""

from dataclasses import dataclass, field
from typing import Any

from pipeline.settings import Limits, Solver
from pipeline.tracking.store import DEFAULT_EXPERIMENT


@dataclass
class Case:
    name: str = "file"
    path: str | None = None
    base_kv: float | None = None
    base_mva: float | None = None
    source: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    switchable: str | None = None


@dataclass
class Model:
    name: str = "distflow"


@dataclass
class Tracking:
    enabled: bool = True
    experiment: str = DEFAULT_EXPERIMENT


@dataclass
class Schema:
    case: Case = field(default_factory=Case)
    radiality: dict[str, Any] = field(default_factory=dict)  # `_target_` and its keywords
    model: Model = field(default_factory=Model)
    load_model: dict[str, Any] = field(default_factory=dict)  # only `zi` has shares to set
    solver: Solver = field(default_factory=Solver)
    limits: Limits = field(default_factory=Limits)
    substations: str = "keep"
    reduce: bool = True
    enumerate_states: bool = True
    max_switchings: int | None = None
    switching_cost: float = 0.0
    locked: list[str] = field(default_factory=list)
    outage: list[str] = field(default_factory=list)
    scenarios: str | None = None
    scenario_minutes: float | None = None
    scenario_unit: str | None = None
    report: bool = True
    tracking: Tracking = field(default_factory=Tracking)
    resume: bool = False
    jobs: list[str] = field(default_factory=list)  # of an experiment: one grid a line
