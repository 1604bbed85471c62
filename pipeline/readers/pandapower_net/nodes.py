"""Buses, with all that is connected to them summed."""

import json
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.network.checks import listing
from pipeline.network.dataset import OWN_SHARES
from pipeline.readers.pandapower_net import names
from pipeline.readers.pandapower_net.tables import (
    GENERATORS,
    LOADS,
    active,
    generators,
    option,
    optional,
    with_inner_buses,
)
from pipeline.readers.voltage_band import leave_general_band_to_run


def read(net: pandapowerNet) -> tuple[pd.DataFrame, list[str]]:
    """The node table and its notes. A node's id is its bus's index."""
    net = with_inner_buses(net)
    bus = active(net, "bus")

    def at_buses(table: str, kva: pd.Series) -> np.ndarray:
        return kva.groupby(net[table]["bus"]).sum().reindex(bus.index, fill_value=0).to_numpy()

    def total(tables: Iterable[str], kva: Callable[[pandapowerNet, str], pd.Series]) -> np.ndarray:
        return np.sum([at_buses(table, kva(net, table)) for table in tables], axis=0)

    own_shares = {key: at_buses("load", kva) for key, kva in shares(net).items()}
    load, generation = total(LOADS, power), total(GENERATORS, power)
    shunt = total(("shunt", "ward", "xward"), _admittance)
    sources = _sources(net)
    holders = _holders(net).drop(sources.index, errors="ignore")
    set_points = pd.concat([sources["vm_pu"], holders["vm_pu"]])
    x, y = np.array([point(geo) for geo in bus["geo"]]).reshape(-1, 2).T
    nodes = pd.DataFrame(
        {
            "node": bus["node"],
            "node_name": names.own(bus),
            "is_internal": bus["is_internal"],
            "is_source": bus.index.isin(sources.index),
            "base_kv": bus["vn_kv"],
            "v_set_pu": set_points.reindex(bus.index, fill_value=1.0),
            "v_set_deg": sources["va_degree"].reindex(bus.index, fill_value=0.0),
            "holds_voltage": bus.index.isin(holders.index),
            "gen_min_kvar": 1000 * holders["min_q_mvar"],
            "gen_max_kvar": 1000 * holders["max_q_mvar"],
            "p_kw": load.real,
            "q_kvar": load.imag,
            "gen_kw": generation.real,
            "gen_kvar": generation.imag,
            "shunt_kw": shunt.real,
            "shunt_kvar": -shunt.imag,
            "v_min_pu": optional(bus, "min_vm_pu"),
            "v_max_pu": optional(bus, "max_vm_pu"),
            "x": x,
            "y": y,
        },
        bus.index,
    )
    outer = nodes[~nodes["is_internal"]].copy()
    notes = leave_general_band_to_run(outer)
    nodes[["v_min_pu", "v_max_pu"]] = outer[["v_min_pu", "v_max_pu"]]
    if others := [table for table in LOADS if table != "load" and len(active(net, table))]:
        notes.append(f"Read as balanced load, which follows load_model: {listing(others)}.")
    if own_shares := {key: kva.astype(complex) for key, kva in own_shares.items() if kva.any()}:
        notes.append("Loads keep their own voltage-dependent shares; the rest follows load_model.")
    return nodes.assign(**own_shares), notes


def point(geo: object) -> tuple[float, float]:
    """The coordinates of a GeoJSON point; NaN for anything else."""
    try:
        x, y, *_ = json.loads(str(geo))["coordinates"]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return np.nan, np.nan


def shares(net: pandapowerNet) -> dict[str, pd.Series]:
    """The kVA of each load that has constant impedance, and constant current."""
    loads = active(net, "load")
    return {
        key: _kva(loads, _share(loads, kind, "p"), _share(loads, kind, "q"))
        for key, kind in zip(OWN_SHARES, "zi", strict=True)
        if option(net, "voltage_depend_loads", True)
    }


def power(net: pandapowerNet, table: str) -> pd.Series:
    """The kVA that each of a table's loads draws, or each of its generators gives."""
    rows = active(net, table)
    match table:
        case "asymmetric_load" | "asymmetric_sgen":
            p = sum(optional(rows, f"p_{phase}_mw") for phase in "abc")
            q = sum(optional(rows, f"q_{phase}_mvar") for phase in "abc")
            return _kva(rows.assign(p_mw=p, q_mvar=q))
        case "motor":
            p = optional(rows, "pn_mech_mw") * rows["loading_percent"] / rows["efficiency_percent"]
            return _kva(
                rows.assign(p_mw=p, q_mvar=p * np.tan(np.arccos(optional(rows, "cos_phi"))))
            )
        case "ward" | "xward":
            return 1000 * (optional(rows, "ps_mw") + 1j * optional(rows, "qs_mvar"))
        case "gen":
            return _kva(generators(net, slack=False).assign(q_mvar=0.0))
    return -_kva(rows) if table == "storage" else _kva(rows)


def _admittance(net: pandapowerNet, table: str) -> pd.Series:
    """The kVA that each shunt or ward draws at its bus's nominal voltage."""
    rows = active(net, table)
    if table != "shunt":
        return 1000 * (optional(rows, "pz_mw") + 1j * optional(rows, "qz_mvar"))
    to_bus_kv = (rows["bus"].map(net.bus["vn_kv"]) / optional(rows, "vn_kv")).fillna(1) ** 2
    return _kva(rows) * rows["step"] * to_bus_kv


def _share(loads: pd.DataFrame, kind: str, part: str) -> pd.Series:
    """Up to pandapower 3.1.2, P and Q have one share."""
    own = optional(loads, f"const_{kind}_{part}_percent", 0)
    return own.where(own != 0, optional(loads, f"const_{kind}_percent", 0)) / 100


def _kva(
    rows: pd.DataFrame, p_share: pd.Series | float = 1, q_share: pd.Series | float = 1
) -> pd.Series:
    mva = optional(rows, "p_mw") * p_share + 1j * optional(rows, "q_mvar") * q_share
    return 1000 * mva * optional(rows, "scaling", 1.0)


def _sources(net: pandapowerNet) -> pd.DataFrame:
    """The set points of external grids and slack generators, by bus."""
    slack = generators(net, slack=True).assign(va_degree=0.0)
    grids = active(net, "ext_grid")
    columns = ["bus", "vm_pu", "va_degree"]
    sources = pd.DataFrame(
        np.vstack([grids[columns], slack[columns]]), columns=columns, dtype=float
    )
    return sources.astype({"bus": int}).drop_duplicates("bus").set_index("bus")


def _holders(net: pandapowerNet) -> pd.DataFrame:
    """The set points and reactive limits of other generators and of extended wards, by bus."""
    wards = net.xward[["inner_bus", "vm_pu"]].rename(columns={"inner_bus": "bus"})
    limits = ["min_q_mvar", "max_q_mvar"]
    rows = pd.concat([generators(net, slack=False), wards], ignore_index=True)
    rows = rows.reindex(columns=["bus", "vm_pu", *limits]).astype(float).astype({"bus": int})
    is_unlimited = rows[limits].isna().groupby(rows["bus"]).any()
    by_bus = rows.groupby("bus")
    return by_bus[limits].sum().mask(is_unlimited).assign(vm_pu=by_bus["vm_pu"].first())
