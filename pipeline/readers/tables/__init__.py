"""Tables of nodes and branches in text files and workbooks, under people's own headings.

`blocks` finds the tables on a sheet, by the `headings` in the `vocabulary`. `layout` chooses those
of the network, `columns` reads each one, and `network` puts them together.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipeline.files import write_whole
from pipeline.network.checks import refuse
from pipeline.network.dataset import Network
from pipeline.readers import sheets
from pipeline.readers.given import Given
from pipeline.readers.sheets.sheet import Edits
from pipeline.readers.tables.layout import PAIR, find_layout
from pipeline.readers.tables.needs import unknown_names
from pipeline.readers.tables.network import build
from pipeline.readers.tables.switches import Switches

SUFFIX = ""  # a folder; a workbook that was given by itself comes back as one


class Source(NamedTuple):
    files: dict[str, bytes]
    switches: list[Switches]


def read(path: Path, given: Given) -> Network:
    refuse(unknown_names(given))
    layout = find_layout(path, given.columns)
    blocks = [*layout.nodes, *layout.branches, *filter(None, [layout.generators])]
    files = {block.sheet.path.name: block.sheet.data for block in blocks}
    is_book = path.is_file() and path.suffix.lower() in sheets.WORKBOOKS
    home = path.resolve() if is_book or path.is_dir() else path.parent.resolve()
    network, switches = build(
        path.stem if path.is_file() and len(files) == 1 else home.name, layout, given
    )
    if any(name.lower().endswith(".xls") for name in files):
        network.notes.append("An .xls workbook is written back as .xlsx, with its values only.")
    return network.assign_attrs(
        source_data=Source(files, switches),
        source_path=str(home),
        source_suffix=".xlsx" if is_book else SUFFIX,
    )


def write(source: Source, closed: pd.Series, target: Path, _: object) -> list[Path]:
    """Copy the files that were read, with new cells for the switches that move."""
    written = []
    for name, data in source.files.items():
        edits: dict[str, Edits] = {}
        for switches in source.switches:
            if switches.file == name:
                edits.setdefault(switches.part, {}).update(switches.edits(closed))
        new_name, content = sheets.edited(name, data, edits)
        new_name = new_name.lower() if new_name.lower() in PAIR else new_name
        path = target if target.suffix else target / new_name
        path.parent.mkdir(exist_ok=True)
        write_whole(content, path)
        written.append(path)
    return written
