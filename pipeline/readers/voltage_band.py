"""Voltage limits from formats that fill them in for every bus, whether or not anyone chose them."""

import numpy as np
import pandas as pd

from pipeline.network.checks import listing


def leave_general_band_to_run(nodes: pd.DataFrame) -> list[str]:
    """Keep only the limits that single a bus out, and say what was left to the run.

    A limit that most buses share is the file's general band. Kept on every node, it would leave
    `limits.v_min` and `limits.v_max` without effect. A source's voltage is set, not limited.
    """
    general, notes = [], []
    pinned = (nodes["v_min_pu"] == nodes["v_max_pu"]) & ~nodes["is_source"]
    if pinned.any():
        buses = listing(nodes["node"][pinned])
        notes.append(f"Equal voltage limits cannot be met, so the run's apply at bus {buses}.")
    for limit, unlimited in (("v_min", 0.0), ("v_max", 2.0)):
        column = f"{limit}_pu"
        # pandapower writes 0 and 2 where no limit was given.
        limits = nodes[column].mask(
            nodes["is_source"] | pinned | nodes[column].isin([0, unlimited])
        )
        counts = limits.value_counts()
        if 2 * counts.max() > (~nodes["is_source"]).sum():
            general.append(f"limits.{limit}={counts.idxmax():g}")
            limits = limits.replace(counts.idxmax(), np.nan)
        nodes[column] = limits
    if general:
        notes.append(
            f"The run's voltage limits replace the file's general band ({' '.join(general)})."
        )
    if own := nodes[["v_min_pu", "v_max_pu"]].notna().any(axis=1).sum():
        notes.append(f"Buses that keep their own voltage limits: {own}.")
    return notes
