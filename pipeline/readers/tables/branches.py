"""The branches, from their table and from any tables of ties."""

import numpy as np
import pandas as pd

from pipeline.network.checks import listing
from pipeline.readers.matpower import conventions
from pipeline.readers.tables import words
from pipeline.readers.tables.blocks import caption_of
from pipeline.readers.tables.columns import Columns
from pipeline.readers.tables.headings import Rank
from pipeline.readers.tables.layout import marks_ties

IMPEDANCES = ("r_ohm", "x_ohm")


def branch_rows(tables: list[Columns]) -> tuple[pd.DataFrame, list[str]]:
    """The rows of all tables, under the index (table, row). `in_ohms` completes them."""
    parts = [_rows(columns, is_ties=at > 0) for at, columns in enumerate(tables)]
    rows, notes = pd.concat(parts, keys=range(len(parts))), []
    ids = rows["branch"]
    is_named = (
        len(tables) == 1 and "branch" in tables[0] and tables[0].read["branch"].rank < Rank.VAGUE
    )
    if not is_named and ((ids == "").any() or ids.duplicated().any()):
        rows["branch"] = np.arange(1, len(rows) + 1).astype(str)
        notes.append("The branches are numbered from 1, in the order of their rows.")
    for at, columns in enumerate(tables):
        if "closed" not in columns and "open" not in columns:
            ties = listing(rows.loc[at, "branch"][~rows.loc[at, "closed"]])
            state = f"the ties {ties} start open" if ties else "all of its branches start closed"
            notes.append(f"{columns.table.name} has no column of states, so {state}.")
    if "branch_name" in rows:
        rows["branch_name"] = rows["branch_name"].fillna("")
    return rows, notes


def in_ohms(rows: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """Convert what depends on the base voltage."""
    to_kv = conventions.to_kv(nodes, rows)
    columns = {key: rows[key] * to_kv.where(rows[f"{key}_is_pu"], 1) ** 2 for key in IMPEDANCES}
    columns["max_a"] = rows["max_a"] / (np.sqrt(3) * to_kv).where(rows["max_is_kva"], 1)
    if rows[["tap", "charging_kvar"]].any(axis=None):
        columns |= conventions.taps_and_charging(rows["tap"], -0.5j * rows["charging_kvar"])
    kept = ["branch", "branch_name", "from_node", "to_node", "closed", "switchable", "shift_deg"]
    return rows.filter(kept).assign(**columns)


def _rows(columns: Columns, is_ties: bool) -> pd.DataFrame:
    table = columns.table
    rows = pd.DataFrame({key: columns.ids(key) for key in ("branch", "from_node", "to_node")})
    rows["place"] = table.places
    length = columns.numbers("length_km", None) if "length_km" in columns else None
    for key in IMPEDANCES:
        rows[key] = columns.numbers(key, None) * (length if "_per_" in columns.unit(key) else 1)
        rows[f"{key}_is_pu"] = columns.unit(key) == "pu"
    rows["closed"] = _states(columns, is_ties)
    rows["switchable"] = table.flags("switchable", words.YES_NO, default=True)
    rows["max_is_kva"] = is_kva = columns.unit("max_a").endswith("va")
    rating = columns.numbers("max_a")
    rows["max_a"] = rating.replace(0, np.nan) if is_kva else rating
    rows["tap"] = tap = columns.numbers("tap", 0.0)
    is_position = (tap != 0) & ~tap.between(0.5, 1.5) & (not columns.is_matpower)
    table.flag("tap", is_position.to_numpy(), "Give the ratio in per unit, or 0 for a line.")
    rows["shift_deg"] = columns.numbers("shift_deg", 0.0)
    rows["charging_kvar"] = columns.numbers("b_pu", 0.0)
    return rows.assign(branch_name=table.text("branch_name")) if "branch_name" in columns else rows


def _states(columns: Columns, is_ties: bool) -> np.ndarray:
    """Without a column for them, the ties are those under a caption or a title that says so."""
    if "closed" in columns:
        return columns.table.flags("closed", words.CLOSED)
    if "open" in columns:
        return ~columns.table.flags("open", words.YES_NO, default=False)
    width, closed = len(columns.texts), {}
    for at, row in columns.block.body.items():
        if caption := caption_of(row[:width]):
            is_ties = marks_ties(caption)
        closed[at] = not is_ties
    return np.array([closed[at] for at in columns.table.cells.index])
