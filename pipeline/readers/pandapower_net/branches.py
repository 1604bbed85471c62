"""Which elements are branches, which of those are closed and switchable, and switching them.

A branch's id is its table and index: `line:12`, `switch:3`, `trafo3w:0:mv` for a winding, or
`trafo:0+1` for two in parallel. A port is one element or winding, before parallel ones are merged.
"""

from collections.abc import Collection

import pandas as pd
from pandapower import pandapowerNet

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.readers.pandapower_net import names, switches, two_ports
from pipeline.readers.pandapower_net.parallel import merge_parallel
from pipeline.readers.pandapower_net.tables import (
    BUS_COLUMNS,
    active,
    in_service,
    with_inner_buses,
)

_ELEMENT = {"trafo": "transformer", "trafo3w": "transformer", "switch": "switch"}


def read(net: pandapowerNet) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The branch table, the terminals of elements in parallel, and the notes."""
    net = with_inner_buses(net)
    return _branches(net, _ports(net))


def _branches(
    net: pandapowerNet, ports: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    ports = switches.with_states(net, ports)
    if net.switch.empty:
        is_line = ports["table"] == "line"
        is_tie = is_line & ports["index"].isin(net.line.index[~in_service(net.line)])
        ports = ports.assign(closed=~is_tie, switchable=is_line)
    ports = _with_stubs(net, ports)
    ports = two_ports.in_engineering_units(net, ports).reset_index(names="branch")
    branches, terminals = merge_parallel(ports)
    branches = branches.assign(
        **{end: branches[end].map(net.bus["node"]) for end in switches.ENDS},
        opens_at=branches["operated_at"],
        closes_at=branches["operated_at"],
    )
    return branches, terminals, _notes(net, branches)


def set_states(net: pandapowerNet, closed: pd.Series, outage: Collection[str]) -> None:
    """Closing a branch closes all its switches; opening one opens its first.

    A faulted one opens them all, and goes out of service if an end has none.
    """
    extended = with_inner_buses(net)
    ports = _ports(extended)
    before = _branches(extended, ports)[0].set_index("branch")["closed"]
    if len(unknown := closed.index.difference(before.index)):
        raise PipelineError(
            f"The net has no branch {listing(unknown)}. Give the net that this result came from."
        )
    fitted = switches.fitted(net, ports)
    moved = closed[(closed != before[closed.index]) | closed.index.isin(outage)]
    for branch, state in moved.items():
        table, members = str(branch).split(":", 1)
        is_out = branch in outage
        for port in (f"{table}:{member}" for member in members.split("+")):
            own = fitted[fitted["port"] == port]
            net.switch.loc[own.index if state or is_out else own.index[:1], "closed"] = state
            # The star point needs no switch, unless it would magnetise a faulted winding.
            is_one_enough = table == "switch" or (table == "trafo3w" and not ports["y_to"][port])
            if own["end"].nunique() < 1 + (is_out and not is_one_enough):
                _check_whole(ports, port, moved.index)
                net[table].loc[ports["index"][port], "in_service"] = state


def _check_whole(ports: pd.DataFrame, port: str, moved: pd.Index) -> None:
    """Only a whole element can go out of service."""
    table, index = ports.loc[port, ["table", "index"]]
    if table == "xward":
        raise PipelineError(f"{port} lies inside an equivalent, and cannot be opened. Leave it in.")
    windings = ports.index[(ports["table"] == table) & (ports["index"] == index)]
    if table == "trafo3w" and not windings.isin(moved).all():
        raise PipelineError(
            f"No switch isolates the winding {port}. Take out all of {listing(windings)}."
        )


def _ports(net: pandapowerNet) -> pd.DataFrame:
    """Every element that a live bus can feed, by id."""
    live = active(net, "bus").index

    def reached(table: str) -> pd.DataFrame:
        rows = net[table].sort_index()
        at_live = rows[list(BUS_COLUMNS[table])].isin(live)
        is_tie = at_live.all(axis=1) & (table == "line" and net.switch.empty)
        return rows[(in_service(rows) & at_live.any(axis=1)) | is_tie]

    couplers = active(net, "switch").query("et == 'b'")
    parts = {
        "line": two_ports.lines(net, reached("line")),
        "trafo": two_ports.transformers(net, reached("trafo")),
        "trafo3w": two_ports.windings(net, net.trafo3w),
        "impedance": two_ports.impedances(active(net, "impedance")),
        "xward": two_ports.ward_impedances(net, net.xward),
        "switch": two_ports.bus_switches(net, couplers[couplers["element"].isin(live)]),
    }
    for table, part in parts.items():
        part["element"] = _ELEMENT.get(table, "line")
        part["branch_name"], part["label"] = names.own(net[table]), names.labels(net, table)
    ports = pd.concat(parts, names=["table", "index"]).reset_index().astype({"index": int})
    return ports.set_axis(ports["table"] + ":" + ports["index"].astype(str) + ports["suffix"])


def _with_stubs(net: pandapowerNet, ports: pd.DataFrame) -> pd.DataFrame:
    """A line to a bus that is out of service stays charged: a branch that is open for good.

    So does a transformer, but only if an open switch parts it from that bus.
    """
    live = active(net, "bus").index
    from_dead, to_dead = (~ports[end].isin(live) for end in switches.ENDS)
    from_open, to_open = (ports[cut] & ~ports["closed"] for cut in ("from_cut", "to_cut"))
    stub = from_dead | to_dead
    is_charged = (ports["table"] == "line") | (from_dead & from_open) | (to_dead & to_open)
    return ports.assign(
        from_node=ports["from_node"].mask(from_dead, ports["to_node"]),
        to_node=ports["to_node"].mask(to_dead, ports["from_node"]),
        from_cut=ports["from_cut"].mask(stub, from_dead | from_open),
        to_cut=ports["to_cut"].mask(stub, to_dead | to_open),
        closed=ports["closed"] & ~stub,
        switchable=ports["switchable"] & ~stub,
    )[~stub | is_charged]


def _notes(net: pandapowerNet, branches: pd.DataFrame) -> list[str]:
    switchable = f"{branches['switchable'].sum()} of {len(branches)} branches"
    notes = [
        "The net has no switches, so every line is switchable and those out of service are ties."
        if net.switch.empty
        else f"Only what has a switch is switchable: {switchable}."
    ]
    if merged := [branch for branch in branches["branch"] if "+" in branch]:
        notes.append(f"Kept in parallel, as one branch: {listing(merged)}.")
    if len(lossy := branches["branch"][(branches["table"] == "xward") & (branches["r_ohm"] > 0)]):
        notes.append(f"The loss includes that in {listing(lossy)}, which runpp counts as load.")
    return notes
