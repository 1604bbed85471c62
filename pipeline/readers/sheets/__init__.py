"""Text files and workbooks as sheets of cells, and copies of them with some cells changed.

The workbook modules load on demand, as openpyxl is slow to import.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

from pipeline.readers.files import read_bytes
from pipeline.readers.sheets import text
from pipeline.readers.sheets.sheet import Edits, Row, Sheet

TEXTS = (".csv", ".tsv", ".txt")
WORKBOOKS = (".xlsx", ".xls")


def open_sheets(path: Path, score: Callable[[Row], int]) -> list[Sheet]:
    """`score` says how much a row looks like a header, which tells a text's separator."""
    if path.suffix.lower() not in WORKBOOKS:
        return [text.TextSheet(path, score)]
    from pipeline.readers.sheets import xls, xlsx

    book = xlsx.Book(xls.as_xlsx(read_bytes(path), path.name), path.name)
    return [xlsx.BookSheet(path, book, title) for title in book.titles]


def edited(name: str, data: bytes, edits: Mapping[str, Edits]) -> tuple[str, bytes]:
    """The name and the content of a file's copy. `edits` has the new cells of each `Sheet.part`."""
    if name.lower().endswith(WORKBOOKS):
        from pipeline.readers.sheets.xlsx import Book

        return Path(name).with_suffix(".xlsx").name, Book(data, name).edited(edits)
    for separator, cells in edits.items():
        data = text.edited(name, data, separator, cells)
    return name, data
