"""The network that a layout of tables describes."""

import pandas as pd

from pipeline.network.checks import InputFaults, listing, refuse
from pipeline.network.dataset import Network, branch_ends, make_network
from pipeline.readers.aside import checked
from pipeline.readers.given import Given, column_setting
from pipeline.readers.matpower import conventions
from pipeline.readers.tables import needs, nodes
from pipeline.readers.tables.branches import branch_rows, in_ohms
from pipeline.readers.tables.columns import Columns
from pipeline.readers.tables.headings import Rank, split_unit
from pipeline.readers.tables.layout import Layout
from pipeline.readers.tables.switches import Switches
from pipeline.readers.tables.vocabulary import AT_A_NODE
from pipeline.readers.voltage_band import leave_general_band_to_run

SAME_LEVEL = 0.05  # two nominal voltages lie further apart


def build(name: str, layout: Layout, given: Given) -> tuple[Network, list[Switches]]:
    of_nodes = [Columns(block, given, layout.is_plain) for block in layout.nodes]
    of_branches = [Columns(block, given, layout.is_plain) for block in layout.branches]
    generators = Columns(block, given, False, True) if (block := layout.generators) else None
    tables = [*of_nodes, *of_branches, *filter(None, [generators])]
    refuse(needs.header_faults(layout, tables, given))

    branches, branch_notes = branch_rows(of_branches)
    switches = [Switches.of(columns, branches.loc[at]) for at, columns in enumerate(of_branches)]
    rows, node_notes = _node_rows(of_nodes, of_branches, branches, given)
    rows, branches, isolated_notes = conventions.without_isolated(rows, branches)
    origin = tables[0].table.name
    is_missing = rows["base_kv"].isna() & bool(given.base_kv or needs.is_per_unit(tables))
    base_kv, kv_notes = given.voltages(rows["base_kv"], is_missing, origin)
    rows, role_notes = nodes.completed(rows.assign(base_kv=base_kv), generators, given, origin)
    if any(columns.is_matpower for columns in of_nodes):
        role_notes += leave_general_band_to_run(rows)

    network = make_network(name, dict(rows.drop(columns="place")), dict(in_ohms(branches, rows)))
    places = {"node": rows["place"].tolist(), "branch": branches["place"].tolist()}
    faults = [fault for columns in tables for fault in columns.table.faults]
    try:
        network, aside_notes = checked(network, places, faults, is_typed=True)
    except InputFaults as error:
        raise InputFaults(*error.args, *_unit_hints(tables, error)) from None
    if not layout.is_plain:
        refuse(_solved_voltages(network, origin))
    notes = [note for columns in tables for note in columns.notes()]
    notes += layout.notes + branch_notes + node_notes + isolated_notes + kv_notes + role_notes
    return network.assign_attrs(notes=notes + aside_notes + _level_notes(network)), switches


def _node_rows(
    of_nodes: list[Columns], of_branches: list[Columns], branches: pd.DataFrame, given: Given
) -> tuple[pd.DataFrame, list[str]]:
    parts, notes = [nodes.node_rows(columns) for columns in of_nodes], []
    if any(key in columns for columns in of_branches for key in AT_A_NODE):
        parts.append(nodes.carried_rows(of_branches))
        if "p_kw" in parts[-1]:
            notes.append(f"{of_branches[0].table.name}: each row's load is at its receiving node.")
    rows = nodes.joined(parts)
    if "type" not in rows:
        rows = nodes.with_unlisted(rows, branches, given)
    rows = rows.reindex(columns=rows.columns.union(["type", "base_kv"]))
    return rows.assign(type=rows["type"].fillna(conventions.PQ)), notes


def _unit_hints(tables: list[Columns], error: InputFaults) -> list[str]:
    """Cases that convert their units in code keep MATPOWER's headings over kW and ohms."""
    settings = [
        column_setting(key, heading)
        for columns in tables
        for key, column in columns.read.items()
        if key in ("p_kw", "q_kvar", "r_ohm", "x_ohm") and columns.is_matpower
        if column.rank == Rank.USUAL and not split_unit(heading := columns.texts[column.at])[1]
    ]
    hint = f"MATPOWER's headings mean MW and per unit. For kW and ohms, add {' '.join(settings)}."
    return [hint] * bool(settings and "units are probably wrong" in str(error))


def _solved_voltages(network: Network, origin: str) -> list[str]:
    """A column of kV may hold the results of a power flow."""
    from_kv, to_kv = network["base_kv"].values[branch_ends(network)]
    is_near = (from_kv != to_kv) & (abs(from_kv / to_kv - 1) < SAME_LEVEL)
    at = is_near.argmax()
    fault = (
        f"{origin}: branch '{network['branch'].values[at]}' joins {from_kv[at]:g} kV to "
        f"{to_kv[at]:g} kV, so these are not nominal voltages. Put # before their heading, "
        "and add case.base_kv=KV."
    )
    return [fault] if is_near.mean() > 0.5 else []


def _level_notes(network: Network) -> list[str]:
    """A note on changes of voltage level, since one of them may be a mistyped base_kv."""
    from_kv, to_kv = network["base_kv"].values[branch_ends(network)]
    ids = listing(network["branch"].values[from_kv != to_kv])
    return [f"Read as transformers, with ohms at the to node's voltage: {ids}."] if ids else []
