"""Where a branch table keeps its switch states, and the cells that an answer changes."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from pipeline.readers.sheets.sheet import Cell, Edits
from pipeline.readers.table import as_text
from pipeline.readers.tables import words
from pipeline.readers.tables.columns import Columns


@dataclass(frozen=True)
class Switches:
    file: str
    part: str  # see Sheet.part
    column: int  # from 1
    rows: dict[int, tuple[str, bool]]  # the branch of each row, and whether it is closed
    cells: dict[int, Cell]  # by row; empty if the table has no column for them
    tops: list[int]  # the rows of the header

    @classmethod
    def of(cls, columns: Columns, branches: pd.DataFrame) -> Self:
        block, key = columns.block, "closed" if "closed" in columns else "open"
        at = block.positions[columns.read[key].at] if key in columns else block.spare
        states = zip(branches["branch"].tolist(), branches["closed"].tolist(), strict=True)
        rows = dict(zip(branches.index.tolist(), states, strict=True))
        cells = columns.table.cells[key].to_dict() if key in columns else {}
        return cls(block.sheet.path.name, block.sheet.part, at + 1, rows, cells, block.tops)

    def edits(self, closed: pd.Series) -> Edits:
        """A branch that is not in `closed` keeps its state."""
        wanted = closed.to_dict()
        after = {row: wanted.get(branch, state) for row, (branch, state) in self.rows.items()}
        new: dict[int, Cell]
        if self.cells:
            in_use = {as_text(cell).casefold() for cell in self.cells.values()}
            moved = [row for row, (_, state) in self.rows.items() if after[row] != state]
            new = {row: words.opposite(self.cells[row], in_use) for row in moved}
        else:
            new = {row: int(state) for row, state in after.items()}
            new |= dict.fromkeys(self.tops, "closed")
        return {(row, self.column): cell for row, cell in new.items()}
