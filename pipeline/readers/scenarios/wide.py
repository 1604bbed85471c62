"""The cells of a wide table: its times, and its columns as numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import PipelineError
from pipeline.network.checks import listing, refuse
from pipeline.readers.numerals import readings
from pipeline.readers.scenarios import levels
from pipeline.readers.scenarios.headings import COUNTS, TIME, Headings, is_unit
from pipeline.readers.scenarios.size import MAX_CELLS, MAX_ROWS, check_rows
from pipeline.readers.scenarios.stamps import DAY, read_stamps
from pipeline.readers.scenarios.timeline import HOUR, Timeline, span
from pipeline.readers.sheets.sheet import HEAD_ROWS, Cell, Row, Sheet
from pipeline.readers.table import NO_VALUE, Table, as_text, squeeze

# The step of a year that has this many rows, in seconds.
YEARS = {
    days * DAY // step: step for days in (365, 366) for step in (3600, 1800, 900, 600, 300, 60)
}
SPREADSHEET_1970 = 25_569  # days
COUNTED = 24  # so many `hours` that rise by one count the time, and are no weights


@dataclass
class WideTable:
    table: Table
    known: Headings
    notes: list[str] = field(default_factory=list)

    @classmethod
    def among(cls, sheets: list[Sheet], known: Headings) -> "WideTable | None":
        """None where the file is no wide table."""
        sheets = [sheet for sheet in sheets if squeeze(sheet.title) == levels.SHEET] or sheets
        found = []
        for sheet in sheets:
            if head := dict(islice(sheet.filled_rows(), HEAD_ROWS)):
                if any(_starts_levels(head, at, known) for at in head):
                    return None
                top = max(head, key=lambda at: known.score(head[at]))
                found.append((known.score(head[top]), sheet, top, head[top]))
        found = [one for one in found if one[0] > 500_000] or [one for one in found if one[0]]
        if len(found) > 1:
            raise PipelineError(
                f"{sheets[0].path.name}: cannot tell which sheet has the time series. "
                f"Name that sheet '{levels.SHEET}'."
            )
        return cls(_table(*found[0][1:]), known) if found else None

    @cached_property
    def headings(self) -> list[str]:
        return list(self.table.cells)

    @cached_property
    def time_columns(self) -> list[int]:
        """By their headings; the first column also by having none, or by its dates."""
        found = [
            at
            for at, heading in enumerate(self.headings)
            if TIME.fullmatch(squeeze(heading)) and not heading.startswith("#")
            if at == 0 or not self.known.meaning(heading)
        ]
        first = read_stamps([as_text(self.table.cells.iat[0, 0])])
        is_dated = np.fmin(first.day_first, first.month_first)[0] > DAY
        is_first = is_dated or not (found or self.headings[0])
        return sorted({0, *found}) if is_first else found

    def timeline(self) -> Timeline:
        columns = {squeeze(self.headings[at]): at for at in self.time_columns}
        weights = None
        if "hours" in columns and not _counts(self._cells(columns["hours"])):
            weights = self.numbers([at := columns.pop("hours")])[:, 0]
            self.flag(at, ~(weights > 0), "Give more than zero.")
            refuse(self.table.faults)
        if weights is None:
            return self._times(columns)
        rows, labels = np.arange(len(weights)), np.arange(1, len(weights) + 1).astype(str)
        if columns:
            labels = np.array(list(map(as_text, self._cells(min(columns.values())))))
        return Timeline(rows, HOUR * (weights.cumsum() - weights), HOUR * weights, labels)

    def numbers(self, columns: list[int]) -> Floats:
        """NaN for an empty cell. What is no number is a fault."""
        values = np.empty((len(self.table.cells), len(columns)))
        for position, at in enumerate(columns):
            cells = self._cells(at)
            values[:, position] = column = _numbers(cells, self._decimal_mark)
            is_bad = ~np.isfinite(column)
            is_bad[is_bad] = [
                as_text(cells[row]) not in ("", *NO_VALUE) for row in np.flatnonzero(is_bad)
            ]
            is_mixed = is_bad.copy()
            is_mixed[is_bad] = [
                np.isfinite(readings(cells[row])).any() for row in np.flatnonzero(is_bad)
            ]
            mark = f"Other cells have the decimal mark '{self._decimal_mark}'. Use one mark."
            self.flag(at, is_mixed, mark)
            self.flag(at, is_bad & ~is_mixed, "Give a finite number, without a unit.")
        return values

    def has_numbers(self, at: int) -> bool:
        return bool(np.nan_to_num(_numbers(self._cells(at), self._decimal_mark)).any())

    def flag(self, at: int, where: np.ndarray, remedy: str) -> None:
        if where.any() and len(self.table.faults) < 20:
            cells = self.table.cells.iloc[:, [at]].add_prefix("column ")
            replace(self.table, cells=cells).flag(cells.columns[0], where, remedy)

    def place(self, row: int) -> str:
        return f"{self.table.name} row {self.table.cells.index[row]}"

    def _cells(self, at: int) -> list[Cell]:
        return self.table.cells.iloc[:, at].tolist()

    def _times(self, columns: dict[str, int]) -> Timeline:
        """From the first date and the first time of day, or else from a count."""
        texts = {key: list(map(as_text, self._cells(at))) for key, at in columns.items()}
        if {"year", "month", "day"} <= texts.keys():
            figures = zip(*map(texts.pop, ("year", "month", "day")), strict=True)
            texts = {"date": list(map("-".join, figures))} | texts
        samples = {key: read_stamps(column[:3]) for key, column in texts.items()}
        stamps = [key for key, one in samples.items() if np.isfinite(np.fmin(*one[:2])).any()]
        dates = next((texts[key] for key in stamps if samples[key].is_dated), None)
        clock = next((texts[key] for key in stamps if not samples[key].is_dated), None)
        counts = [key for key in texts if key not in stamps and key in columns]
        if dates:  # a date may stand only in the first row of its day
            is_apart = not any(re.search(r"(?<![\d:])(?!00:00)\d\d?:\d\d", one) for one in dates)
            clock = clock or self._clock([(key, columns[key]) for key in counts])
            if clock and is_apart:
                days = pd.Series(dates).replace("", None).ffill().fillna("")
                days = days.str.replace(r"[ T]00:00(:00)?$", "", regex=True)
                clock = [_DAY_OVER.sub("24:00", one) for one in clock]
                dates = [f"{day} {time}" for day, time in zip(days, clock, strict=True)]
        if stamped := dates or clock:
            return Timeline.of_texts(stamped, self.place)
        return self._counted(counts, columns)

    def _clock(self, counts: list[tuple[str, int]]) -> list[str] | None:
        """The time of day, from columns of hours and of minutes. Hour 1 of 24 starts at 0:00."""
        units = {_unit(key): at for key, at in counts[::-1]}
        if HOUR not in units:
            return None
        seconds = self.numbers([units[HOUR]])[:, 0] * HOUR
        for last in np.flatnonzero(seconds == 25 * HOUR):  # hour 4 of 25 is the repeated one
            seconds[max(last - 21, 0) : last + 1] -= HOUR
        seconds -= HOUR * (np.nanmin(seconds) == HOUR and 60 not in units)
        seconds += self.numbers([units[60]])[:, 0] * 60 if 60 in units else 0
        return [f"{one // HOUR:.0f}:{one % HOUR // 60:02.0f}" for one in seconds]

    def _counted(self, keys: list[str], columns: dict[str, int]) -> Timeline:
        size = len(self.table.cells)
        counts = {key: _numbers(self._cells(columns[key]), self._decimal_mark) for key in keys}
        key = max(keys, key=lambda key: len(set(counts[key])), default="")
        count = counts.get(key, np.arange(1.0, size + 1))
        if keys:
            self.flag(columns[key], np.isnan(count), "Write a time as 2025-01-31 18:00.")
            refuse(self.table.faults)
        unit, step = _unit(key), np.median(np.diff(count)) if size > 1 else 0
        if not unit and 20_000 < count.min() < 80_000:
            return Timeline.of_dates(((count - SPREADSHEET_1970) * 1440).round() * 60, self.place)
        if count.min() > 1e8:  # since 1970, in seconds or in milliseconds
            return Timeline.of_dates(count / (1000 if count.min() > 1e11 else 1), self.place)
        if size in YEARS and len(set(count)) < size:  # as month, day and hour do
            count, unit, step = np.arange(1.0, size + 1), None, 1
        if not unit:
            if not (step > 0 and (size in YEARS or (keys and size in (24, 168)))):
                raise PipelineError(
                    f"{self.table.name}: cannot tell how long a row lasts, with the columns "
                    f"{listing(text[:40] for text in self.headings if text)}. Add timestamps, a "
                    "column hour or minute that counts the time, or a column hours with weights."
                )
            lasts = YEARS.get(size, HOUR)
            unit = lasts / step
            self.notes.append(f"There are no times, and {size:,} rows suggest {span(lasts)} each.")
        elif key == "hours":
            self.notes.append("The column hours rises by one, so it counts the time.")
        labels = np.array([f"{one:.10g}" for one in count])
        return Timeline.of_starts(((count - count.min()) * unit).round(), labels, self.place)

    @cached_property
    def _decimal_mark(self) -> str:
        """By the first number that can be read only one way."""
        columns = [at for at in range(len(self.headings)) if self.known.meaning(self.headings[at])]
        twofold = None
        for at in columns:
            for row, cell in enumerate(self._cells(at)):
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    point, comma = np.isfinite(readings(cell))
                    if point != comma:
                        return "." if point else ","
                    if point and not (self.table.decimal == "." and "," not in cell):
                        twofold = twofold or f"{self.place(row)}: {self.headings[at]} is {cell!r}"
        if twofold:
            refuse([f"{twofold}. Its mark may be for decimals or thousands: add a decimal 0."])
        return "."


_NO_UNIT = ("-", "[-]", "(-)")
_DAY_OVER = re.compile(r"^(1 day, 0:00:00|1900-01-01 00:00:00)$")  # a spreadsheet's 24:00


def _table(sheet: Sheet, top: int, header: Row) -> Table:
    """A row of units under the header joins the headings."""
    most = min(MAX_CELLS // len(header), MAX_ROWS)
    rows = ((at, row) for at, row in sheet.filled_rows() if at > top and row != header)
    body, names = dict(islice(rows, most + 1)), list(map(as_text, header))
    check_rows(len(body), most, sheet.name)
    first = list(map(as_text, next(iter(body.values()), ())))
    has_units = any(is_unit(text) or text in _NO_UNIT for text in first)
    if has_units and not any(re.search(r"\d", text) for text in first):
        del body[min(body)]
        for at, unit in enumerate(first[: len(names)]):
            if (
                unit
                and unit not in _NO_UNIT
                and names[at]
                and not TIME.fullmatch(squeeze(names[at]))
            ):
                names[at] += f" {unit}"
    return Table.of_any_size(sheet, names, body)


def _starts_levels(head: dict[int, Row], top: int, known: Headings) -> bool:
    """Whether a row is the header of a long table: `hours` are weights, and it names no node."""
    if not any(isinstance(cell, str) and squeeze(cell) == "hours" for cell in head[top]):
        return False
    names = levels.HEADER.names(head[top])
    at = names.index("hours")
    hours = [row[at] for number, row in head.items() if number > top and len(row) > at]
    if _counts(hours) and "scenario" not in names:
        return False
    meanings = filter(None, map(known.meaning, names))
    is_overall = all(one.node is None and one.profile is None for one in meanings)
    return is_overall or bool({*levels.SCALES, "node"} & set(names))


def _counts(cells: list[Cell]) -> bool:
    first = _numbers(cells[:COUNTED], ".")
    return len(first) == COUNTED and first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _unit(heading: str) -> float | None:
    match = TIME.fullmatch(heading)
    unit = (match and (match["unit"] or match["bare"])) or ""
    return next((size for pattern, size in COUNTS.items() if re.fullmatch(pattern, unit)), None)


def _numbers(cells: list[Cell], mark: str) -> Floats:
    """NaN for what is no number with this decimal mark."""
    with suppress(ValueError, TypeError):  # much the quickest, where every cell is plain
        if mark == ".":
            return np.array(cells, dtype=float)
        if "." not in "".join(cells):  # type: ignore[arg-type]
            return np.array([str(cell).replace(",", ".") for cell in cells], dtype=float)
    return np.array([readings(cell)[mark == ","] for cell in cells], dtype=float)
