"""Tables 2 to 4 of Ahmadi & Martí (2014), with the published figures beside ours."""

import math
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pipeline.comparison import speed
from pipeline.comparison.groups import Group
from pipeline.comparison.table import BLANK, Table, number
from pipeline.comparison.tables import TIMING

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))
SOURCE = "Published figures: Ahmadi & Martí (2014)."
OTHER_70 = "Our 70 is another variant than the paper's, with more load and three ties fewer."
LABELS = (
    "Branches are named by their end nodes. On 14 the paper's node k is our k + 2, and on 119 and "
    "135 it has labels of its own. Its state for 84 loses 470.08 kW on this data."
)


def tables(groups: Sequence[Group]) -> list[Table]:
    solved = [group for group in groups if group.timed and group.settings["case"] in PUBLISHED]
    note = f"{SOURCE} {OTHER_70}" if any(g.settings["case"] == "70" for g in solved) else SOURCE
    loss_note = (
        f"{note} Losses are by AC power flow with constant-power loads, the best of the seeds."
    )
    time_note = f"{SOURCE} Its times are Gurobi's, on another machine. {TIMING}"
    return [
        Table("paper_table2", "Table 2: the test systems", _unique(map(_size, solved)), note),
        Table("paper_table3_loss", "Table 3: losses", list(map(_losses, solved)), loss_note),
        Table("paper_table3_time", "Table 3: times", _times(solved), time_note),
        Table("paper_table4", "Table 4: open branches", _states(solved), f"{note} {LABELS}"),
    ]


def _paper(group: Group) -> dict[str, Any]:
    return PUBLISHED[group.settings["case"]]


def _size(group: Group) -> dict[str, str]:
    network, paper = group.timed[0].network, _paper(group)
    return {
        "Case": group.settings["case"],
        "Branches": str(network["branches"]),
        "Paper's branches": str(paper["branches"]),
        "Feeders": str(network["feeders"]),
        "Load MVA": f"{network['load_kw'] / 1000:.2f} + j{network['load_kvar'] / 1000:.2f}",
        "Paper's load MVA": paper["load_mva"],
    }


def _losses(group: Group) -> dict[str, str]:
    best = group.best.result if group.best else {}
    comparable = group.settings["load_model"] == "constant_power"
    return {
        "Case": group.problem,
        "Method": group.method,
        "Outcome": speed.outcomes(group),
        "Initial kW": number(group.timed[0].result["initial_loss_kw"] if comparable else None),
        "Paper's initial kW": str(_paper(group)["initial_loss_kw"]),
        "Optimum kW": number(best.get("constant_power_loss_kw")),
        "Paper's optimum kW": str(_paper(group)["loss_kw"]),
    }


def _times(groups: Sequence[Group]) -> list[dict[str, str]]:
    rows = []
    for dual in groups:
        parent = speed.baseline_of(dual, groups, {"radiality": "parent"})
        if dual.settings["radiality"] != "dual" or parent is None:
            continue
        paper = _paper(dual)["seconds"]
        both_proved = math.isfinite(dual.median_seconds + parent.median_seconds)
        saving = 1 - dual.median_seconds / parent.median_seconds if both_proved else None
        rows.append(
            {
                "Case": dual.problem,
                "Method": dual.method.partition(" / ")[2],
                "parent s": speed.median_time(parent),
                "dual s": speed.median_time(dual),
                "Saving %": number(saving, 0, 100),
                "Paper's parent s": str(paper["parent"]),
                "Paper's dual s": str(paper["dual"]),
                "Paper's saving %": number(1 - paper["dual"] / paper["parent"], 0, 100),
                "Rows added to parent": parent.settings["added_radiality_rows"] or BLANK,
                "Rows added to dual": dual.settings["added_radiality_rows"] or BLANK,
            }
        )
    return rows


def _states(groups: Sequence[Group]) -> list[dict[str, str]]:
    """One row for each different best state."""
    return _unique(
        {
            "Case": group.problem,
            "Loss kW": number(group.best.result["constant_power_loss_kw"]),
            "Open": ", ".join(group.best.open_lines),
            "Open in the paper": _paper(group)["open"],
        }
        for group in groups
        if group.best
    )


def _unique(rows: Iterable[dict[str, str]]) -> list[dict[str, str]]:
    return list({tuple(row.values()): row for row in rows}.values())
