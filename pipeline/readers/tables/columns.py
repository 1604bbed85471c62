"""A table's columns under our names: each is read, named in a note, or refused."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.network.checks import listing
from pipeline.readers import lookalikes
from pipeline.readers.given import Given, column_setting
from pipeline.readers.sheets import WORKBOOKS
from pipeline.readers.sheets.sheet import Row, is_filled
from pipeline.readers.table import Table, as_text
from pipeline.readers.tables import headings, words
from pipeline.readers.tables.blocks import Block, caption_of
from pipeline.readers.tables.headings import Column, Rank
from pipeline.readers.tables.layout import gives_loads
from pipeline.readers.tables.vocabulary import AT_A_NODE, MATPOWER_UNUSED, QUANTITIES, name_in

TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt)( load)?\W*")
NAMES = ("node_name", "branch_name")
ESSENTIAL = ("p_kw", "q_kvar", "s_kva", "r_ohm", "x_ohm", "length_km")


@dataclass
class Columns:
    """Our reading of a block. `table` has the columns that are read under their keys."""

    block: Block
    given: Given
    is_plain: bool
    lists_generators: bool = False
    read: dict[str, Column] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)  # of the header

    def __post_init__(self) -> None:
        header = self.block.header
        self.role, self.texts = str(header.role), header.texts
        self.is_matpower = headings.has_matpowers(self.texts, self.role)
        self.gives_loads = gives_loads(self.block) and not (self.is_plain and self.role == "branch")
        self.table = Table.of(self.block.sheet, self.texts, self._data_rows())
        if self.block.sheet.path.suffix.lower() in WORKBOOKS and not self.is_plain:
            self.table.decimal = None  # a number that is stored as text may have either mark
        self._refused: set[int] = set()
        for column in header.columns:
            self._consider(column)
        if "node" not in self.read and "node_name" in self.read:
            self._take(self.read.pop("node_name")._replace(key="node"))
        self._refuse_lookalikes()

    def __contains__(self, key: str) -> bool:
        return key in self.read

    def unit(self, key: str) -> str:
        return (self.read[key].unit or "") if key in self.read else ""

    @property
    def is_per_length(self) -> bool:
        return "_per_" in self.unit("r_ohm") + self.unit("x_ohm")

    def numbers(self, key: str, default: float | None = np.nan) -> pd.Series:
        return pd.Series(self.table.numbers(key, default), self.table.cells.index)

    def ids(self, key: str) -> pd.Series:
        """Programs that keep a table as one matrix write the id 7 as 7.0, or as 7.0e+00."""
        ids = pd.Series(self.table.text(key), self.table.cells.index, dtype=object)
        if self.is_plain:
            return ids
        is_float = ids.str.fullmatch(r"\d+([.,]0+|([.,]\d+)?[eE]\+\d+)")
        if not is_float.all():  # among whole numbers, 7.000 may be seven thousand
            is_float &= ~ids.str.fullmatch(r"\d+[.,]000")
        whole = ids[is_float].str.replace(",", ".").astype(float).map("{:.15g}".format)
        return ids.mask(is_float, whole)

    def require(self, *keys: str) -> None:
        refused = {column.key for column in self.block.header.columns if column.at in self._refused}
        if missing := [key for key in keys if key not in self.read and key not in refused]:
            settings = " ".join(f"case.columns.{key}=HEADING" for key in missing)
            self.faults.append(
                f"{self.block.place}: no column {listing(missing)} among "
                f"{listing(text[:40] for text in self.texts if text)}. Add it, or add {settings}."
            )

    def notes(self) -> list[str]:
        """How the columns were read, and which were not, since one may be misspelt."""
        read = {column.at: column for column in sorted(self.read.values())}
        how = [
            f"{self.texts[at]} as {column.name}"
            for at, column in read.items()
            if not (self.is_plain and column.rank == Rank.OURS)
        ]
        unread = [text for at, text in enumerate(self.texts) if text and at not in read]
        body = {} if self.is_plain else self.block.body
        width = len(self.texts)
        own = [at for at, row in body.items() if any(map(is_filled, row[:width]))]
        beside = [at for at, row in body.items() if any(map(is_filled, row[width:]))]
        lists = {
            "read": ", ".join(how),
            "these columns are not read:": listing(unread),
            "cells to the right of the table are not read, in row": listing(beside),
            "skipped as a caption or a total: row": listing(
                sorted({*own} - {*self.table.cells.index})
            ),
        }
        notes = [f"{self.table.name}: {text} {items}." for text, items in lists.items() if items]
        return notes + self.table.notes

    def _data_rows(self) -> dict[int, Row]:
        """Less captions and totals, and less what stands apart to the right of the table."""
        width, body = len(self.texts), self.block.body
        if self.is_plain:
            return {at: [*row[:width], *row[self.block.width :]] for at, row in body.items()}
        rows = {
            at: row if len(row) > width and is_filled(row[width]) else row[:width]
            for at, row in body.items()
        }
        return {at: row for at, row in rows.items() if self._is_data(row)}

    def _is_data(self, row: Row) -> bool:
        first = next(filter(is_filled, row), "")
        if TOTAL.fullmatch(as_text(first)):  # which a branch may be called, if it has ends
            ends = [one.at for one in self.block.header.columns if one.key == "to_node"]
            return any(is_filled(row[at]) for at in ends)
        return is_filled(first) and not caption_of(row)

    def _consider(self, column: Column) -> None:
        heading, rival = self.texts[column.at], self.read.get(column.key)
        if not self._is_meant(column) or (rival and rival.rank < column.rank):
            return
        units = QUANTITIES[self.role][column.key].units
        stated = headings.split_unit(heading)[1]
        if rival and column.rank < Rank.VAGUE and column.key not in NAMES:
            choice = column_setting(column.name, heading)
            self._refuse(
                column,
                f"two columns mean {column.key}: {self.texts[rival.at]!r} and {heading!r}. "
                f"Rename one, or choose, as in {choice}.",
            )
        elif column.rank == Rank.NAMED and stated and stated in units.keys() - {column.unit}:
            right = column_setting(name_in(column.key, stated), heading)
            self._refuse(
                column, f"case.columns.{column.name} contradicts {heading!r}. Use {right}."
            )
        elif column.unit is None and column.key in ESSENTIAL + ("gen_kw",) * self.lists_generators:
            self._refuse(column, f"{heading!r} has no unit. {self._settings(column.key, heading)}.")
        elif column.unit is not None and not rival:
            self._take(column)

    def _is_meant(self, column: Column) -> bool:
        """Whether a heading counts, given the table's other columns and its own cells."""
        keys, key = self.block.header.keys, column.key
        if column.rank <= Rank.OURS:
            return True
        if self.is_plain and key not in NAMES:  # only what would otherwise be refused
            is_foreign = key in ("running", "open") or (self.role == "branch" and key in AT_A_NODE)
            return not is_foreign and self._lookalike(column.at) is not None
        cells = {as_text(cell).casefold() for cell in self.table.cells.iloc[:, column.at]}
        if key == "closed" and column.rank == Rank.VAGUE:
            is_flag = headings.bare(self.texts[column.at]) == "inservice"
            return is_flag or bool(cells & words.OPEN)
        if key == "kind" and column.rank == Rank.VAGUE:
            return any(re.sub(r"[.,]0+(e\+?0+)?$", "", cell) in words.KINDS for cell in cells)
        is_per_length = any("_per_" in one.name for one in self.block.header.columns)
        return {
            "s_kva": "power_factor" in keys and "p_kw" not in keys,
            "power_factor": self.gives_loads and not keys >= {"p_kw", "q_kvar"},
            "q_kvar": self.role == "node" or "p_kw" in keys,
            "length_km": is_per_length,
            "running": self.lists_generators,
            "open": "closed" not in self.read,
            **dict.fromkeys(NAMES, cells != {""}),
        }.get(key, True)

    def _take(self, column: Column) -> None:
        table, key = self.table, column.key
        factor = QUANTITIES[self.role][key].units[column.unit or ""]
        if self.needs_base_mva(column):
            base_mva = self.given.base_mva or 1
            factor = factor / base_mva if key in ("r_ohm", "x_ohm") else factor * base_mva
        elif column.unit == "percent":
            factor = lookalikes.stored_factor(factor, table.cells.iloc[:, column.at])
        self.read[key], table.factors[key] = column, factor
        table.headings[key] = key if column.rank == Rank.OURS else self.texts[column.at]
        keys = {column.at: key for key, column in self.read.items()}
        # An unread heading may be spelt like a key.
        table.cells.columns = [keys.get(at, f"{text} ") for at, text in enumerate(self.texts)]

    @staticmethod
    def needs_base_mva(column: Column) -> bool:
        return column.unit == "pu" and not column.key.startswith("v_")

    def _refuse(self, column: Column, fault: str) -> None:
        self._refused.add(column.at)
        self.faults.append(f"{self.block.place}: {fault}")

    def _lookalike(self, at: int) -> lookalikes.Lookalike | None:
        if self.role == "node":
            kinds = lookalikes.IN_NODES if self.is_plain else lookalikes.IN_OWN_NODES
        elif self.is_plain:
            kinds = lookalikes.IN_BRANCHES
        else:
            kinds = lookalikes.IN_OWN_BRANCHES + lookalikes.LOADS * self.gives_loads
        return lookalikes.that_matters(self.table, at, kinds)

    def _refuse_lookalikes(self) -> None:
        harmless = {one.at for one in self.block.header.columns if self._only_repeats(one)}
        passing = harmless | self._refused | {column.at for column in self.read.values()}
        has_unused = self.is_matpower or self.lists_generators
        for at, heading in enumerate(self.texts):
            is_unused = has_unused and re.fullmatch(MATPOWER_UNUSED, headings.bare(heading))
            if at not in passing and not is_unused and (like := self._lookalike(at)):
                remedy = "Work it into the other columns"
                if like.column and like.column not in self.read:
                    remedy = self._settings(like.column, heading)
                self.table.faults.append(lookalikes.refusal(self.table, heading, remedy))

    def _only_repeats(self, column: Column) -> bool:
        """Whether a column says in another way what one that is read says."""
        if self.is_plain:
            return False
        if column.key == "open":
            return len(set(self.table.text("closed"))) > 1
        is_implied = self.role == "node" and column.key in ("s_kva", "power_factor")
        return is_implied or (column.rank == Rank.PER_UNIT and column.key in self.read)

    def _settings(self, key: str, heading: str) -> str:
        """The settings that would read a column."""
        units, stated = list(QUANTITIES[self.role][key].units), headings.split_unit(heading)[1]
        units = [stated] if stated in units else units[:3]
        return "Add " + " or ".join(column_setting(name_in(key, unit), heading) for unit in units)
