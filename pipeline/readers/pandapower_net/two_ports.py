"""The electrical parameters of every kind of branch.

Each is a ratio, then a π section of `z`, `y_from` and `y_to` in per unit on 1 MVA.
"""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch as column

from pipeline.readers.pandapower_net.tables import WINDINGS, option, optional

# The defaults of pandapower.runpp.
SWITCH_R_TO_X = 2.0
ALPHA = 4.03e-3  # per kelvin


def lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    base_ohm = _base_ohm(net, rows["from_bus"])
    ohm_per_km = optional(rows, "r_ohm_per_km") * _warming(net, rows) + 1j * optional(
        rows, "x_ohm_per_km"
    )
    siemens_per_km = 1e-6 * optional(rows, "g_us_per_km", 0)
    siemens_per_km = siemens_per_km + 2e-9j * np.pi * net.f_hz * optional(rows, "c_nf_per_km")
    length, parallel = optional(rows, "length_km"), optional(rows, "parallel")
    half = siemens_per_km * length * parallel * base_ohm / 2
    amperes = 1000 * optional(rows, "max_i_ka") * optional(rows, "df", 1) * parallel
    z = ohm_per_km * length / parallel / base_ohm
    return _table(rows["from_bus"], rows["to_bus"], z=z, y_from=half, y_to=half, max_a=amperes)


def bus_switches(net: pp.pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    angle = option(net, "switch_rx_ratio", SWITCH_R_TO_X) + 1j
    z = optional(rows, "z_ohm", 0) * angle / abs(angle) / _base_ohm(net, rows["bus"])
    return _table(rows["bus"], rows["element"], z=z, max_a=switch_amperes(rows))


def impedances(rows: pd.DataFrame) -> pd.DataFrame:
    mva = optional(rows, "sn_mva")
    y_from, y_to = (
        mva * (optional(rows, f"g{end}_pu", 0) + 1j * optional(rows, f"b{end}_pu", 0))
        for end in "ft"
    )
    z = (optional(rows, "rft_pu") + 1j * optional(rows, "xft_pu")) / mva
    return _table(rows["from_bus"], rows["to_bus"], z=z, y_from=y_from, y_to=y_to)


def ward_impedances(net: pp.pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    ohm = optional(rows, "r_ohm") + 1j * optional(rows, "x_ohm")
    return _table(rows["bus"], rows["inner_bus"], z=ohm / _base_ohm(net, rows["bus"]))


def transformers(net: pp.pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    if rows.empty:
        return _table(rows["hv_bus"], rows["lv_bus"])
    kva = 1000 * rows["sn_mva"] * rows["parallel"] * optional(rows, "df", 1)
    return _table(
        rows["hv_bus"],
        rows["lv_bus"],
        **_worked_out(net, "trafo", rows),
        from_max_a=kva / (np.sqrt(3) * rows["vn_hv_kv"]),
        max_a=kva / (np.sqrt(3) * rows["vn_lv_kv"]),
    )


def windings(net: pp.pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    """The star equivalent of three-winding transformers. A winding is rated at its outer end."""
    if rows.empty:
        return _table(rows["hv_bus"], rows["lv_bus"])
    if "loss_side" not in rows:
        rows = rows.assign(loss_side=option(net, "trafo3w_losses", "hv").lower())
    parameters, star, tables = _worked_out(net, "trafo3w", rows), rows["inner_bus"], []
    for at, side in enumerate(WINDINGS):
        kva = 1000 * rows[f"sn_{side}_mva"]
        bus, amperes = rows[f"{side}_bus"], kva / (np.sqrt(3) * rows[f"vn_{side}_kv"])
        own = {key: values.reshape(3, -1)[at] for key, values in parameters.items()}
        table = (
            _table(bus, star, **own, from_max_a=amperes)
            if side == "hv"
            else _table(star, bus, **own, from_max_a=np.inf, max_a=amperes)
        )
        tables.append(table.assign(suffix=f":{side}"))
    return pd.concat(tables).sort_index(kind="stable")


def in_engineering_units(net: pp.pandapowerNet, ports: pd.DataFrame) -> pd.DataFrame:
    """Add the dataset's variables. `from_cut` and `to_cut` say which ends part while open."""
    z, y_from, y_to = (ports[key].to_numpy(complex) for key in ("z", "y_from", "y_to"))
    from_cut, to_cut = ports["from_cut"].to_numpy(bool), ports["to_cut"].to_numpy(bool)
    with np.errstate(all="ignore"):
        ohm = z * _base_ohm(net, ports["to_node"]).to_numpy()
        from_kva = 1000 / ports["ratio"].to_numpy() ** 2
        # The end that stays connected also feeds the far shunt, through the impedance.
        from_open = np.where(from_cut, 0, y_from + y_to / (1 + z * y_to))
        to_open = np.where(to_cut, 0, y_to + y_from / (1 + z * y_from))
        from_kv, to_kv = (ports[end].map(_usable_kv(net)) for end in ("from_node", "to_node"))
        to_max_kva = np.sqrt(3) * to_kv * ports["max_a"]
        return ports.assign(
            to_max_kva=to_max_kva,
            from_max_kva=(np.sqrt(3) * from_kv * ports["from_max_a"]).fillna(to_max_kva),
            r_ohm=ohm.real,
            x_ohm=ohm.imag,
            from_shunt_kva=from_kva * y_from.conj(),
            to_shunt_kva=1000 * y_to.conj(),
            from_open_kva=from_kva * from_open.conj(),
            to_open_kva=1000 * to_open.conj(),
        )


def switch_amperes(switches: pd.DataFrame) -> pd.Series:
    return 1000 * optional(switches, "in_ka").replace(0, np.nan)


def _worked_out(net: pp.pandapowerNet, table: str, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """pandapower does transformers itself, so that every kind of tap changer is read its way."""
    alone = copy.deepcopy(_empty_net())
    alone.bus, alone[table] = net.bus.assign(vn_kv=_usable_kv(net), in_service=True), rows.copy()
    alone.update({key: net[key] for key in net if "characteristic" in key})
    pp.create_ext_grid(alone, rows["hv_bus"].iloc[0])
    model = option(net, "trafo_model", "t")
    case = to_ppc(alone, trafo_model=model, check_connectivity=False, init="flat", mode="pf")
    ppc = case["branch"].real.T
    shunt = case.get("branch_g", 0) + 1j * ppc[column.BR_B]
    asymmetry = case.get("branch_g_asym", 0) + 1j * case.get("branch_b_asym", 0)
    return {
        "z": ppc[column.BR_R] + 1j * ppc[column.BR_X],
        "y_from": shunt / 2,
        "y_to": (shunt + asymmetry) / 2,
        "ratio": ppc[column.TAP],
        "shift_deg": ppc[column.SHIFT],
    }


@cache
def _empty_net() -> pp.pandapowerNet:
    """Making one takes far longer than copying it."""
    return pp.create_empty_network(sn_mva=1.0, add_stdtypes=False)


def _warming(net: pp.pandapowerNet, lines: pd.DataFrame) -> pd.Series | float:
    """The factor on the resistance at 20 °C."""
    if not option(net, "consider_line_temperature", False):
        return 1.0
    alpha = optional(lines, "alpha", 0 if "alpha" in lines else ALPHA)
    return 1 + alpha * (optional(lines, "temperature_degree_celsius", 20) - 20)


def _table(from_bus: pd.Series, to_bus: pd.Series, **given: object) -> pd.DataFrame:
    neutral = {"z": 0j, "y_from": 0j, "y_to": 0j, "ratio": 1.0, "shift_deg": 0.0}
    unrated = {"max_a": np.nan, "from_max_a": np.nan}
    ends = {"from_node": from_bus.astype(int), "to_node": to_bus.astype(int)}
    return pd.DataFrame(ends | neutral | unrated | {"suffix": ""} | given)


def _base_ohm(net: pp.pandapowerNet, buses: pd.Series) -> pd.Series:
    return buses.map(_usable_kv(net)) ** 2


def _usable_kv(net: pp.pandapowerNet) -> pd.Series:
    """A bad bus voltage is reported once, at its bus, and not again at each branch."""
    kv = optional(net.bus, "vn_kv")
    return kv.where(kv > 0, 1.0)
