"""A run's CSV files: results by node and by branch, and the switching plan."""

import re
from pathlib import Path

import pandas as pd

from pipeline.files import write_whole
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
ID_COLUMNS = ("scenario", "node", "branch", "from_node", "to_node", "briefly_unsupplied", "switch")
# What a spreadsheet would calculate. A plain signed number is harmless, and stays as it is.
FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")


def write_tables(result: Result, folder: Path) -> pd.DataFrame | None:
    """Write the CSV files and return the plan. Without an answer there is no plan."""
    _write(_table(result, "node", NODE_COLUMNS), folder / "node_results.csv")
    _write(_table(result, "branch", BRANCH_COLUMNS), folder / "branch_results.csv")
    if "closed" not in result:
        (folder / "switching.csv").unlink(missing_ok=True)
        return None
    plan = switching_plan(result)
    _write(plan, folder / "switching.csv")
    return plan


def _table(result: Result, dim: str, columns: list[str]) -> pd.DataFrame:
    """One row an element, or one a scenario and element. What the result lacks is left empty."""
    present = result[[name for name in columns if name in result]]
    dims = [name for name in ("scenario", dim) if name in present.dims]
    table = present.to_dataframe(dims)
    flags = dict.fromkeys(table.select_dtypes(bool), int)
    return table.astype(flags).reindex(columns=columns).reset_index()


def _write(table: pd.DataFrame, path: Path) -> None:
    ids = {name: table[name].map(_as_text) for name in ID_COLUMNS if name in table}
    write_whole(table.assign(**ids).to_csv(index=False, float_format="%.10g"), path)


def _as_text(label: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running an id as a formula."""
    text = str(label)
    return f"'{text}" if FORMULA.match(text) else text
