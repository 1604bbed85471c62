"""Times and speed-ups, in which a run that was stopped never counts as solved."""

import math
from collections import Counter
from collections.abc import Sequence

from pipeline.comparison.groups import (
    ADDED_ROWS,
    Group,
    Settings,
    by_problem,
    is_problem_key,
    is_proved,
    varying,
)
from pipeline.comparison.table import BLANK, number
from pipeline.errors import PipelineError
from pipeline.tracking.record import Record

# These follow from the other settings.
DERIVED = (ADDED_ROWS, "radiality._target_")


def outcome(record: Record) -> str:
    if record.result.get("proof") == "enumeration":
        return f"{record.status} by enumeration"
    if is_proved(record) or not record.result:
        return record.status
    if record.result.get("model_gap_closed"):
        return "best by the model"
    if record.result.get("solver_failure"):
        return "solver failed"
    return "interrupted" if record.result["interrupted"] else "timed out"


def outcomes(group: Group) -> str:
    counts = Counter(map(outcome, group.records))
    if len(group.records) == 1:
        return next(iter(counts))
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def median_time(group: Group) -> str:
    if math.isfinite(group.median_seconds):
        return number(group.median_seconds)
    return f"> {number(group.least_median_seconds)}" if group.timed else BLANK


def spread(group: Group) -> str:
    times = [record.seconds for record in group.records if is_proved(record)]
    return f"{min(times):.2f} to {max(times):.2f}" if len(times) > 1 else BLANK


def speed_up(group: Group, baseline: Group | None) -> str:
    """Where just one of the two ran out of time, this is a bound."""
    if not (baseline and baseline.least_median_seconds and group.least_median_seconds):
        return BLANK
    ours, theirs = group.median_seconds, baseline.median_seconds
    if math.isfinite(ours) and math.isfinite(theirs):
        return number(theirs / ours)
    if math.isfinite(ours):
        return f"> {number(baseline.least_median_seconds / ours)}"
    return f"< {number(theirs / group.least_median_seconds)}" if math.isfinite(theirs) else BLANK


def baseline_of(group: Group, groups: Sequence[Group], baseline: Settings) -> Group | None:
    """The group that has the baseline's settings, and is like `group` in all others."""
    wanted = _own(group.settings | baseline)
    return next((other for other in groups if baseline and _own(other.settings) == wanted), None)


def choose_baseline(groups: Sequence[Group], given: Sequence[str]) -> Settings:
    """The user's choice; else `parent`, where it has rivals; else the first method."""
    if given:
        return dict(_setting(groups, choice) for choice in given)
    for rivals in by_problem(group for group in groups if group.timed).values():
        keys = [key for key in varying(rivals) if key not in DERIVED and key in rivals[0].settings]
        if "radiality" in keys and any(one.settings["radiality"] == "parent" for one in rivals):
            return {"radiality": "parent"}
        if keys:
            return {key: rivals[0].settings[key] for key in keys}
    return {}


def _own(settings: Settings) -> Settings:
    return {key: value for key, value in settings.items() if key not in DERIVED}


def _setting(groups: Sequence[Group], choice: str) -> tuple[str, str]:
    """`radiality=parent`, or just `parent`."""
    key, _, value = choice.rpartition("=")
    keys = [name for name in varying(groups) if not is_problem_key(name) and name not in DERIVED]
    valid = {
        (name, one.settings[name]): 0 for name in keys for one in groups if name in one.settings
    }
    if any(group.settings.get(key or "radiality") == value for group in groups):
        return key or "radiality", value
    for pair in valid:
        if not key and pair[1] == value:
            return pair
    listing = ", ".join(f"{name}={setting}" for name, setting in valid) or "none, as one method ran"
    raise PipelineError(f"No run has the baseline {choice}. Choose from: {listing}.")
