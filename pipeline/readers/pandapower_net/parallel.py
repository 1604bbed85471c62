"""Merge elements that stay in parallel into one branch with the same terminal behaviour."""

import numpy as np
import pandas as pd

_ADDED = ("from_shunt_kva", "to_shunt_kva", "from_open_kva", "to_open_kva")


def merge_parallel(branches: pd.DataFrame) -> pd.DataFrame:
    """Name the branches, merging closed transformers, or fixed lines, between the same buses."""
    table, tail, head = branches["table"], branches["from_node"], branches["to_node"]
    branches = branches.assign(branch=table + ":" + branches["index"].astype(str))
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
    for members in keys.groupby(list(keys)).groups.values():
        for column, value in _equivalent(branches.loc[members]).items():
            branches.loc[members[0], column] = value
    return branches.drop(keys.index[keys.duplicated()])


def _equivalent(group: pd.DataFrame) -> dict[str, object]:
    """Add the admittance matrices. Unequal taps leave a circulating current, kept as shunts."""
    y, ratios = 1 / group["z"].to_numpy(), group["ratio"].to_numpy()
    ratio = abs(y.sum() / (y / ratios).sum())
    series = ratio * (y / ratios).sum()
    merged = {column: group[column].sum(skipna=False) for column in _ADDED}
    merged["from_shunt_kva"] += 1000 * np.conj((y / ratios**2).sum() - series / ratio**2)
    merged["to_shunt_kva"] += 1000 * np.conj(y.sum() - series)
    first = group.iloc[0]
    ohm = complex(first["r_ohm"], first["x_ohm"]) * y[0] / series
    # The group is at its limit when its first member is.
    shares = abs(y / y.sum())
    return merged | {
        "branch": f"{first['table']}:{'+'.join(group['index'].astype(str))}",
        "r_ohm": ohm.real,
        "x_ohm": ohm.imag,
        "ratio": ratio,
        "switchable": group["switchable"].all(),
        "max_a": (group["max_a"] / shares).min(),
        "from_max_a": (group["from_max_a"] / shares).min(),
    }
