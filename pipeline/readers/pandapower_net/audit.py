"""What a net holds that cannot be modelled, is broken, or is left unread."""

import copy
from numbers import Real

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.network.checks import describe_each, listing
from pipeline.readers.pandapower_net.tables import (
    BUS_COLUMNS,
    SWITCHED_TABLE,
    WINDINGS,
    active,
    generators,
    in_service,
    option,
    optional,
)

_POWER = ("p_mw", "q_mvar", "scaling")
_PHASES = tuple(column for phase in "abc" for column in (f"p_{phase}_mw", f"q_{phase}_mvar"))
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_WINDING_SIZES = tuple(
    column
    for side in WINDINGS
    for column in (f"sn_{side}_mva", f"vn_{side}_kv", f"vk_{side}_percent")
)
_FINITE = {
    **dict.fromkeys(("load", "sgen", "storage"), _POWER),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*_PHASES, "scaling")),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi", "scaling"),
    "ward": _WARD,
    "xward": (*_WARD, "r_ohm", "x_ohm", "vm_pu"),
    "impedance": ("rft_pu", "xft_pu", "sn_mva"),
    "trafo3w": (
        *_WINDING_SIZES,
        *(f"vkr_{side}_percent" for side in WINDINGS),
        *("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"),
    ),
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
_POSITIVE = (
    *("parallel", "sn_mva", "vk_percent", "vm_pu", "efficiency_percent", "cos_phi"),
    *_WINDING_SIZES,
)
_READ_OPTIONS = (
    "trafo_model",
    "trafo3w_losses",
    "voltage_depend_loads",
    "consider_line_temperature",
    "switch_rx_ratio",
    "neglect_open_switch_branches",
)
# Tables with an in_service column that pandapower.runpp does not solve either.
_NOT_ELEMENTS = ("controller", "protection")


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
                "with lines, transformers, loads or generators.",
            )
    impedances = active(net, "impedance")
    forth, back = (
        optional(impedances, f"r{way}_pu", 0) + 1j * optional(impedances, f"x{way}_pu", 0)
        for way in ("ft", "tf")
    )
    reject(
        "impedance",
        abs(forth - back) > 1e-9 * abs(forth),
        "an impedance that differs by direction is not modelled. "
        "Make rtf_pu and xtf_pu equal to rft_pu and xft_pu.",
    )
    reject(
        "motor",
        optional(active(net, "motor"), "cos_phi") > 1,
        "cos_phi is above 1. Give a power factor, such as 0.85.",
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
    sgens, gens, stars = active(net, "sgen"), generators(net, slack=False), active(net, "trafo3w")

    def is_clipped(rows: pd.DataFrame, column: str) -> bool:
        value, low, high = (optional(rows, prefix + column) for prefix in ("", "min_", "max_"))
        return bool(((value < low) | (value > high)).any())

    def has(column: str, *tables: pd.DataFrame) -> bool:
        return any(optional(rows, column, 0).any() for rows in tables)

    has_limits = any(np.isfinite(optional(gens, f"{end}_q_mvar")).any() for end in ("min", "max"))
    has_curves = has("reactive_capability_curve", sgens, gens)
    sources = len(active(net, "ext_grid")) + len(generators(net, slack=True))
    transformers = len(net.trafo) + len(stars)
    return {
        "tdpf": True,
        "distributed_slack": sources > 1 or has("slack_weight", gens, active(net, "xward")),
        "trafo_loading": option(net, "trafo_loading", "") == "power" and transformers > 0,
        "trafo3w_losses": str(option(net, "trafo3w_losses", "")).lower() == "star"
        and (has("pfe_kw", stars) or has("i0_percent", stars)),
        "run_control": bool(in_service(net.controller).any()),
        "enforce_p_lims": is_clipped(sgens, "p_mw") or is_clipped(gens, "p_mw"),
        "enforce_q_lims": is_clipped(sgens, "q_mvar") or has_limits or has_curves,
    }


def broken_references(net: pandapowerNet, origin: str) -> list[str]:
    faults = []
    for table in ("bus", *BUS_COLUMNS):
        rows = net[table]
        faults += _each(origin, table, rows, rows.index.duplicated(), "duplicate index. Renumber.")
        for column in BUS_COLUMNS.get(table, ()):
            unknown = in_service(rows) & ~rows[column].isin(net.bus.index)
            fault = f"{column} {{{column}}} is an unknown bus. Correct it or add the bus."
            faults += _each(origin, table, rows, unknown, fault)
    for kind, table in SWITCHED_TABLE.items():
        if table == "trafo3w" and net.trafo3w.empty:
            continue  # left behind, such switches act on nothing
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
        rows = generators(net, slack=False) if table == "gen" else rows
        for column in columns:
            values, positive = optional(rows, column), column in _POSITIVE
            bad = ~np.isfinite(values) | (positive & (values <= 0))
            fault = f"{column} is {{{column}}}. Give a number{' above zero' * positive}."
            faults += _each(origin, table, rows, bad, fault)
            stand_in = np.nan_to_num(values[~bad].median(), nan=positive)
            net[table].loc[rows.index[bad], column] = np.ceil(stand_in) if positive else stand_in
    for table, side in (("trafo", ""), *(("trafo3w", f"_{side}") for side in WINDINGS)):
        rows, part, whole = active(net, table), f"vkr{side}_percent", f"vk{side}_percent"
        bad = optional(rows, part) > optional(rows, whole)
        fault = f"{part} is {{{part}}}, above {whole}, of which it is a part. Correct one."
        faults += _each(origin, table, rows, bad, fault)
        net[table].loc[rows.index[bad], part] = 0.0
    if not (isinstance(net.f_hz, Real) and np.isfinite(float(net.f_hz))):
        faults.append(f"{origin}: f_hz is {net.f_hz!r}. Give the frequency, such as 50.")
        net.f_hz = 50.0
    for table, rows, set_point in (
        ("ext_grid", active(net, "ext_grid"), ["vm_pu", "va_degree"]),
        ("gen", generators(net, slack=False), ["vm_pu"]),
    ):
        conflicting = rows.duplicated("bus") & ~rows.round(9).duplicated(["bus", *set_point])
        fault = f"another {table} holds bus {{bus}} at another voltage. Give both the same."
        faults += _each(origin, table, rows, conflicting, fault)
    return net, faults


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
    rated = ("line", "trafo", "trafo3w")
    limits = pd.concat([optional(net[table], "max_loading_percent") for table in rated])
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
