"""`scenarios=profiles`: the factors in `net.profiles`, applied as SimBench applies them."""

from importlib import import_module

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.network.checks import listing, refuse
from pipeline.network.dataset import Network
from pipeline.readers.scenarios.parts import Parts, constant_notes, over_time
from pipeline.readers.scenarios.timeline import Timeline

ORIGIN = "net.profiles"
MINUTES = 60.0
# For each kind of element, the tables with its profiles, and the endings of those for P and Q.
PLANTS = ("powerplants", "renewables"), {"p_column": ""}
SOURCES = {
    "load": (("load",), {"p_column": "_pload", "q_column": "_qload"}),
    "sgen": PLANTS,
    "gen": PLANTS,
    "storage": (("storage",), {"p_column": ""}),
}


def read_profiles(network: Network, parts: Parts, minutes: float | None) -> Network:
    profiles: dict[str, pd.DataFrame] = {}
    if "names_profiles" in network.attrs:
        form = import_module(f"pipeline.readers.{network.attrs['source_format']}")
        profiles = form.profile_tables(network.attrs["source_data"], network.attrs["name"])
    if not any(len(table) for table in profiles.values()):
        raise PipelineError(
            f"scenarios=profiles needs a pandapower net whose elements name the profiles in "
            f"net.profiles, as SimBench's do, and {network.attrs['name']} is none. "
            "Give the path of a table."
        )
    parts, faults = parts.copy(), []
    columns: dict[tuple[str, str], int] = {}
    for (kind, profile), rows in parts[parts["profile"] != ""].groupby(["table", "profile"]):
        tables, endings = SOURCES.get(kind, SOURCES["load"])
        for key, ending in endings.items():
            name = profile + ending
            if table := next((one for one in tables if name in profiles.get(one, ())), None):
                parts.loc[rows.index, key] = columns.setdefault((table, name), len(columns))
            else:
                faults.append(
                    f"{ORIGIN}: a {kind} has the profile {profile!r}, but {' or '.join(tables)} "
                    f"has no column {name!r}. Add it, or correct the name."
                )
    refuse(faults, [] if columns or faults else [f"{ORIGIN}: no element in service has one."])
    timeline = _timeline({table: profiles[table] for table, _ in columns})
    values = np.column_stack(
        [pd.to_numeric(profiles[table][name], errors="coerce") for table, name in columns]
    ).astype(float)
    refuse(
        f"{ORIGIN}['{table}'] row {bad.argmax()}: {name} is no finite number. Give one."
        for (table, name), bad in zip(columns, ~np.isfinite(values.T), strict=True)
        if bad.any()
    )
    notes = constant_notes(network, parts, "it has no profile")
    values = values[timeline.rows]
    return over_time(network, parts, values, timeline, minutes or MINUTES, ORIGIN, notes)


def _timeline(tables: dict[str, pd.DataFrame]) -> Timeline:
    (name, first), *_ = tables.items()
    times = [table["time"].tolist() if "time" in table else None for table in tables.values()]
    if times[0] is None or any(other != times[0] for other in times):
        raise PipelineError(f"{ORIGIN}: give {listing(tables)} one and the same column time.")

    def place(at: int) -> str:
        return f"{ORIGIN}['{name}'] row {at}"

    if pd.api.types.is_numeric_dtype(first["time"]) and first["time"].min() > 1e11:
        return Timeline.of_dates(first["time"].to_numpy() / 1000, place)  # as JSON saves dates
    return Timeline.of_texts(list(map(str, times[0])), place)
