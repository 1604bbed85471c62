"""A run's CSV files: results by node, by branch and by scenario, and the switching plan."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.files import write_whole
from pipeline.report.levels import by_level
from pipeline.study.checked import FEW_LEVELS
from pipeline.study.result import Result
from pipeline.study.switching import switching_plan

NODE_COLUMNS = ["base_kv", "initial_supplied", "supplied", "initial_voltage_pu", "voltage_pu"]
BRANCH_COLUMNS = [
    "from_node",
    "to_node",
    "initially_closed",
    "closed",
    "initial_current_a",
    "current_a",
    "initial_loading",
    "loading",
    "initial_branch_loss_kw",
    "branch_loss_kw",
]
PHASE_COLUMNS = {"node": ["initial_unbalance", "unbalance"], "branch": []}
# Over many levels: each column's variable, its worst value, and the column that says when that is.
EXTREMES = {
    "voltage_pu": ("voltage_pu", np.argmin, "min_voltage_at"),
    "max_voltage_pu": ("voltage_pu", np.argmax, "max_voltage_at"),
    "current_a": ("current_a", np.argmax, "max_current_at"),
    "loading": ("loading", np.argmax, None),
}
ID_COLUMNS = ("scenario", "node", "branch", "from_node", "to_node", "briefly_unsupplied", "switch")
# What a spreadsheet would calculate. A plain signed number is harmless, and stays as it is.
FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")


def write_tables(result: Result, folder: Path) -> pd.DataFrame | None:
    """Write the CSV files and return the plan. Without an answer there is no plan."""
    _write(_table(result, "node", NODE_COLUMNS), folder / "node_results.csv")
    _write(_table(result, "branch", BRANCH_COLUMNS), folder / "branch_results.csv")
    if "hours" in result:
        _write(by_level(result), folder / "scenario_results.csv")
    if "closed" not in result:
        (folder / "switching.csv").unlink(missing_ok=True)
        return None
    plan = switching_plan(result)
    _write(plan, folder / "switching.csv")
    return plan


def _table(result: Result, dim: str, columns: list[str]) -> pd.DataFrame:
    """One row an element, or one for each of a few scenarios too. What is lacking is left empty."""
    if result.sizes.get("scenario", 0) > FEW_LEVELS:
        result = _over_all_levels(result, dim, columns)
        columns = [*columns, *(str(name) for name in result if name not in columns)]
    columns = columns + [name for name in PHASE_COLUMNS[dim] if name in result]
    present = result[[name for name in columns if name in result]]
    dims = [name for name in ("scenario", dim, "phase") if name in present.dims]
    table = present.to_dataframe(dims)
    if "phase" in dims:
        table = _of_real_phases(table, present, dim)
    flags = dict.fromkeys(table.select_dtypes(bool), int)
    return table.astype(flags).reindex(columns=columns).reset_index()


def _of_real_phases(table: pd.DataFrame, result: Result, dim: str) -> pd.DataFrame:
    """An element keeps one row at least. Its loss stands in the first, so that the sum is right."""
    has_phase = table[[name for name in result if "phase" in result[name].dims]].notna().any(axis=1)
    is_first = ~table.index.get_level_values(dim).duplicated()
    table = table[has_phase | is_first & ~has_phase.groupby(dim).transform("any")].copy()
    losses = [name for name in table if name.endswith("loss_kw")]
    table.loc[table.index.get_level_values(dim).duplicated(), losses] = np.nan
    return table


def _over_all_levels(result: Result, dim: str, columns: list[str]) -> Result:
    """The worst values and when they occur, the mean loss, and the energy."""
    summary = result[[name for name in columns if name in result]].drop_dims(
        "scenario", errors="ignore"
    )
    hours, labels = result.hours.values, result.scenario.values.astype(str)
    for prefix in ("initial_", ""):
        for column, (name, pick, when) in EXTREMES.items():
            if name in columns and prefix + name in result:
                values = result[prefix + name].values
                level = pick(values, 0)
                summary[prefix + column] = dim, (worst := values[level, np.arange(len(level))])
                if when:
                    summary[prefix + when] = dim, np.where(worst > 0, labels[level], "")
        if (name := prefix + "branch_loss_kw") in columns and name in result:
            kwh = hours @ result[name].values
            summary[name] = dim, kwh / hours.sum()
            summary[prefix + "energy_loss_mwh"] = dim, kwh / 1000
    return summary


def _write(table: pd.DataFrame, path: Path) -> None:
    texts = [name for name in table if name in ID_COLUMNS or name.endswith("_at")]
    ids = {name: table[name].map(_as_text) for name in texts}
    write_whole(table.assign(**ids).to_csv(index=False, float_format="%.10g"), path)


def _as_text(label: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running an id as a formula."""
    text = str(label)
    return f"'{text}" if FORMULA.match(text) else text
