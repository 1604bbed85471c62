"""Find the tables on a sheet by their headers: alone, side by side, or one below another."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, islice, pairwise, zip_longest

from pipeline.network.checks import MAX_SIZE, check_size
from pipeline.readers.sheets.sheet import HEAD_ROWS, Cell, Row, Sheet, is_filled
from pipeline.readers.table import NO_VALUE, as_text
from pipeline.readers.tables import headings as meanings
from pipeline.readers.tables.headings import Column, Rank
from pipeline.readers.tables.vocabulary import NUMBER, QUANTITIES, SERIAL

MOST_ROWS = 3 * MAX_SIZE  # of a sheet
ENDS = {"from_node", "to_node"}
_STARTS_A_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[-+\d.,eE\s]*$")
_NUMBERS_IN_A_ROW = re.compile(r"([;,| ]+-?\d[\d.]*){2}[;,| ]*$|^(\d+[;,| ]+){2}")
_NO_UNIT = re.compile(rf"(?i)\W*({NUMBER}|text|name|{'|'.join(NO_VALUE)})?\W*")


@dataclass
class Headings:
    """Some neighbouring headings, as a table of nodes or of branches would read them."""

    texts: list[str]
    named: Mapping[str, str]

    @cached_property
    def role(self) -> str | None:
        """`node`, `branch`, or None if they are no header."""
        if ours := [role for role in QUANTITIES if meanings.has_our_headings(self.texts, role)]:
            return ours[-1]
        keys = {role: {column.key for column in self._read_as(role)} for role in QUANTITIES}
        if len(keys["branch"] & {*ENDS, "r_ohm"}) > 1 or keys["branch"] >= {"r_ohm", "x_ohm"}:
            return "branch"
        is_levels = "hours" in map(meanings.bare, self.texts)
        return "node" if len(keys["node"] - {"node_name", "running"}) > 1 > is_levels else None

    @cached_property
    def columns(self) -> list[Column]:
        return self._read_as(self.role) if self.role else []

    @cached_property
    def keys(self) -> set[str]:
        return {column.key for column in self.columns}

    @property
    def has_ids(self) -> bool:
        return self.keys >= ENDS or bool(self.keys & {"node", "node_name"})

    @property
    def are_ours(self) -> bool:
        return self.role is not None and meanings.has_our_headings(self.texts, self.role)

    @property
    def score(self) -> int:
        """One for each quantity that they name, and one more if its unit is known."""
        columns = [column for role in QUANTITIES for column in self._read_as(role)]
        with_unit = {column.key for column in columns if column.unit is not None}
        return len({column.key for column in columns}) + len(with_unit)

    def part(self, start: int, end: int | None = None) -> "Headings":
        return Headings(self.texts[start:end], self.named)

    def _read_as(self, role: str) -> list[Column]:
        return meanings.recognise(self.texts, role, self.named)


@dataclass(eq=False)
class Block:
    """One table: its header, and the rows under it as far as they lie in its columns."""

    sheet: Sheet
    header: Headings
    positions: list[int]  # of the headings on the sheet, from 0
    tops: list[int]  # the row of the header, and those that repeat it
    first: int  # row under the header
    caption: str = ""  # the text just above the header
    body: dict[int, Row] = field(default_factory=dict)  # in the order of the headings
    width: int = 0  # of the header, with the empty cells that end it
    spare: int = 0  # a column with room for another heading

    @property
    def place(self) -> str:
        return f"{self.sheet.name} row {self.tops[0]}"

    @property
    def title(self) -> str:
        return f"{self.sheet.title}; {self.caption}"

    def overlaps(self, positions: Sequence[int]) -> bool:
        return not set(positions).isdisjoint(self.positions)


def header_score(row: Row, named: Mapping[str, str]) -> int:
    """How much a row looks like a header; one of ours beats any other."""
    header = Headings(["" if is_number(cell) else as_text(cell) for cell in row], named)
    return header.score + 1000 * header.are_ours if len(row) > 1 else 0


def find_blocks(sheet: Sheet, named: Mapping[str, str]) -> list[Block]:
    filled = sheet.filled_rows()
    rows = dict(islice(filled, HEAD_ROWS))
    if not any(_blocks_in(sheet, rows, named)):
        return []
    rows |= dict(islice(filled, MOST_ROWS))
    if next(filled, None):
        check_size(MOST_ROWS, f"rows in {sheet.name}")
    blocks = list(_blocks_in(sheet, rows, named))
    for block in blocks:
        _fill(block, blocks, rows)
    return blocks


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _STARTS_A_NUMBER.match(cell) is not None


def caption_of(row: Row) -> str:
    """The text of a row that holds nothing else, unless it is data with other separators."""
    cells = list(islice(filter(is_filled, row), 2))
    text = as_text(cells[0]) if len(cells) == 1 and not is_number(cells[0]) else ""
    return "" if _NUMBERS_IN_A_ROW.search(text) else text


def _blocks_in(sheet: Sheet, rows: dict[int, Row], named: Mapping[str, str]) -> Iterator[Block]:
    found: list[Block] = []
    taken = 0
    for count, ((at, row), (next_at, below)) in enumerate(pairwise([*rows.items(), (0, [])])):
        if at == taken or (count >= HEAD_ROWS and any(map(is_number, row))):
            continue
        header, has_two_rows = _header_at(row, below, named)
        for positions, part in _side_by_side(header):
            above = [block for block in found if block.overlaps(positions)]
            if above and above[-1].header.texts == part.texts:
                above[-1].tops.append(at)
            elif not (above and any(map(is_number, part.texts))):
                found.append(
                    Block(sheet, part, positions, [at], (next_at if has_two_rows else at) + 1)
                )
                yield found[-1]
            taken = next_at if has_two_rows else 0


def _header_at(row: Row, below: Row, named: Mapping[str, str]) -> tuple[Headings, bool]:
    """A row's headings, with those of the next row if that holds their units or second halves."""
    upper, lower = (Headings(list(map(as_text, cells)), named) for cells in (row, below))
    if any(map(is_number, below)) or not below:
        return upper, False
    texts, spanning = [], ""
    for top, bottom in zip_longest(upper.texts, lower.texts, fillvalue=""):
        spanning = top or spanning * bool(bottom)  # a merged cell has its text on the left
        unit = meanings.unit_of(bottom)
        is_said = unit and meanings.bare(spanning).endswith(meanings.bare(bottom))
        adds_nothing = spanning and (is_said or (not unit and _NO_UNIT.fullmatch(bottom)))
        texts.append(
            (top or spanning * bool(unit)) if adds_nothing else f"{spanning} {bottom}".strip()
        )
    both = Headings(texts, named)
    if all(meanings.unit_of(text) or _NO_UNIT.fullmatch(text) for text in lower.texts):
        return both, True
    is_better = both.score > max(upper.score, lower.score) and not (
        upper.are_ours or lower.are_ours
    )
    return (both, True) if is_better else (upper, False)


def _side_by_side(header: Headings) -> Iterator[tuple[list[int], Headings]]:
    """The tables of a header row, each with the positions of its headings."""
    spans: list[list[int]] = []
    for start, end in _runs(header):
        run = header.part(start, end)
        if sum(map(is_number, run.texts)) >= max(len(run.keys), 1) and not header.are_ours:
            continue  # the data of a table that starts higher up
        if spans and not (run.has_ids and header.part(*spans[-1]).has_ids):
            spans[-1][1] = end
        else:
            spans.append([start, end])
    tables = [(list(range(*span)), header.part(*span)) for span in spans]
    tables = [(positions, part) for positions, part in tables if part.role]
    # Where a branch table has no room, its `closed` is written to the right of its neighbour.
    lacking = [at for at, part in tables if part.role == "branch" and "closed" not in part.keys]
    if lacking and tables[-1][1].role == "node" and tables[-1][1].texts[-1] == "closed":
        lacking[0].append(tables[-1][0].pop())
    for positions, _ in tables:
        yield positions, Headings([header.texts[at] for at in positions], header.named)


def _runs(header: Headings) -> Iterator[tuple[int, int]]:
    """Spans of headings that end at an empty one, or where the ids of another table start."""
    start = 0
    for is_named, texts in groupby(header.texts, bool):
        end = start + len(list(texts))
        while is_named and (cut := _second_table(header.part(start, end))):
            yield start, start + cut
            start += cut
        if is_named:
            yield start, end
        start = end


def _second_table(run: Headings) -> int:
    def is_whole(part: Headings) -> bool:
        if part.role == "branch":
            return part.keys >= {*ENDS, "r_ohm"} and (part.are_ours or not is_ours["branch"])
        has_id = any(c.key == "node" and c.rank < Rank.VAGUE for c in part.columns)
        has_load = bool(part.keys & {"p_kw", "s_kva"})
        return has_id and has_load and (part.are_ours or not is_ours["node"])

    is_ours = {role: meanings.has_our_headings(run.texts, role) for role in QUANTITIES}
    for at, text in enumerate(run.texts if run.role else ()):
        alone = [
            column for role in QUANTITIES for column in meanings.recognise([text], role, run.named)
        ]
        leads = any(column.key in ("node", "branch", "from_node") for column in alone)
        leads = leads or re.fullmatch(SERIAL, meanings.bare(text)) is not None
        if leads and is_whole(run.part(0, at)) and is_whole(run.part(at)):
            return at
    return 0


def _fill(block: Block, blocks: list[Block], rows: dict[int, Row]) -> None:
    """Give a table the rows down to the next header, and the cells up to its neighbour."""
    positions, top = block.positions, block.tops[0]
    below = [other.tops[0] for other in blocks if other.overlaps(positions)]
    end = min((at for at in below if at > top), default=max(rows) + 1)
    beside = [at for other in blocks if not other.overlaps(positions) for at in other.positions]
    left = positions[0] if any(at < positions[0] for at in beside) else 0
    right = min((at for at in beside if at > positions[-1]), default=None)

    def cells(row: Row) -> Row:
        own = [row[at] if at < len(row) else "" for at in positions]
        return [*own, *row[positions[-1] + 1 : right]]

    header = [cells(row) for at, row in rows.items() if top <= at < block.first]
    within = {at: cells(row) for at, row in rows.items() if block.first <= at < end}
    block.body = {
        at: row
        for at, row in within.items()
        if any(map(is_filled, row)) and at not in block.tops and row not in header
    }
    before = max((at for at in rows if at < top), default=None)
    block.caption = caption_of(rows[before][left:right]) if before else ""
    block.width, block.spare = len(header[0]), positions[-1] + 1
    lines = [row for at, row in rows.items() if top <= at < end]
    if any(is_filled(row[block.spare]) for row in lines if block.spare < len(row)):
        block.spare = max(at + 1 for row in lines for at, cell in enumerate(row) if is_filled(cell))
