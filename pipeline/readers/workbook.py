"""One .xlsx workbook, with a sheet of nodes and a sheet of branches."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import openpyxl
import pandas as pd
from openpyxl.utils import get_column_letter

from pipeline.errors import PipelineError
from pipeline.files import drafting
from pipeline.network.dataset import Network
from pipeline.readers import formulas
from pipeline.readers.columns import BRANCHES, read_tables, switched_cells
from pipeline.readers.files import check_bytes, read_bytes
from pipeline.readers.table import Cell, Header, Table, squeeze

SUFFIX = ".xlsx"


def read(path: Path) -> Network:
    data = read_bytes(path)
    book = Book(data, path.name)
    network = read_tables(path.stem, lambda part, header: book.table(header, part))
    return network.assign_attrs(source_data=data)


def write(data: bytes, closed: pd.Series, target: Path, _: object) -> list[Path]:
    """Patch the cells inside the archive, which keeps charts and the values that still hold."""
    book = Book(data, target.name)
    sheet = book.sheet(BRANCHES, "branches")
    changes = switched_cells(book.table(BRANCHES, "branches"), closed)
    cells = {f"{get_column_letter(column)}{row}": cell for (row, column), cell in changes.items()}
    patched = _patch(book.xml(sheet), cells)
    if patched is None:
        editable = openpyxl.load_workbook(io.BytesIO(data), rich_text=True)
        for address, cell in cells.items():
            editable[sheet.title][address] = cell
        with drafting(target) as draft:
            editable.save(draft)
        return [target]
    parts = {sheet._worksheet_path: patched}
    stale = formulas.dependents(book.as_written, [(sheet.title, *place) for place in changes])
    for title, addresses in stale.items():
        other = book.values[title]
        xml = parts.get(other._worksheet_path) or book.xml(other)
        parts[other._worksheet_path] = formulas.without_values(xml, addresses)
        parts[book.main_part] = formulas.asking_for_calculation(book.archive.read(book.main_part))
    with drafting(target) as draft, ZipFile(draft, "w") as copy:
        for entry in book.archive.infolist():
            content = parts.get(entry.filename) or book.archive.read(entry.filename)
            copy.writestr(entry.filename, content, entry.compress_type)
    return [target]


class Book:
    """A workbook opened for reading."""

    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name
        with self._reading():
            self.archive = ZipFile(io.BytesIO(data))
            check_bytes(sum(entry.file_size for entry in self.archive.infolist()), name)
            self.values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def sheet(self, header: Header, title: str) -> Any:
        """The sheet with this title, or else the one that has the header's columns."""
        sheets = self.values.worksheets
        if titled := [sheet for sheet in sheets if squeeze(sheet.title) == title]:
            return titled[0]
        scores = [header.find(_rows(sheet))[1] for sheet in sheets]
        if scores.count(len(header.required)) > 1 or not any(scores):
            raise PipelineError(
                f"{self.name}: cannot tell which sheet has the columns "
                f"{', '.join(header.required)}. Name that sheet '{title}'."
            )
        return sheets[scores.index(max(scores))]

    def table(self, header: Header, title: str) -> Table:
        with self._reading():
            sheet = self.sheet(header, title)
            has_formulas = re.search(rb"<(\w+:)?f[ >/]", self.xml(sheet))
            rows = self._checked_rows(sheet) if has_formulas else _rows(sheet)
            return Table.of(f"{self.name} sheet '{sheet.title}'", rows, header, decimal=".")

    @cached_property
    def as_written(self) -> Any:
        """With the formulas in place of their values."""
        return openpyxl.load_workbook(io.BytesIO(self.data), read_only=True)

    @cached_property
    def main_part(self) -> str:
        return next(
            name for name in self.archive.namelist() if re.search(r"workbook\d*\.xml$", name)
        )

    def _checked_rows(self, sheet: Any) -> Iterator[list[Cell]]:
        """A formula that was never calculated must not pass for an empty cell or a 0."""
        asks = formulas.asks_for_calculation(self.archive.read(self.main_part))
        sheets = sheet, self.as_written[sheet.title]
        for one in sheets:
            one.reset_dimensions()
        for rows in zip(*(one.iter_rows() for one in sheets), strict=True):
            yield [
                _cell((written if formulas.is_uncalculated(saved, written, asks) else saved).value)
                for saved, written in zip(*rows, strict=True)
            ]

    def xml(self, sheet: Any) -> bytes:
        return self.archive.read(sheet._worksheet_path)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except PipelineError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise
            raise PipelineError(
                f"{self.name} is not a readable workbook ({error}). "
                "Save it again as .xlsx, without a password."
            ) from None


def _rows(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some programs record a wrong size
    for row in sheet.iter_rows(values_only=True):
        yield list(map(_cell, row))


def _cell(value: object) -> Cell:
    return value if isinstance(value, int | float) else "" if value is None else str(value)


def _patch(xml: bytes, cells: dict[str, Cell]) -> bytes | None:
    """A sheet's XML with new values, or None if one of the cells is not a plain value."""
    pending = dict(cells)

    def replace(match: re.Match[bytes]) -> bytes:
        address = match[1].decode()
        if address not in pending or b"<f" in match[3]:
            return match[0]
        cell = pending.pop(address)
        style = re.sub(r' t="\w+"', "", match[2].decode())
        if isinstance(cell, str):
            kind, value = "inlineStr", f"<is><t>{cell.strip()}</t></is>"
        else:
            kind, value = "b" if isinstance(cell, bool) else "n", f"<v>{int(cell)}</v>"
        return f'<c r="{address}"{style} t="{kind}">{value}</c>'.encode()

    patched = formulas.CELL.sub(replace, xml)
    return None if pending else patched
