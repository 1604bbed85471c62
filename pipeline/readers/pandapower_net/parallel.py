"""Merge elements that stay in parallel into one branch with the same terminal behaviour."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.network.dataset import TERMINAL_VARIABLES

_RATINGS = ("max_a", "from_max_a")
_ADDED = (*_RATINGS, "from_shunt_kva", "to_shunt_kva", "from_open_kva", "to_open_kva")
_ALIKE = ("z", "ratio", "y_from", "y_to", "from_max_kva", "to_max_kva")


def merge_parallel(branches: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge closed transformers, or fixed lines, between the same buses.

    Also returns the terminals of merged elements that differ.
    """
    table, tail, head = branches["table"], branches["from_node"], branches["to_node"]
    is_line = table == "line"
    stays = branches["closed"] & ((table == "trafo") | (is_line & ~branches["switchable"]))
    stays &= abs(branches["z"]) > 0
    # A fixed line is the same from both ends. Unequal phase shifts have no single equivalent.
    flipped = is_line & (tail > head)
    keys = pd.DataFrame(
        {
            "table": table,
            "tail": tail.mask(flipped, head),
            "head": head.mask(flipped, tail),
            "shift": branches["shift_deg"].round(9) % 360,
        }
    )[stays]
    keys = keys[keys.duplicated(keep=False)]
    terminals: list[tuple] = []
    for members in keys.groupby(list(keys)).groups.values():
        merged = _equivalent(group := branches.loc[members])
        if len(group.drop_duplicates(_ALIKE)) > 1:
            terminals += _terminals(group, merged)
        else:  # all reach their rating together
            y = 1 / group["z"].to_numpy()
            merged |= {key: group[key].iloc[0] / abs(y / y.sum())[0] for key in _RATINGS}
        for column, value in merged.items():
            branches.loc[members[0], column] = value
    rated = pd.DataFrame(terminals, columns=TERMINAL_VARIABLES).dropna()
    return branches.drop(keys.index[keys.duplicated()]), rated


def _equivalent(group: pd.DataFrame) -> dict[str, Any]:
    """Add the admittance matrices. Unequal taps leave a circulating current, kept as shunts."""
    y, ratios = 1 / group["z"].to_numpy(), group["ratio"].to_numpy()
    ratio = abs(y.sum() / (y / ratios).sum())
    series = ratio * (y / ratios).sum()
    merged = {column: group[column].sum(skipna=False) for column in _ADDED}
    merged["from_shunt_kva"] += 1000 * np.conj((y / ratios**2).sum() - series / ratio**2)
    merged["to_shunt_kva"] += 1000 * np.conj(y.sum() - series)
    first = group.iloc[0]
    ohm = complex(first["r_ohm"], first["x_ohm"]) * y[0] / series
    return merged | {
        "branch": f"{first['table']}:{'+'.join(group['index'].astype(str))}",
        "branch_name": " + ".join(filter(None, group["branch_name"])),
        "operated_at": " and ".join(group["operated_at"]),
        "r_ohm": ohm.real,
        "x_ohm": ohm.imag,
        "ratio": ratio,
        "switchable": group["switchable"].all(),
        "z": 1 / series,
    }


def _terminals(group: pd.DataFrame, merged: dict[str, Any]) -> list[tuple]:
    """Each quantity is a pair: its part per unit of the merged current, and of the to voltage."""
    found = []
    for member in group.to_dict("records"):
        behind_tap = merged["ratio"] / member["ratio"] * np.array([merged["z"], 1])
        at_to_end = np.array([0, 1])
        series = (behind_tap - at_to_end) / member["z"]
        into_from = (series + member["y_from"] * behind_tap) / member["ratio"]
        into_to = member["y_to"] * at_to_end - series
        for (share, admittance), end in ((into_from, "from"), (into_to, "to")):
            found.append((merged["branch"], share, 1000 * admittance, member[f"{end}_max_kva"]))
    return found
