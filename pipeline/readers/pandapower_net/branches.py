"""Which lines, transformers and bus-bus switches are closed and switchable, and switching them.

A branch's id is its table and index: `line:12`, `switch:3`, or `trafo:0+1` for two in parallel.
"""

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.readers.pandapower_net import two_ports
from pipeline.readers.pandapower_net.audit import SWITCHED_TABLE, active, in_service
from pipeline.readers.pandapower_net.parallel import merge_parallel


def read(net: pandapowerNet) -> tuple[pd.DataFrame, list[str]]:
    """The branch table and its notes."""
    live_buses = active(net, "bus").index
    parts = {
        "line": _lines(net, live_buses),
        "trafo": _with_switches(net, "trafo", two_ports.transformers(net, active(net, "trafo"))),
        "switch": _bus_switches(net, live_buses),
    }
    ports = pd.concat(parts, names=["table", "index"]).reset_index()
    branches = merge_parallel(two_ports.in_engineering_units(net, ports))
    return branches, _notes(net, branches)


def set_states(net: pandapowerNet, closed: pd.Series) -> None:
    """Closing a branch closes all its switches; opening one opens its first."""
    before = read(net)[0].set_index("branch")["closed"]
    if len(unknown := closed.index.difference(before.index)):
        raise PipelineError(
            f"The net has no branch {listing(unknown)}. Give the net that this result came from."
        )
    for branch, state in closed[closed != before[closed.index]].items():
        table, indices = str(branch).split(":")
        for index in map(int, indices.split("+")):
            candidates = _switches(net, table)
            own = candidates.index[candidates["element"] == index]
            switches = pd.Index([index]) if table == "switch" else own
            if switches.empty:
                net[table].loc[index, "in_service"] = state
            else:
                net.switch.loc[switches if state else switches[:1], "closed"] = state


def _lines(net: pandapowerNet, live_buses: pd.Index) -> pd.DataFrame:
    from_live, to_live = (net.line[end].isin(live_buses) for end in ("from_bus", "to_bus"))
    serving = in_service(net.line)
    is_tie = from_live & to_live & net.switch.empty
    rows = net.line[(serving & (from_live | to_live)) | is_tie].sort_index()
    lines = _with_switches(net, "line", two_ports.lines(net, rows))
    if net.switch.empty:
        lines = lines.assign(closed=serving[lines.index], switchable=True)

    # A line to a bus that is out of service stays charged: a branch that is open for good.
    from_dead, to_dead = ~from_live[lines.index], ~to_live[lines.index]
    stub = from_dead | to_dead
    return lines.assign(
        from_node=lines["from_node"].mask(from_dead, lines["to_node"]),
        to_node=lines["to_node"].mask(to_dead, lines["from_node"]),
        from_cut=lines["from_cut"].mask(stub, from_dead | (lines["from_cut"] & ~lines["closed"])),
        to_cut=lines["to_cut"].mask(stub, to_dead | (lines["to_cut"] & ~lines["closed"])),
        closed=lines["closed"] & ~stub,
        switchable=lines["switchable"] & ~stub,
    )


def _bus_switches(net: pandapowerNet, live_buses: pd.Index) -> pd.DataFrame:
    rows = _switches(net, "bus")
    rows = rows[rows["bus"].isin(live_buses) & rows["element"].isin(live_buses)]
    return two_ports.bus_switches(net, rows).assign(
        closed=rows["closed"].astype(bool), switchable=True, from_cut=True, to_cut=True
    )


def _with_switches(net: pandapowerNet, table: str, ports: pd.DataFrame) -> pd.DataFrame:
    """Add each element's state, and the ends at which it is cut while open."""
    switches = _switches(net, table)
    is_open = ~switches["closed"].astype(bool)
    opened = switches["element"][is_open]
    would_open = ~switches["element"].duplicated() & ~switches["element"].isin(opened)
    cuts = pd.MultiIndex.from_frame(switches.loc[is_open | would_open, ["element", "bus"]])
    switchable = ports.index.isin(switches["element"])

    def cut_at(end: str) -> np.ndarray:
        return pd.MultiIndex.from_arrays([ports.index, ports[end]]).isin(cuts) | ~switchable

    return ports.assign(
        closed=~ports.index.isin(opened),
        switchable=switchable,
        from_cut=cut_at("from_node"),
        to_cut=cut_at("to_node"),
    )


def _switches(net: pandapowerNet, table: str) -> pd.DataFrame:
    return net.switch[net.switch["et"].map(SWITCHED_TABLE) == table].sort_index()


def _notes(net: pandapowerNet, branches: pd.DataFrame) -> list[str]:
    switchable = f"{branches['switchable'].sum()} of {len(branches)} branches"
    notes = [
        "The net has no switches, so every line is switchable and those out of service are ties."
        if net.switch.empty
        else f"Only what has a switch is switchable: {switchable}."
    ]
    if merged := [branch for branch in branches["branch"] if "+" in branch]:
        notes.append(f"Kept in parallel, as one branch: {listing(merged)}.")
    station = branches[branches["closed"] & (branches["table"] != "line")]
    graph = nx.from_pandas_edgelist(station, "from_node", "to_node", "table")
    in_loops = nx.restricted_view(graph, [], list(nx.bridges(graph)))
    if any(table == "trafo" for *_, table in in_loops.edges(data="table")):
        notes.append(
            "Transformers run in parallel through a bus coupler; a radial answer parts them."
        )
    return notes
