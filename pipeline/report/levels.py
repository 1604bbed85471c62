"""The result level by level: a table, and what the page plots over time."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.network.dataset import LEVEL_VARIABLES
from pipeline.report.drawing_data import STATES, listed
from pipeline.study.checked import FEW_LEVELS
from pipeline.study.result import Result

# Each column's variable, and how the elements' values make one.
FIGURES: dict[str, tuple[str, np.ufunc]] = {
    "loss_kw": ("branch_loss_kw", np.add),
    "min_voltage_pu": ("voltage_pu", np.fmin),
    "max_voltage_pu": ("voltage_pu", np.fmax),
    "max_loading": ("loading", np.fmax),
}
LEAST_PLOTTED = 24  # steps of a time series
MOST_POINTS = 8_784  # the hours of a leap year


def by_level(result: Result) -> pd.DataFrame:
    """A row for each scenario. What the result lacks is left empty."""
    columns = {"scenario": result.scenario.values, "hours": result.hours.values}
    for column, (name, pick) in FIGURES.items():
        for _, prefix in STATES.values():
            values = result[prefix + name].values if prefix + name in result else [[np.nan]]
            columns[prefix + column] = np.resize(pick.reduce(values, 1), result.sizes["scenario"])
    return pd.DataFrame(columns)


def plot_data(result: Result) -> dict[str, Any] | None:
    """None for a few levels. Of very many, neighbours share a point, which keeps their extremes."""
    levels = result.sizes.get("scenario", 0)
    if levels <= FEW_LEVELS and not (LEVEL_VARIABLES[0] in result and levels >= LEAST_PLOTTED):
        return None
    table = by_level(result)
    first, hours = np.arange(0, levels, -(-levels // MOST_POINTS)), table["hours"].to_numpy()
    lasts, is_dated = np.add.reduceat(hours, first), "time" in result.coords
    start = hours.cumsum() - hours
    if is_dated:
        start = np.maximum.accumulate(result.time.values.astype("datetime64[s]").astype(int) / 3600)

    def series(prefix: str) -> dict[str, list[float | None]]:
        def points(column: str, pick: np.ufunc, weights: Floats | float = 1) -> Floats:
            return pick.reduceat(table[prefix + column].to_numpy() * weights, first)

        return {
            "loss": listed(points("loss_kw", np.add, hours) / lasts, 4),
            "lossHigh": listed(points("loss_kw", np.fmax), 4),
            "vLow": listed(points("min_voltage_pu", np.fmin), 5),
            "vHigh": listed(points("max_voltage_pu", np.fmax), 5),
            "loading": listed(points("max_loading", np.fmax), 4),
        }

    return {
        "isDated": is_dated,
        "start": listed(start[first], 4),  # in hours; since 1970 where there are dates
        "hours": listed(lasts, 5),
        "label": [str(label)[:40] for label in table["scenario"].to_numpy()[first]],
        "states": {
            state: series(prefix)
            for state, (_, prefix) in STATES.items()
            if prefix + "voltage_pu" in result
        },
    }
