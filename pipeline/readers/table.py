"""Tables as people save them: any header spelling, title rows, empty rows, decimal commas."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Mask
from pipeline.errors import PipelineError
from pipeline.network.checks import MAX_SIZE, check_size, describe_each, listing, refuse
from pipeline.readers.numerals import readings
from pipeline.readers.sheets.sheet import HEAD_ROWS, Cell, Row, Sheet, is_filled

NO_VALUE = ("NaN", "nan", "NA", "N/A", "n/a", "NULL", "None", "-", "--", "–", "—")
UNCALCULATED = (
    "This formula has no saved value: open the file in a spreadsheet program and save it."
)


@dataclass(frozen=True)
class Header:
    """The columns that a table must and may have, and other names that they go by."""

    required: Collection[str]
    optional: Collection[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)

    def names(self, row: Row) -> list[str]:
        """Our name for each heading; a heading that we do not know stays as it is."""
        known = {name: name for name in (*self.required, *self.optional)} | dict(self.aliases)
        known = {squeeze(spelling): name for spelling, name in known.items()}
        return [known.get(squeeze(heading), heading) for heading in map(as_text, row)]

    def score(self, row: Row) -> int:
        """How many of the required columns a row names."""
        return len(set(self.names(row)) & set(self.required))

    def table_in(self, sheets: list[Sheet], title: str) -> "Table":
        """On the sheet with this title, or else on the one that has the columns."""
        return Table.of(*self.located(sheets, title))

    def located(
        self, sheets: list[Sheet], title: str, max_rows: int = MAX_SIZE
    ) -> tuple[Sheet, list[str], dict[int, Row]]:
        """The table's sheet, names and rows. Reading stops soon after `max_rows`."""
        sheets = [sheet for sheet in sheets if squeeze(sheet.title) == title] or sheets
        scores = [
            max((self.score(row) for _, row in islice(sheet.filled_rows(), HEAD_ROWS)), default=0)
            for sheet in sheets
        ]
        if len(sheets) > 1 and (scores.count(len(self.required)) > 1 or not any(scores)):
            raise PipelineError(
                f"{sheets[0].path.name}: cannot tell which sheet has the columns "
                f"{', '.join(self.required)}. Name that sheet '{title}'."
            )
        sheet = sheets[scores.index(max(scores))]
        rows = dict(islice(sheet.filled_rows(), max_rows + HEAD_ROWS + 1))
        if not rows:
            raise PipelineError(
                f"{sheet.name} is empty. Give the columns {listing(self.required)}."
            )
        top = max(islice(rows, HEAD_ROWS), key=lambda at: self.score(rows[at]))
        names = self.names(rows[top])
        self._check(f"{sheet.name} row {top}", names)
        body = {at: row for at, row in rows.items() if at > top and row != rows[top]}
        return sheet, names, body

    def _check(self, place: str, names: list[str]) -> None:
        missing = [name for name in self.required if name not in names]
        repeated = [name for name in (*self.required, *self.optional) if names.count(name) > 1]
        faults = [f"{place}: two columns mean {name}. Rename or delete one." for name in repeated]
        if missing:
            found = listing(name[:40] for name in names if name)
            faults.append(f"{place}: no column {listing(missing)} among {found}. Add or rename it.")
        refuse(faults)


@dataclass
class Table:
    """The cells under a header. Reading a column adds its bad cells to `faults`."""

    name: str
    cells: pd.DataFrame  # indexed by the row number that a spreadsheet shows
    decimal: str | None  # the mark to assume where the cells do not tell
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    factors: dict[str, float] = field(default_factory=dict)  # of columns given in other units
    headings: dict[str, str] = field(default_factory=dict)  # the user's own, for messages

    @classmethod
    def of(cls, sheet: Sheet, names: list[str], rows: Mapping[int, Row]) -> Self:
        table = cls.of_any_size(sheet, names, rows)
        check_size(len(table.cells), f"rows in {sheet.name}")
        return table

    @classmethod
    def of_any_size(cls, sheet: Sheet, names: list[str], rows: Mapping[int, Row]) -> Self:
        body = {at: row for at, row in rows.items() if not _is_comment(row)}
        if not body:
            raise PipelineError(f"{sheet.name} has no rows under its header. Add them.")
        width = len(names)
        padded = [[*row[:width], *[""] * (width - len(row))] for row in body.values()]
        cells = pd.DataFrame(padded, list(body), names, dtype=object)
        table = cls(sheet.name, cells, sheet.decimal)
        spilling = np.array([any(map(is_filled, row[width:])) for row in body.values()])
        table.faults += describe_each(
            spilling,
            lambda at: (
                f"{table.places[at]}: more cells than the header has. Name every column, "
                "and quote any cell that holds the separator."
            ),
        )
        return table

    @cached_property
    def places(self) -> list[str]:
        return [f"{self.name} row {row}" for row in self.cells.index]

    def text(self, column: str) -> np.ndarray:
        """The trimmed text of a column; empty where the column is absent."""
        return np.array([as_text(cell) for cell in self._column(column)], dtype=object)

    def numbers(self, column: str, default: float | Floats | None = None) -> Floats:
        """A column of numbers. An empty cell takes the default, or is a fault without one.

        A faulty cell reads as the median, so that later checks do not report it again.
        """
        options = [readings(cell) for cell in self._column(column)]
        pairs = np.array(options, dtype=float).reshape(-1, 2)
        point, comma = pairs[:, 0], pairs[:, 1]
        values = np.where(np.isnan(point), comma, point)
        factor = self.factors.get(column, 1)
        text = self.text(column)
        unreadable, absent = ~np.isfinite(values), np.zeros(len(values), dtype=bool)
        if default is not None:
            absent = text == ""
            if np.isnan(default).all():
                absent |= np.isin(text, NO_VALUE)
            values, unreadable = np.where(absent, default, values), unreadable & ~absent
        self.flag(column, unreadable, "Give a finite number, without a unit.")
        if (twofold := (point < comma) | (point > comma)).any():
            if self._decimal_mark is None:
                remedy = "Its mark may be for decimals or thousands: add a decimal 0 or drop it."
                self.flag(column, twofold, remedy)
            values = np.where(twofold & (self._decimal_mark == ","), comma, values)
            if (grouped := twofold & (abs(values) >= 1000)).any():
                at = grouped.argmax()
                self.notes.append(f"{self.places[at]}: {text[at]} is read as {values[at]:g}.")
        values = np.where(absent, values, factor * values)
        finite = values[np.isfinite(values)]
        return np.where(unreadable, np.median(finite) if len(finite) else 1.0, values)

    def flags(self, column: str, words: Mapping[str, bool], default: bool | None = None) -> Mask:
        """A column of yes or no, in the given lower-case words. A faulty cell reads as yes."""
        text = pd.Series(self.text(column), dtype=object)
        meanings = {**words, "": default}
        values = text.str.casefold().str.replace(r"[.,]0+(e\+?0+)?$", "", regex=True).map(meanings)
        self.flag(column, values.isna().to_numpy(), f"Write one of: {', '.join(list(words)[:8])}.")
        return values.ne(False).to_numpy()

    def flag(self, column: str, where: Mask, remedy: str) -> None:
        """Record a fault for the marked cells of a column."""

        def describe(at: int) -> str:
            text = as_text(self.cells[column].iloc[at])
            shown = repr(text[:40]) if text else "empty"
            advice = UNCALCULATED if text.startswith("=") else remedy
            return f"{self.places[at]}: {self.headings.get(column, column)} is {shown}. {advice}"

        self.faults += describe_each(where, describe)

    def _column(self, column: str) -> list[Cell]:
        return self.cells[column].tolist() if column in self.cells else [""] * len(self.cells)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """What `1.234` and `1,234` mean, going by the cells that can be read only one way."""
        cells = {cell for cell in self.cells.to_numpy().ravel() if isinstance(cell, str)}
        valid = ~np.isnan([readings(cell) for cell in cells])
        point, comma = (only.any() for only in (valid & ~valid[:, ::-1]).T)
        if point != comma:
            return "." if point else ","
        if self.decimal == "." and any(re.fullmatch(r"-?\d+,\d{3}", cell) for cell in cells):
            return None
        return self.decimal


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return " ".join(unicodedata.normalize("NFC", cell).split())
    return str(cell).removesuffix(".0")


def squeeze(heading: str) -> str:
    """A heading without case, spacing and punctuation: `R (Ω)` is `r_ohm`."""
    spelled = heading.casefold().replace("ω", "ohm").replace("ohms", "ohm").replace("%", "percent")
    return re.sub(r"[\W_]", "", spelled)


def _is_comment(row: Row) -> bool:
    return str(row[0]).startswith("#") and not any(map(is_filled, row[1:]))
