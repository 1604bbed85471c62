"""Buses, with all that is connected to them summed."""

import json

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.network.dataset import OWN_SHARES
from pipeline.readers.pandapower_net.audit import active, option, optional
from pipeline.readers.voltage_band import leave_general_band_to_run


def read(net: pandapowerNet) -> tuple[pd.DataFrame, list[str]]:
    """The node table and its notes. A node's id is its bus's index."""
    bus = active(net, "bus")

    def at_buses(table: str, kva: pd.Series) -> np.ndarray:
        return kva.groupby(net[table]["bus"]).sum().reindex(bus.index, fill_value=0).to_numpy()

    loads, shunts = active(net, "load"), active(net, "shunt")
    load = at_buses("load", _kva(loads))
    own_shares = {
        key: at_buses("load", _kva(loads, _share(loads, kind, "p"), _share(loads, kind, "q")))
        for key, kind in zip(OWN_SHARES, "zi", strict=True)
        if option(net, "voltage_depend_loads", True)
    }
    generation = at_buses("sgen", _kva(active(net, "sgen")))
    generation = generation - at_buses("storage", _kva(active(net, "storage")))
    to_bus_kv = (shunts["bus"].map(bus["vn_kv"]) / optional(shunts, "vn_kv")).fillna(1) ** 2
    shunt = at_buses("shunt", _kva(shunts) * shunts["step"] * to_bus_kv)

    sources = _sources(net)
    x, y = np.array([_point(geo) for geo in bus["geo"]]).reshape(-1, 2).T
    nodes = pd.DataFrame(
        {
            "node": bus.index,
            "is_source": bus.index.isin(sources.index),
            "base_kv": bus["vn_kv"],
            "v_set_pu": sources["vm_pu"].reindex(bus.index, fill_value=1.0),
            "v_set_deg": sources["va_degree"].reindex(bus.index, fill_value=0.0),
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
    notes = leave_general_band_to_run(nodes)
    if own_shares := {key: kva.astype(complex) for key, kva in own_shares.items() if kva.any()}:
        notes.append("Loads keep their own voltage-dependent shares; the rest follows load_model.")
    return nodes.assign(**own_shares), notes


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
    generators = active(net, "gen")
    slack = generators[generators["slack"].astype(bool)].assign(va_degree=0.0)
    grids = active(net, "ext_grid")
    columns = ["bus", "vm_pu", "va_degree"]
    sources = pd.DataFrame(
        np.vstack([grids[columns], slack[columns]]), columns=columns, dtype=float
    )
    return sources.astype({"bus": int}).drop_duplicates("bus").set_index("bus")


def _point(geo: object) -> tuple[float, float]:
    """The coordinates of a GeoJSON point; NaN for anything else."""
    try:
        x, y, *_ = json.loads(str(geo))["coordinates"]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return np.nan, np.nan
