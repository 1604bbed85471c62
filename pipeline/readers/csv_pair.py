"""A folder with nodes.csv and branches.csv."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import pandas as pd

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.dataset import Network
from pipeline.readers.columns import BRANCHES, read_tables, switched_cells
from pipeline.readers.files import decode, read_bytes
from pipeline.readers.table import Header, Table

SUFFIX = ""
SEPARATORS = ",;\t|"


def read(path: Path) -> Network:
    """Read the pair in a folder, or the pair that a file belongs to."""
    if path.is_file() and path.name.lower() not in ("nodes.csv", "branches.csv"):
        raise PipelineError(
            f"{path.name} is half a network. Put nodes.csv and branches.csv in one folder."
        )
    folder = path if path.is_dir() else path.parent
    files = {file.name.lower(): file for file in folder.glob("*")}
    contents = {}

    def read_part(part: str, header: Header) -> Table:
        if (file := files.get(f"{part}.csv")) is None:
            raise PipelineError(f"{folder} has no {part}.csv. Add it, or give a network's file.")
        contents[part] = read_bytes(file)
        return parse_table(contents[part], file.name, header)

    network = read_tables(folder.resolve().name, read_part)
    return network.assign_attrs(source_data=contents, source_path=str(folder.resolve()))


def write(contents: dict[str, bytes], closed: pd.Series, target: Path, _: object) -> list[Path]:
    """Copy the pair byte for byte, but for the cells of the switches that move."""
    name = "branches.csv"
    text = decode(contents["branches"], name)
    separator = _separator(text.content, name, BRANCHES)
    cells = switched_cells(parse_table(contents["branches"], name, BRANCHES), closed)
    lines = io.StringIO(text.content, newline="").readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    starts = [0, *(reader.line_num for _ in reader)]
    records = ["".join(lines[start:end]) for start, end in pairwise(starts)]
    field = rf'(?> *"(?:[^"]|"")*")?+[^{separator}]*+[{separator}]'
    for (row, column), cell in cells.items():
        # The new word takes the place of the old; of 1.0 and 0,0 only the first digit changes.
        word = re.findall(r"\w+", str(cell))[0]
        old_word = rf'\A((?:{field}){{{column - 1}}}[\s"]*)\w+'
        records[row - 1] = re.sub(old_word, rf"\g<1>{word}", records[row - 1])

    target.mkdir(exist_ok=True)
    write_whole(contents["nodes"], target / "nodes.csv")
    write_whole(text.encode("".join(records)), target / name)
    return [target / "nodes.csv", target / name]


def parse_table(data: bytes, name: str, header: Header) -> Table:
    content = decode(data, name).content
    separator = _separator(content, name, header)
    rows = _rows(content, name, separator)
    return Table.of(name, rows, header, decimal="." if separator == "," else None)


def _separator(content: str, name: str, header: Header) -> str:
    """The separator under which the most required columns appear."""
    start = content[:50_000]
    return max(SEPARATORS, key=lambda mark: header.find(_rows(start, name, mark))[1])


def _rows(content: str, name: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(content, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise PipelineError(
            f"{name} row {reader.line_num}: {error}. Look for an unclosed quote above it."
        ) from None
