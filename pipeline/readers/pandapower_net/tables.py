"""The tables of a net that are read, and which of their rows take part."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

WINDINGS = ("hv", "mv", "lv")
LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
GENERATORS = ("sgen", "asymmetric_sgen", "storage", "gen")
BUS_COLUMNS = {
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys((*LOADS, *GENERATORS, "shunt", "ext_grid", "switch"), ("bus",)),
}
SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}


def active(net: pandapowerNet, table: str) -> pd.DataFrame:
    """The elements that are in service, at buses that are. Of three windings, one is enough."""
    rows = net[table].sort_index()
    live = rows[list(BUS_COLUMNS.get(table, ()))].isin(net.bus.index[in_service(net.bus)])
    return rows[in_service(rows) & (live.any(axis=1) if table == "trafo3w" else live.all(axis=1))]


def generators(net: pandapowerNet, slack: bool) -> pd.DataFrame:
    rows = active(net, "gen")
    return rows[rows["slack"].astype(bool) == slack]


def in_service(rows: pd.DataFrame) -> pd.Series:
    return optional(rows, "in_service", 1.0).astype(bool)


def optional(rows: pd.DataFrame, column: str, default: float = np.nan) -> pd.Series:
    """A column as numbers, with the default where the column or a value is absent."""
    return rows.reindex(columns=[column])[column].astype(float).fillna(default)


def option(net: pandapowerNet, key: str, default: Any) -> Any:
    """One of the net's own settings for `runpp`."""
    return net.get("user_pf_options", {}).get(key, default)


def with_inner_buses(net: pandapowerNet) -> pandapowerNet:
    """A copy with a bus inside each trafo3w and xward, whose index is in their `inner_bus`.

    Every bus gains `node`, its id, and `is_internal`.
    """
    net = copy.copy(net)
    net.bus = net.bus.assign(node=net.bus.index.astype(str), is_internal=False)
    for table in ("trafo3w", "xward"):
        rows = active(net, table)
        indices = max(net.bus.index, default=0) + 1 + np.arange(len(rows))
        net[table] = rows.assign(inner_bus=indices)
        if len(rows):
            inner = {
                "node": f"{table}:" + rows.index.astype(str),
                "name": rows["name"].to_numpy(),
                "vn_kv": net.bus["vn_kv"][rows[BUS_COLUMNS[table][0]]].to_numpy(),
                "in_service": True,
                "is_internal": True,
            }
            net.bus = pd.concat([net.bus, pd.DataFrame(inner, indices)])
    return net
