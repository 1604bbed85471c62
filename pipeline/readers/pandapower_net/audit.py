"""What a net holds that cannot be modelled, is broken, or is left unread."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.network.checks import describe_each, listing

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    **dict.fromkeys(("load", "sgen", "storage", "shunt", "gen", "ext_grid", "switch"), ("bus",)),
}
SWITCHED_TABLE = {"l": "line", "t": "trafo", "b": "bus"}
_POWER = ("p_mw", "q_mvar", "scaling")
_FINITE = {
    **dict.fromkeys(("load", "sgen", "storage"), _POWER),
    "shunt": ("p_mw", "q_mvar", "step"),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "length_km", "parallel"),
    "trafo": (
        "sn_mva",
        "vn_hv_kv",
        "vn_lv_kv",
        "vk_percent",
        "vkr_percent",
        "pfe_kw",
        "i0_percent",
        "shift_degree",
        "parallel",
    ),
}
_POSITIVE = ("parallel", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent")
_READ_OPTIONS = (
    "trafo_model",
    "voltage_depend_loads",
    "consider_line_temperature",
    "switch_rx_ratio",
    "neglect_open_switch_branches",
)
# Tables with an in_service column that pandapower.runpp does not solve either.
_NOT_ELEMENTS = ("controller", "protection")


def active(net: pandapowerNet, table: str) -> pd.DataFrame:
    """The elements that are in service, at buses that are."""
    rows = net[table].sort_index()
    buses = rows[list(BUS_COLUMNS.get(table, ()))]
    return rows[in_service(rows) & buses.isin(net.bus.index[in_service(net.bus)]).all(axis=1)]


def in_service(rows: pd.DataFrame) -> pd.Series:
    return optional(rows, "in_service", 1.0).astype(bool)


def optional(rows: pd.DataFrame, column: str, default: float = np.nan) -> pd.Series:
    """A column as numbers, with the default where the column or a value is absent."""
    return rows.reindex(columns=[column])[column].astype(float).fillna(default)


def option(net: pandapowerNet, key: str, default: Any) -> Any:
    """One of the net's own settings for `runpp`."""
    return net.get("user_pf_options", {}).get(key, default)


def unmodelled(net: pandapowerNet, origin: str) -> list[str]:
    faults = []

    def reject(table: str, where: pd.Series, cause: str) -> None:
        if where.any():
            faults.append(f"{origin}, {table} {listing(where.index[where])}: {cause}")

    for table, rows in net.items():
        is_element = isinstance(rows, pd.DataFrame) and "in_service" in rows
        if is_element and table not in ("bus", *BUS_COLUMNS, *_NOT_ELEMENTS):
            reject(
                table,
                in_service(rows),
                "this kind of element is not modelled. Take it out of service, or replace it "
                "with lines, two-winding transformers, loads or static generators.",
            )
    reject(
        "gen",
        ~active(net, "gen")["slack"].astype(bool),
        "a generator that holds its voltage is not modelled. "
        "Use pandapower.toolbox.replace_gen_by_sgen, or make it a slack.",
    )
    faults += [
        f"{origin}, user_pf_options: {key}={option(net, key, None)!r} is not modelled. Remove it."
        for key, matters in _unmodelled_options(net).items()
        if matters and option(net, key, False)
    ]
    reject(
        "shunt",
        optional(active(net, "shunt"), "step_dependency_table", 0) != 0,
        "a step table is not modelled. Give p_mw and q_mvar for one step instead.",
    )
    return faults


def _unmodelled_options(net: pandapowerNet) -> dict[str, bool]:
    """Whether each would change the answer on this net, if it is set."""
    sgens = active(net, "sgen")

    def is_clipped(column: str) -> bool:
        value, low, high = (optional(sgens, prefix + column) for prefix in ("", "min_", "max_"))
        return bool(((value < low) | (value > high)).any())

    has_curves = bool(optional(sgens, "reactive_capability_curve", 0).any())
    return {
        "tdpf": True,
        "distributed_slack": len(active(net, "ext_grid")) + len(active(net, "gen")) > 1,
        "trafo_loading": option(net, "trafo_loading", "") == "power" and len(net.trafo) > 0,
        "run_control": bool(in_service(net.controller).any()),
        "enforce_p_lims": is_clipped("p_mw"),
        "enforce_q_lims": is_clipped("q_mvar") or has_curves,
    }


def broken_references(net: pandapowerNet, origin: str) -> list[str]:
    faults = []
    for table in ("bus", *BUS_COLUMNS):
        rows = net[table]
        faults += _each(origin, table, rows, rows.index.duplicated(), "duplicate index. Renumber.")
        for column in BUS_COLUMNS.get(table, ()):
            unknown = ~rows[column].isin(net.bus.index)
            fault = f"{column} {{{column}}} is an unknown bus. Correct it or add the bus."
            faults += _each(origin, table, rows, unknown, fault)
    for kind, table in SWITCHED_TABLE.items():
        switches = net.switch[net.switch["et"] == kind]
        elements = net[table][~net[table].index.duplicated()]
        attached = switches["element"].isin(elements.index).to_numpy()
        if table != "bus":
            ends = elements[list(BUS_COLUMNS[table])].reindex(switches["element"]).to_numpy()
            attached = (ends == switches[["bus"]].to_numpy()).any(1)
        fault = f"there is no {table} {{element}} at bus {{bus}}. Correct or drop the switch."
        faults += _each(origin, "switch", switches, ~attached, fault)
    return faults


def bad_values(net: pandapowerNet, origin: str) -> tuple[pandapowerNet, list[str]]:
    """Faults that a conversion would hide, and a copy of the net on which other checks can run."""
    net, faults = copy.copy(net), []
    for table, columns in _FINITE.items():
        net[table] = net[table].copy()
        rows = net[table] if table == "line" and net.switch.empty else active(net, table)
        for column in columns:
            values, positive = optional(rows, column), column in _POSITIVE
            bad = ~np.isfinite(values) | (positive & (values <= 0))
            fault = f"{column} is {{{column}}}. Give a number{' above zero' * positive}."
            faults += _each(origin, table, rows, bad, fault)
            stand_in = np.nan_to_num(values[~bad].median(), nan=positive)
            net[table].loc[rows.index[bad], column] = np.ceil(stand_in) if positive else stand_in
    grids = active(net, "ext_grid")
    conflicting = grids.duplicated("bus") & ~grids.duplicated(["bus", "vm_pu", "va_degree"])
    fault = "another ext_grid holds bus {bus} at another voltage. Keep one."
    return net, faults + _each(origin, "ext_grid", grids, conflicting, fault)


def unread(net: pandapowerNet) -> list[str]:
    notes = []
    idle = {table: len(net[table]) - len(active(net, table)) for table in ("bus", *BUS_COLUMNS)}
    if net.switch.empty:
        del idle["line"]
    if counts := [
        f"{count} {table}" for table, count in idle.items() if count and table != "switch"
    ]:
        notes.append(f"Out of service, and left so: {', '.join(counts)}.")
    if in_service(net.controller).any():
        notes.append("Controllers are not run: taps and set points stay as they are.")
    limits = pd.concat([optional(net[table], "max_loading_percent") for table in ("line", "trafo")])
    if not limits.dropna().isin([0, 100]).all():
        notes.append("The run's limits.max_loading replaces max_loading_percent.")
    if options := sorted(set(net.get("user_pf_options", ())) & set(_READ_OPTIONS)):
        notes.append(f"These user_pf_options are followed: {listing(options)}.")
    return notes


def _each(
    origin: str, table: str, rows: pd.DataFrame, where: pd.Series | np.ndarray, fault: str
) -> list[str]:
    """A fault for each marked row; the text may name the row's columns in braces."""
    return describe_each(
        np.asarray(where),
        lambda at: f"{origin}, {table} {rows.index[at]}: {fault.format_map(rows.iloc[at])}",
    )
