"""Change cells of a net's JSON, and leave all else in the format of the version that saved it."""

import json
from typing import Any

from pandapower import pandapowerNet

STATES = (("switch", "closed"), ("line", "in_service"), ("trafo", "in_service"))


def with_states_of(net: pandapowerNet, text: str) -> str:
    saved = json.loads(text)
    tables = saved.get("_object", saved)  # early versions have no wrapper, or wrap a string
    if isinstance(tables, str):
        tables = saved["_object"] = json.loads(tables)
    for table, column in STATES:
        if len(net[table]):
            cells, before = (json.loads(tables[table]["_object"]) for _ in range(2))
            _set_column(cells, column, net[table][column].astype(bool).to_dict())
            if cells != before:
                tables[table]["_object"] = json.dumps(cells, separators=(",", ":"))
    return json.dumps(saved, indent=2)


def _set_column(cells: dict[str, Any], column: str, values: dict[int, bool]) -> None:
    if "data" not in cells:  # saved column by column
        cells[column] = {index: values[int(index)] for index in cells[column]}
        return
    at = cells["columns"].index(column)
    for index, row in zip(cells["index"], cells["data"], strict=True):
        if bool(row[at]) != values[index]:
            row[at] = values[index]
