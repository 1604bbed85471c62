"""`report.html`: one page that needs no network. Its template, style and scripts are in assets/."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from pipeline.files import write_whole
from pipeline.report.drawing_data import STATES, drawing_data, worst
from pipeline.report.levels import plot_data
from pipeline.study.result import Result

MOST_LOADED = 10


def write_page(result: Result, plan: pd.DataFrame | None, folder: Path) -> Path:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = _number
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    prefixes = {state: prefix for state, (name, prefix) in STATES.items() if name in result}
    page = templates.get_template("report.html.j2").render(
        run=result.attrs,
        sizes=result.sizes,
        states={state: _extremes(result, prefix) for state, prefix in prefixes.items()},
        loaded=_most_loaded(result),
        steps=None if plan is None else _steps(result, plan),
        cut_short=plan is not None and plan.attrs.get("cut_short"),
        data=drawing_data(result) | {"year": plot_data(result)},
    )
    path = folder / "report.html"
    write_whole(page, path)
    return path


def _number(value: Any, decimals: int = 0, scale: float = 1) -> str:
    return "–" if pd.isna(value) else f"{value * scale:,.{decimals}f}"


def _extremes(result: Result, prefix: str) -> dict[str, float]:
    """NaN where the state has no power flow, or the network no ratings."""
    return {
        "voltage": np.fmin.reduce(worst(result, prefix + "voltage_pu", "node", np.fmin)),
        "loading": np.fmax.reduce(worst(result, prefix + "loading", "branch")),
        "current": np.fmax.reduce(worst(result, prefix + "current_a", "branch")),
    }


def _most_loaded(result: Result) -> dict[str, Any]:
    """The branches highest in either state: by loading, or by current where none has a rating."""
    is_rated = bool((result.max_a.notnull() | result.from_max_a.notnull()).any())
    name = "loading" if is_rated else "current_a"
    table = pd.DataFrame(
        {state: worst(result, prefix + name, "branch") for state, (_, prefix) in STATES.items()}
    )
    peak = table.max(axis=1).dropna().nlargest(MOST_LOADED)
    limit = result.attrs["limits"]["max_loading"] if is_rated else np.inf
    rows = table.assign(branch=result.branch.values).loc[peak.index].reset_index()
    return {
        "is_rated": is_rated,
        "limit": limit,
        "full": max([*peak, limit if np.isfinite(limit) else 0, 1e-9]),
        "rows": rows.to_dict("records"),
    }


def _steps(result: Result, plan: pd.DataFrame) -> list[dict[str, Any]]:
    index = result.indexes["branch"].get_indexer(plan["branch"])
    return plan.assign(index=index).to_dict("records")
