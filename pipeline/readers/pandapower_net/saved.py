"""A net's JSON: load what a power flow needs, and change cells in the format that it has."""

import json
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pipeline.network.checks import listing
from pipeline.readers.pandapower_net.nodes import point

STATES = {"switch": "closed"} | dict.fromkeys(
    ("line", "trafo", "trafo3w", "impedance"), "in_service"
)
# These may hold classes of the user's own, or take long to load.
_UNUSED = ("controller", "protection", "output_writer", "profiles", "line_geodata")


def load(text: str) -> tuple[pp.pandapowerNet, list[str]]:
    """The net in the installed format, and notes on what was left out."""
    saved, tables = _parse(text)
    unused = {key: tables.pop(key) for key in _UNUSED if key in tables}
    net = pp.from_json_string(json.dumps(saved), ignore_unknown_objects=True)
    if not isinstance(net, pp.pandapowerNet):
        raise ValueError("it holds no net")
    notes = _drop_stale_coordinates(net)
    pp.convert_format(net)
    net.controller = pd.DataFrame({"in_service": _in_service(unused.get("controller"))})
    return net, notes


def profiles(text: str) -> dict[str, pd.DataFrame]:
    """The tables of `net.profiles`, which `load` leaves out."""
    saved = _parse(text)[1].get("profiles") or {}
    return {name: _frame(table) for name, table in saved.items()}


def with_states_of(net: pp.pandapowerNet, text: str) -> str:
    saved, tables = _parse(text)
    for table, column in STATES.items():
        if len(net[table]):
            cells, before = (json.loads(tables[table]["_object"]) for _ in range(2))
            _set_column(cells, column, net[table][column].astype(bool).to_dict())
            if cells != before:
                tables[table]["_object"] = json.dumps(cells, separators=(",", ":"))
    return json.dumps(saved, indent=2)


def _parse(text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The whole file, and the part of it that holds the tables."""
    saved = json.loads(text)
    if not isinstance(saved, dict):
        raise ValueError("it holds no net")
    tables = saved.get("_object", saved)  # early versions have no wrapper, or wrap a string
    if isinstance(tables, str):
        tables = saved["_object"] = json.loads(tables)
    return saved, tables


def _drop_stale_coordinates(net: pp.pandapowerNet) -> list[str]:
    """pandapower cannot convert an older net that has any."""
    net.line["geo"] = None
    stale = []
    if "geo" in net.bus:
        is_sound = [np.isfinite(point(geo)).all() for geo in net.bus["geo"]]
        net.bus["geo"] = net.bus["geo"].astype(object).where(np.array(is_sound, bool), None)
    if isinstance(places := net.get("bus_geodata"), pd.DataFrame):
        stale = places.index.difference(net.bus.index).tolist()
        places = places[~places.index.duplicated()].drop(stale)
        net["bus_geodata"] = places.dropna(subset=["x", "y"])
    note = f"Set aside, as the net has no such buses: the coordinates of {listing(stale)}."
    return [note] if stale else []


def _in_service(table: object) -> list[bool]:
    """That column of a saved table, without building the objects in the others."""
    return [bool(cell) for cell in _frame(table).get("in_service", [])]


def _frame(table: object) -> pd.DataFrame:
    """A saved table's cells as JSON has them."""
    cells = json.loads(table.get("_object", "{}")) if isinstance(table, dict) else {}
    if "data" in cells:
        return pd.DataFrame(cells["data"], columns=cells["columns"])
    return pd.DataFrame(cells)


def _set_column(cells: dict[str, Any], column: str, values: dict[int, bool]) -> None:
    if "data" not in cells:  # saved column by column
        cells[column] = {index: values[int(index)] for index in cells[column]}
        return
    at = cells["columns"].index(column)
    for index, row in zip(cells["index"], cells["data"], strict=True):
        if bool(row[at]) != values[index]:
            row[at] = values[index]
