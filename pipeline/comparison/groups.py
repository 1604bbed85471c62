"""Pool the runs that differ in nothing but the seed, and name each pool by what sets it apart."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from pipeline.tracking.record import LATER_DEFAULTS, Record, flatten, settings_of

Settings = dict[str, str]

# These keys say what is solved. All others say how.
PROBLEM = [
    "case",
    "load_model",
    "limits",
    "substations",
    "max_switchings",
    "switching_cost",
    "locked",
    "outage",
    "scenarios",
    "scenario_minutes",
    "scenario_unit",
]
METHOD = ("radiality", "model", "solver")
ADDED_ROWS = "added_radiality_rows"
AS_RUN = ("model", "solver", ADDED_ROWS)  # the result knows these better than the config


@dataclass
class Group:
    settings: Settings
    records: list[Record] = field(default_factory=list)
    problem: str = ""  # the case, and the settings in which the problems differ
    method: str = ""  # radiality, model and solver, and the settings in which the methods differ
    series: str = ""  # only what tells it from other methods on one problem

    @property
    def timed(self) -> list[Record]:
        return [record for record in self.records if record.result]

    @property
    def median_seconds(self) -> float:
        """A run without a proof counts as endless, so it can only raise the median."""
        return median(record.seconds if is_proved(record) else math.inf for record in self.records)

    @property
    def least_median_seconds(self) -> float | None:
        """What the median would be, had every stopped run been about to finish."""
        return median(record.seconds for record in self.timed) if self.timed else None

    @property
    def best(self) -> Record | None:
        answers = [record for record in self.records if record.has_answer]
        return min(answers, key=_rank, default=None)

    def apart_from(self, key: str) -> tuple[str, str]:
        """The names of the problem and the method, but for one setting."""
        return self.problem.replace(f" {key}={self.settings.get(key) or 'none'}", ""), self.method

    def median_of(self, key: str) -> float | None:
        values = [flatten(record.result).get(key) for record in self.records]
        known = [value for value in values if value is not None]
        return median(known) if known else None


def is_proved(record: Record) -> bool:
    return record.status in ("optimal", "infeasible")


def formulation_name(result: Mapping[str, Any]) -> str:
    """With the rows that the model added, so that no formulation passes under two names."""
    return _with_rows(result["radiality"], ", ".join(result[ADDED_ROWS]))


def pool(records: Iterable[Record]) -> list[Group]:
    """The groups, problem by problem in the order of their first runs."""
    pools: dict[frozenset[tuple[str, str]], Group] = {}
    for record in records:
        settings = _settings(record)
        pools.setdefault(frozenset(settings.items()), Group(settings)).records.append(record)
    groups = list(pools.values())
    _name(groups)
    return [group for rivals in by_problem(groups).values() for group in rivals]


def by_problem(groups: Iterable[Group]) -> dict[str, list[Group]]:
    problems = defaultdict(list)
    for group in groups:
        problems[group.problem].append(group)
    return problems


def varying(groups: Sequence[Group]) -> list[str]:
    """The keys that have more than one value. A failed run has no say in those it lacks."""
    keys = dict.fromkeys(key for group in groups for key in group.settings)
    return [
        key
        for key in keys
        if len({g.settings.get(key) for g in groups if g.timed or key in g.settings}) > 1
    ]


def is_problem_key(key: str) -> bool:
    return key.partition(".")[0] in PROBLEM


def _rank(record: Record) -> tuple[float, float]:
    return record.result["unserved_kw"], record.result["objective_kw"]


def _settings(record: Record) -> Settings:
    found = {key.removesuffix(".name"): value for key, value in settings_of(record.config).items()}
    found.pop("solver.seed", None)
    found |= {"host": record.host, **flatten(record.versions, "version.")}
    if record.network:
        found |= {"case": record.network["name"], "case.hash": record.network["hash"]}
    if record.result:
        found = LATER_DEFAULTS | found
        found |= {key: record.result.get(key, found.get(key)) for key in AS_RUN}
    return {key: _text(value) for key, value in found.items()}


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _name(groups: list[Group]) -> None:
    differing = varying(groups)
    shown = [key for key in differing if is_problem_key(key) and not key.startswith("case")]
    for group in groups:
        group.problem = _label(group, ["case"], shown)
    for namesakes in by_problem(groups).values():
        telling = [key for key in ("case.path", "case.hash") if key in varying(namesakes)]
        for group in namesakes:
            group.problem = _label(group, ["case"], shown + telling)

    rivalry = {key for rivals in by_problem(groups).values() for key in varying(rivals)}
    extras = [
        key
        for key in differing
        if not is_problem_key(key) and key not in (*METHOD, ADDED_ROWS, "radiality._target_")
    ]
    for group in groups:
        group.method = _label(group, METHOD, extras)
        names = [key for key in METHOD if key == "radiality" or key in rivalry]
        group.series = _label(group, names, [key for key in extras if key in rivalry])
    for rivals in by_problem(groups).values():
        methods = [group.method for group in rivals]
        for group in rivals:
            if methods.count(group.method) > 1 and "radiality._target_" in varying(rivals):
                target = f" ({group.settings.get('radiality._target_')})"
                group.method, group.series = group.method + target, group.series + target


def _label(group: Group, names: Sequence[str], extras: Sequence[str]) -> str:
    settings = group.settings
    values = {key: settings.get(key, "?") for key in names}
    if "radiality" in values:
        values["radiality"] = _with_rows(values["radiality"], settings.get(ADDED_ROWS, ""))
    details = [f"{key}={settings[key] or 'none'}" for key in extras if key in settings]
    return " ".join([" / ".join(values.values()), *details])


def _with_rows(name: str, rows: str) -> str:
    return f"{name} + {rows} rows" if rows else name
