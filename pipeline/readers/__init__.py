"""Read a network from a user's file, and hand the answer back in the same format.

A format is one module with `SUFFIX`, `read(path, given)` and
`write(source_data, closed, target, outage)`. Those of pandapower take no `given`.
"""

import shlex
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.network.dataset import Network, branch_ends
from pipeline.network.graph import Graph
from pipeline.readers.cases import PUBLISHED, SHIPPED, find_case
from pipeline.readers.given import Given
from pipeline.readers.sheets import TEXTS, WORKBOOKS, open_sheets
from pipeline.readers.table import Header, Table, as_text

__all__ = ["read_network", "read_table", "write_back"]

FORMATS = dict.fromkeys((*TEXTS, *WORKBOOKS), "tables") | {
    ".m": "matpower.m_file",
    ".mat": "matpower.mat_file",
    ".json": "pandapower_net",
    ".dss": "opendss",
}
PICKLES = (".p", ".pkl", ".pickle")


def read_network(
    source: Any,
    *,
    base_kv: float | None = None,
    base_mva: float | None = None,
    source_nodes: str | int | Iterable[str | int] | None = None,
    columns: Mapping[str, str] | None = None,
    switchable: str | None = None,
) -> Network:
    """Read and check a network from a path, a `pandapowerNet` or a case's name.

    The keywords give what a file leaves out, as the `case.*` settings of the same names do;
    `source_nodes` is `case.source`. `attrs["notes"]` lists how the network was read.
    """
    given = Given(base_kv, base_mva, _ids(source_nodes), columns or {}, switchable)
    if isinstance(source, int | np.integer) or (
        isinstance(source, str) and (source in SHIPPED or source in PUBLISHED)
    ):
        source = find_case(str(source))
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        form = _format_of(path)
        if form.startswith("pandapower"):
            given.refuse_any(path.name)
            network = _module(form).read(path)
        else:
            if form != "opendss":
                given.refuse_any(path.name, "switchable")
            network = _module(form).read(path, given)
        network.attrs.setdefault("source_path", str(path.resolve()))
    elif any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        given.refuse_any("a pandapower net")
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
    target = Path(folder) / f"network{network.attrs.get('source_suffix', module.SUFFIX)}"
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
    header = Header(required, optional, aliases or {})
    return header.table_in(open_sheets(Path(path).expanduser(), header.score), sheet)


def _ids(ids: Any) -> tuple[str, ...]:
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        ids = () if ids is None else [ids]
    return tuple(map(as_text, ids))


def _module(name: str) -> ModuleType:
    """Formats load on demand, as some of their libraries take seconds to import."""
    return import_module(f"{__name__}.{name}")


def _format_of(path: Path) -> str:
    formats = (
        "tables (a folder, .csv, .xlsx, .xls), MATPOWER .m or .mat, pandapower .json, "
        "or an OpenDSS master .dss"
    )
    try:
        path.stat()
    except (OSError, ValueError):
        raise PipelineError(f"{path.absolute()} does not exist. Give {formats}.") from None
    suffix = ".csv" if path.is_dir() else path.suffix.lower()
    if suffix in PICKLES:
        names = shlex.join([str(path), str(path.with_suffix(".json"))])
        raise PipelineError(
            f"{path.name} is a pickle, which can run any code when it is opened. If you trust it: "
            'python -c "import sys, pandapower as pp; '
            f'pp.to_json(pp.from_pickle(sys.argv[1]), sys.argv[2])" {names}'
        )
    if suffix not in FORMATS:
        raise PipelineError(f"{path.name} is in a format that is not read. Give {formats}.")
    return "pandapower_book" if suffix == ".xlsx" and _is_pandapowers(path) else FORMATS[suffix]


def _is_pandapowers(workbook: Path) -> bool:
    """By the sheets that `to_excel` adds. A damaged workbook is left to its reader's message."""
    with suppress(Exception), ZipFile(workbook) as archive, archive.open("xl/workbook.xml") as xml:
        sheets = xml.read(1_000_000)
        return all(b' name="%s"' % title in sheets for title in (b"bus", b"dtypes"))
    return False


def _tie_notes(network: Network) -> list[str]:
    closed, switchable = network["closed"].values, network["switchable"].values
    graph = Graph.merging(network["is_source"].values, branch_ends(network))
    if (closed | switchable).sum() == graph.size - 1:
        return ["The network has no ties, so it has only one radial configuration."]
    if graph.fed(closed & ~switchable).all():
        return ["Only the ties are switchable, so there is only one radial configuration."]
    return []
