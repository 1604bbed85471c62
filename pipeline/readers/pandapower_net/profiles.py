"""The elements that name a profile, as those of SimBench's nets do."""

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pipeline.readers.pandapower_net import nodes
from pipeline.readers.pandapower_net.tables import active
from pipeline.readers.table import as_text

TABLES = ("load", "sgen", "gen", "storage")


def elements(net: pandapowerNet) -> list[dict[str, Any]]:
    """Those in service, with `table`, `node`, `profile`, `kva` and a load's own shares of that.

    There are none where no element names a profile.
    """
    if not any(_names(net[table]).any() for table in TABLES):
        return []
    found = []
    for table in TABLES:
        kva = nodes.power(net, table)
        rows = active(net, table).loc[kva.index]
        columns = {"node": rows["bus"].astype(int).astype(str), "profile": _names(rows), "kva": kva}
        shares = nodes.shares(net) if table == "load" else {}
        found += pd.DataFrame(columns | shares).assign(table=table).to_dict("records")
    return found


def _names(rows: pd.DataFrame) -> pd.Series:
    names = rows.reindex(columns=["profile"])["profile"].astype(object)
    return names.where(names.notna(), "").map(as_text)
