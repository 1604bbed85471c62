"""An .xlsx workbook."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape
from zipfile import ZipFile

import openpyxl
from openpyxl.utils import column_index_from_string, get_column_letter

from pipeline.errors import PipelineError
from pipeline.readers.files import check_bytes
from pipeline.readers.sheets import formulas
from pipeline.readers.sheets.sheet import Cell, Edits, Row, Sheet

_ROW = re.compile(rb'<row r="(\d+)"([^>]*)(?<!/)>(.*?)</row>', re.DOTALL)
_CELL = re.compile(rb'<c r="([A-Z]+)\d+"([^>]*?)(?:/>|>.*?</c>)', re.DOTALL)


class Book:
    """A workbook opened for reading."""

    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name
        with self._reading():
            self.archive = ZipFile(io.BytesIO(data))
            check_bytes(sum(entry.file_size for entry in self.archive.infolist()), name)
            self.values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            self.titles = [sheet.title for sheet in self.values.worksheets]

    def rows(self, title: str) -> Iterator[Row]:
        with self._reading():
            has_formulas = re.search(rb"<(\w+:)?f[ >/]", self.archive.read(self._path(title)))
        rows = self._checked_rows(title) if has_formulas else _rows(self.values[title])
        while True:
            with self._reading():  # not across the yield, as it changes the warning filters
                if (row := next(rows, None)) is None:
                    return
            yield row

    def edited(self, edits: Mapping[str, Edits]) -> bytes:
        """Patch the cells inside the archive, which keeps charts and the values that still hold."""
        parts = {}
        for title, cells in edits.items():
            if (patched := _patch(self.archive.read(self._path(title)), cells)) is None:
                return self._saved_anew(edits)
            parts[self._path(title)] = patched
        changed = [(title, *place) for title, cells in edits.items() for place in cells]
        for title, addresses in formulas.dependents(self._as_written, changed).items():
            xml = parts.get(path := self._path(title)) or self.archive.read(path)
            parts[path] = formulas.without_values(xml, addresses)
            parts[self._main] = formulas.asking_for_calculation(self.archive.read(self._main))
        with ZipFile(saved := io.BytesIO(), "w") as copy:
            for entry in self.archive.infolist():
                content = parts.get(entry.filename) or self.archive.read(entry.filename)
                copy.writestr(entry.filename, content, entry.compress_type)
        return saved.getvalue()

    def _saved_anew(self, edits: Mapping[str, Edits]) -> bytes:
        editable = openpyxl.load_workbook(io.BytesIO(self.data), rich_text=True)
        for title, cells in edits.items():
            for (row, column), cell in cells.items():
                editable[title].cell(row, column, cell)
        editable.save(saved := io.BytesIO())
        return saved.getvalue()

    @cached_property
    def _as_written(self) -> Any:
        """With the formulas in place of their values."""
        return openpyxl.load_workbook(io.BytesIO(self.data), read_only=True)

    @cached_property
    def _main(self) -> str:
        return next(
            name for name in self.archive.namelist() if re.search(r"workbook\d*\.xml$", name)
        )

    def _path(self, title: str) -> str:
        return self.values[title]._worksheet_path

    def _checked_rows(self, title: str) -> Iterator[Row]:
        """A formula that was never calculated must not pass for an empty cell or a 0."""
        asks = formulas.asks_for_calculation(self.archive.read(self._main))
        sheets = self.values[title], self._as_written[title]
        for one in sheets:
            one.reset_dimensions()
        for rows in zip(*(one.iter_rows() for one in sheets), strict=True):
            yield [
                _cell((written if formulas.is_uncalculated(saved, written, asks) else saved).value)
                for saved, written in zip(*rows, strict=True)
            ]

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


class BookSheet(Sheet):
    def __init__(self, path: Path, book: Book, title: str) -> None:
        self.path, self.title, self.name = path, title, f"{book.name} sheet '{title}'"
        self._book = book

    @property
    def data(self) -> bytes:
        return self._book.data

    @property
    def part(self) -> str:
        return self.title

    def rows(self) -> Iterator[Row]:
        return self._book.rows(self.title)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size
    for row in sheet.iter_rows(values_only=True):
        yield list(map(_cell, row))


def _cell(value: object) -> Cell:
    return value if isinstance(value, int | float) else "" if value is None else str(value)


def _patch(xml: bytes, edits: Edits) -> bytes | None:
    """A sheet's XML with new cells, or None if one replaces a formula or its row is unusual."""
    pending: dict[int, dict[int, Cell]] = {}
    for (row, column), cell in edits.items():
        pending.setdefault(row, {})[column] = cell

    def replace(match: re.Match[bytes]) -> bytes:
        if (row := int(match[1])) not in pending or _CELL.sub(b"", match[3]).strip():
            return match[0]
        old = {column_index_from_string(c[1].decode()): c for c in _CELL.finditer(match[3])}
        if any(b"<f" in old[column][0] for column in pending[row].keys() & old):
            return match[0]
        cells = {column: cell[0] for column, cell in old.items()}
        for column, cell in pending.pop(row).items():
            style = re.sub(r' t="\w+"', "", old[column][2].decode()) if column in old else ""
            cells[column] = _cell_xml(f"{get_column_letter(column)}{row}", style, cell)
        attributes = re.sub(rb' spans="[^"]*"', b"", match[2])
        content = b"".join(cells[column] for column in sorted(cells))
        return b'<row r="%d"%s>%s</row>' % (row, attributes, content)

    def widen(match: re.Match[bytes]) -> bytes:
        last = max([column_index_from_string(match[2].decode()), *(at for _, at in edits)])
        return match[1] + get_column_letter(last).encode()

    patched = re.sub(rb'(<dimension ref="\w+:)([A-Z]+)', widen, _ROW.sub(replace, xml), count=1)
    return None if pending else patched


def _cell_xml(address: str, style: str, cell: Cell) -> bytes:
    if isinstance(cell, str):
        kind, value = "inlineStr", f"<is><t>{escape(cell.strip())}</t></is>"
    else:
        kind, value = "b" if isinstance(cell, bool) else "n", f"<v>{int(cell)}</v>"
    return f'<c r="{address}"{style} t="{kind}">{value}</c>'.encode()
