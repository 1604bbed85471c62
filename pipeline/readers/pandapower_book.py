"""A workbook that `pandapower.to_excel` wrote."""

import io
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.checks import InputFaults
from pipeline.network.dataset import Network
from pipeline.readers import pandapower_net
from pipeline.readers.files import read_bytes
from pipeline.readers.sheets import xlsx
from pipeline.readers.sheets.sheet import Edits

SUFFIX = ".xlsx"
STATES = ("closed", "in_service")


def read(path: Path) -> Network:
    data = read_bytes(path)
    net = _load(data, path.name)
    try:
        network = pandapower_net.from_net(net)
    except InputFaults as error:
        raise InputFaults(*(f"{path.name}: {fault}" for fault in error.args)) from None
    return network.assign_attrs(name=path.stem, source_data=data)


def write(data: bytes, closed: pd.Series, target: Path, outage: Collection[str]) -> list[Path]:
    """Change only the cells of the states that differ."""
    net = _load(data, target.name)
    pandapower_net.branches.set_states(net, closed, outage)
    edits: dict[str, Edits] = {}
    for title, saved in pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0).items():
        for state in saved.columns.intersection(STATES) if title in net else ():
            column = saved.columns.get_loc(state) + 2
            for row, (index, before) in enumerate(saved[state].items(), 2):
                if (after := bool(net[title][state].get(index, before))) != bool(before):
                    edits.setdefault(title, {})[row, column] = after
    write_whole(xlsx.Book(data, target.name).edited(edits), target)
    return [target]


def profile_tables(data: bytes, name: str) -> dict[str, pd.DataFrame]:
    return _load(data, name).get("profiles", {})


def _load(data: bytes, name: str) -> Any:
    import pandapower  # after pandapower_net, which says how to install it

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (copy := Path(folder, "net.xlsx")).write_bytes(data)
        try:
            return pandapower.from_excel(str(copy))
        except Exception as error:  # whatever pandas and pandapower raise on an edited workbook
            raise PipelineError(
                f"{name} is not a usable pandapower net ({type(error).__name__}: {error}). "
                "Check that pandapower.from_excel opens it."
            ) from None
