"""Which switches sit at the ends of which element, and what follows from their states."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pipeline.readers.pandapower_net import names
from pipeline.readers.pandapower_net.tables import SWITCHED_TABLE, option
from pipeline.readers.pandapower_net.two_ports import switch_amperes

ENDS = ("from_node", "to_node")


def fitted(net: pandapowerNet, ports: pd.DataFrame) -> pd.DataFrame:
    """Each switch with its `port` and `end`, and whether it `parts` the port while that is open.

    Those that are open do so, or else the one with the lowest index.
    """
    rows = net.switch.sort_index()
    is_coupler = rows["et"] == "b"
    switches = pd.DataFrame(
        {
            "table": rows["et"].map(SWITCHED_TABLE).astype(object).mask(is_coupler, "switch"),
            "index": rows["element"].mask(is_coupler, rows.index.to_series()).astype(int),
            "bus": rows["bus"].astype(int),
            "is_open": ~rows["closed"].astype(bool),
            "amperes": switch_amperes(rows).mask(is_coupler),  # a coupler's port has its rating
        }
    ).reset_index(names="switch")
    # Where both ends are at one bus, pandapower takes the to end.
    ends = ports.reset_index(names="port").melt(
        ["port", "table", "index"], ENDS[::-1], "end", "bus"
    )
    switches = switches.merge(ends).drop_duplicates("switch").set_index("switch").sort_index()
    is_closed = ~switches.groupby("port")["is_open"].transform("any").astype(bool)
    is_first = ~switches["port"].duplicated()
    return switches.assign(parts=switches["is_open"] | (is_closed & is_first))


def with_states(net: pandapowerNet, ports: pd.DataFrame) -> pd.DataFrame:
    """Add each port's state, where it is operated, and the ends at which it is cut while open."""
    switches = fitted(net, ports)
    parting = switches[switches["parts"]]
    switchable = ports.index.isin(switches["port"])
    is_cut_off = ~switchable | bool(option(net, "neglect_open_switch_branches", False))
    from_cut, to_cut = (
        is_cut_off | ports.index.isin(parting["port"][parting["end"] == end]) for end in ENDS
    )
    from_a, to_a = (
        switches[switches["end"] == end].groupby("port")["amperes"].min().reindex(ports.index)
        for end in ENDS
    )
    # An empty from_max_a would follow the to end's rating, and so its switch's.
    own_from_a = ports["from_max_a"].fillna(ports["max_a"].fillna(np.inf))
    has_rating = from_a.notna() | to_a.notna()
    operated = names.of_switches(net)[parting.index].groupby(parting["port"]).agg(" and ".join)
    return ports.assign(
        from_max_a=ports["from_max_a"].mask(has_rating, np.fmin(own_from_a, from_a)),
        max_a=np.fmin(ports["max_a"], to_a),
        closed=~ports.index.isin(switches["port"][switches["is_open"]]),
        switchable=switchable,
        from_cut=from_cut,
        to_cut=to_cut,
        operated_at=operated.reindex(ports.index).fillna(ports["label"]),
    )
