"""Rows of cells, whichever kind of file holds them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

Cell = str | float | bool
Row = Sequence[Cell]
Edits = dict[tuple[int, int], Cell]  # new cells, by row and column counted from 1
HEAD_ROWS = 50  # among which a header must be


class Sheet(ABC):
    path: Path
    title: str  # of a workbook's sheet, or a text file's name without its suffix
    name: str  # in messages

    @property
    @abstractmethod
    def data(self) -> bytes:
        """The file, as it goes into the answer."""

    @property
    @abstractmethod
    def part(self) -> str:
        """What finds the cells in `data` again: a workbook's sheet, or a text's separator."""

    @property
    def decimal(self) -> str | None:
        """The decimal mark to assume where the cells do not tell."""
        return "."

    @abstractmethod
    def rows(self) -> Iterator[Row]: ...

    def filled_rows(self) -> Iterator[tuple[int, Row]]:
        """With the numbers that a spreadsheet shows."""
        return ((at, row) for at, row in enumerate(self.rows(), 1) if any(map(is_filled, row)))


def is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())
