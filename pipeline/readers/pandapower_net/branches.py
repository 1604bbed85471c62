"""Which lines, transformers and bus-bus switches are closed and switchable, and switching them.

A branch's id is its table and index: `line:12`, `switch:3`, or `trafo:0+1` for two in parallel.
"""

from collections.abc import Collection

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.readers.pandapower_net import two_ports
from pipeline.readers.pandapower_net.audit import SWITCHED_TABLE, active, in_service, option
from pipeline.readers.pandapower_net.parallel import merge_parallel


def read(net: pandapowerNet) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The branch table, the terminals of elements in parallel, and the notes."""
    live_buses = active(net, "bus").index
    parts = {
        "line": _lines(net, live_buses),
        "trafo": _with_switches(net, "trafo", two_ports.transformers(net, active(net, "trafo"))),
        "switch": _bus_switches(net, live_buses),
    }
    ports = pd.concat(parts, names=["table", "index"]).reset_index()
    branches, terminals = merge_parallel(two_ports.in_engineering_units(net, ports))
    return branches, terminals, _notes(net, branches)


def set_states(net: pandapowerNet, closed: pd.Series, outage: Collection[str]) -> None:
    """Closing a branch closes all its switches; opening one opens its first.

    A faulted one opens them all, and goes out of service if an end has none.
    """
    before = read(net)[0].set_index("branch")["closed"]
    if len(unknown := closed.index.difference(before.index)):
        raise PipelineError(
            f"The net has no branch {listing(unknown)}. Give the net that this result came from."
        )
    for branch, state in closed[
        (closed != before[closed.index]) | closed.index.isin(outage)
    ].items():
        table, indices = str(branch).split(":")
        for index in map(int, indices.split("+")):
            candidates = _switches(net, table)
            own = candidates.index[candidates["element"] == index]
            switches = pd.Index([index]) if table == "switch" else own
            is_out = branch in outage
            net.switch.loc[switches if state or is_out else switches[:1], "closed"] = state
            if table != "switch" and net.switch.loc[own, "bus"].nunique() < 1 + is_out:
                net[table].loc[index, "in_service"] = state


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
        is_cut = pd.MultiIndex.from_arrays([ports.index, ports[end]]).isin(cuts) | ~switchable
        return is_cut | bool(option(net, "neglect_open_switch_branches", False))

    ratings = (
        two_ports.switch_amperes(switches).groupby([switches["element"], switches["bus"]]).min()
    )
    from_a, to_a = (
        ratings.reindex(pd.MultiIndex.from_arrays([ports.index, ports[end]])).to_numpy(float)
        for end in ("from_node", "to_node")
    )
    # An empty from_max_a would follow the to end's rating, and so its switch's.
    own_from_a = ports["from_max_a"].fillna(ports["max_a"].fillna(np.inf))
    has_rating = ~np.isnan(from_a) | ~np.isnan(to_a)
    return ports.assign(
        from_max_a=ports["from_max_a"].mask(has_rating, np.fmin(own_from_a, from_a)),
        max_a=np.fmin(ports["max_a"], to_a),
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
