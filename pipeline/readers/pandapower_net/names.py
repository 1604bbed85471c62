"""Elements as their user knows them."""

import pandas as pd
from pandapower import pandapowerNet


def own(rows: pd.DataFrame) -> pd.Series:
    """Each row's name on one line; empty where it has none, or just repeats the index."""
    given = rows.reindex(columns=["name"])["name"].astype(object)
    names = [" ".join(str(name).split()) for name in given.where(given.notna(), "")]
    return pd.Series(names, rows.index, object).mask(rows.index.astype(str) == names, "")


def labels(net: pandapowerNet, table: str) -> pd.Series:
    """Such as `bus 5 "Mill"`."""
    names = own(net[table])
    texts = [f"{table} {index}" + f' "{name}"' * bool(name) for index, name in names.items()]
    return pd.Series(texts, names.index, object)


def of_switches(net: pandapowerNet) -> pd.Series:
    """Such as `switch 12 "Bay 3" at bus 5 "Mill"`."""
    buses = labels(net, "bus")
    rows = net.switch[["et", "bus", "element"]].itertuples(index=False)
    places = [
        f" between {buses[bus]} and {buses[element]}" if kind == "b" else f" at {buses[bus]}"
        for kind, bus, element in rows
    ]
    return labels(net, "switch") + places
