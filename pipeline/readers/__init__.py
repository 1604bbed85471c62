"""Read a network from a user's file, and hand the answer back in the same format.

A format is one module with `SUFFIX`, `read(path)` and `write(source_data, closed, target, outage)`.
"""

from collections.abc import Collection, Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.network.dataset import Network
from pipeline.readers.cases import PUBLISHED, SHIPPED, find_case
from pipeline.readers.files import read_bytes
from pipeline.readers.table import Header, Table

__all__ = ["read_network", "read_table", "write_back"]

FORMATS = {".csv": "csv_pair", ".xlsx": "workbook", ".m": "matpower", ".json": "pandapower_net"}


def read_network(source: Any) -> Network:
    """Read and check a network from a path, a `pandapowerNet` or a case's name.

    `attrs["notes"]` lists what a user should know about how it was read.
    """
    if isinstance(source, int | np.integer) or (
        isinstance(source, str) and (source in SHIPPED or source in PUBLISHED)
    ):
        source = find_case(str(source))
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        form = _format_of(path)
        network = _module(form).read(path)
        network.attrs.setdefault("source_path", str(path.resolve()))
    elif any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        form = FORMATS[".json"]
        network = _module(form).from_net(source)
    else:
        raise PipelineError(
            f"Cannot read a network from a {type(source).__name__}. "
            "Give a path, a pandapowerNet or the name of a case."
        )
    states = dict(
        zip(network["branch"].values.tolist(), network["closed"].values.tolist(), strict=True)
    )
    notes = network.attrs.get("notes", []) + _tie_notes(network)
    return network.assign_attrs(notes=notes, source_format=form, source_closed=states)


def write_back(
    network: Network, closed: ArrayLike, folder: Path, outage: Collection[str] = ()
) -> list[Path]:
    """Write the input again into `folder`, with only its switch states changed.

    A network that was not read by `read_network` has no input, and nothing is written.
    """
    if "source_format" not in network.attrs:
        return []
    states = pd.Series(network.attrs["source_closed"])
    answer = pd.Series(np.asarray(closed, dtype=bool), network.indexes["branch"])
    if len(added := answer.index.difference(states.index)):
        raise PipelineError(
            f"The input has no branch {listing(added)}, so the answer cannot be written into it. "
            "Add the branch to the file and read it again."
        )
    states[answer.index] = answer
    module = _module(network.attrs["source_format"])
    target = Path(folder) / f"network{module.SUFFIX}"
    original = network.attrs.get("source_path")
    if original and Path(original).exists() and target.exists() and target.samefile(original):
        target = target.with_stem("network_switched")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        return module.write(network.attrs["source_data"], states, target, outage)
    except OSError as error:
        raise PipelineError(f"Cannot write {target}: {error.strerror}.") from None


def read_table(
    path: Path,
    required: Collection[str],
    optional: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    sheet: str = "table",
) -> Table:
    """Read one table from a CSV file or a workbook, however it was saved.

    The header is the row with the most `required` columns, so name at least one. Those, the
    `optional` ones and the keys of `aliases` match in any case and spacing; other columns keep
    their own heading in `table.cells`. In a workbook the table is on the sheet titled `sheet`,
    or else on the one with these columns. Bad cells gather in `table.faults`:

        table = read_table(path, required=["hours"], optional=["load_scale"])
        hours, scale = table.numbers("hours"), table.numbers("load_scale", default=1.0)
        table.flag("hours", hours <= 0, "Give more than zero.")
        refuse(table.faults)  # from pipeline.network.checks
    """
    path, header = Path(path).expanduser(), Header(required, optional, aliases or {})
    if path.suffix.lower() == ".xlsx":
        return _module("workbook").Book(read_bytes(path), path.name).table(header, sheet)
    return _module("csv_pair").parse_table(read_bytes(path), path.name, header)


def _module(name: str) -> ModuleType:
    """Formats load on demand, as some of their libraries take seconds to import."""
    return import_module(f"{__name__}.{name}")


def _format_of(path: Path) -> str:
    formats = "a folder with nodes.csv and branches.csv, .xlsx, MATPOWER .m or pandapower .json"
    try:
        path.stat()
    except (OSError, ValueError):
        raise PipelineError(f"{path.absolute()} does not exist. Give {formats}.") from None
    suffix = ".csv" if path.is_dir() else path.suffix.lower()
    if suffix not in FORMATS:
        raise PipelineError(f"{path.name} is in a format that is not read. Give {formats}.")
    return FORMATS[suffix]


def _tie_notes(network: Network) -> list[str]:
    closed, switchable = network["closed"].values, network["switchable"].values
    tree_size = (~network["is_source"].values).sum()
    if (closed | switchable).sum() == tree_size:
        return ["The network has no ties, so it has only one radial configuration."]
    if (closed & ~switchable).sum() == tree_size:
        return ["Only the ties are switchable, so there is only one radial configuration."]
    return []
