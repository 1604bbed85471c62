"""Which of the tables in some files make the network."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import islice
from pathlib import Path

from pipeline.errors import PipelineError
from pipeline.network.checks import listing, refuse
from pipeline.readers.lookalikes import GENERATION
from pipeline.readers.sheets import TEXTS, WORKBOOKS, open_sheets
from pipeline.readers.sheets.sheet import HEAD_ROWS, Sheet
from pipeline.readers.table import as_text, squeeze
from pipeline.readers.tables.blocks import Block, find_blocks, header_score, is_number

TITLES = {"node": "nodes", "branch": "branches"}
PAIR = {"nodes.csv", "branches.csv"}
TIES = r"ties?|tie ?(lines?|switch(es)?)|normally open|open (lines|branches|switches)"
EQUIPMENT = rf"{TIES}|{GENERATION}|gens|cap(acitor)?s?|shunts?|transformers?|trafos?|switch(es)?"
LEAVE_OUT = "or put # before the name of its file or sheet to leave it out"


@dataclass
class Layout:
    branches: list[Block]  # the main table, and then those of ties
    nodes: list[Block]  # each with other quantities
    generators: Block | None = None
    is_plain: bool = False  # two tables under our own headings
    sheets: list[Sheet] = field(default_factory=list)  # all that were searched
    notes: list[str] = field(default_factory=list)


def find_layout(path: Path, named: Mapping[str, str]) -> Layout:
    """The tables of a workbook, of a folder, or of a text file and those beside it."""
    score = partial(header_score, named=named)
    sheets = [sheet for file in _files(path) for sheet in open_sheets(file, score)]
    sheets = [sheet for sheet in sheets if not sheet.title.startswith("#") or sheet.path == path]
    blocks_of = cache(partial(find_blocks, named=named))

    titled = [sheet for sheet in sheets if squeeze(sheet.title) in TITLES.values()]
    own = [sheet for sheet in sheets if sheet.path == path]
    is_text = path.suffix.lower() in TEXTS and path.is_file()
    if is_text and not blocks_of(own[0]):
        raise _no_table(path, own)
    if not is_text or own[0] in titled:
        blocks = [block for sheet in titled for block in blocks_of(sheet)]
        if layout := _plain(blocks, sheets):
            return layout
    if is_text and _is_whole(blocks_of(own[0])):
        return _chosen(path, blocks_of(own[0]), own, _passed_over(own, sheets, []))

    blocks = [block for sheet in sheets for block in blocks_of(sheet)]
    if is_text:  # the file that was named takes the place of its like
        parts = {part for block in blocks_of(own[0]) for part in _parts(block)}
        blocks = [block for block in blocks if block.sheet in own or not parts & _parts(block)]
    return _plain(blocks, sheets) or _chosen(path, blocks, sheets, [])


def marks_ties(title: str) -> bool:
    words = _words(title)
    is_mixed = re.search(r"\b(with|without|and|no|incl\w*|excl\w*)\b", words) or "&" in title
    return re.search(rf"\b({TIES})\b", words) is not None and not is_mixed


def gives_loads(block: Block) -> bool:
    keys = block.header.keys
    return "p_kw" in keys or keys >= {"s_kva", "power_factor"}


def stated_base(sheets: Iterable[Sheet], unit: str) -> tuple[float, str] | None:
    """A base that a title or a cell of its own gives, as in `Base kV = 12.66`, and its place."""
    number = r"\W*(\d+(?:[.,]\d+)?)"
    labelled = (
        rf"(?:base[a-z ]*\W*{unit}|{unit}\W*base){number}(?![.,]?\d| ?(?!{unit}\b)[km]?va?\b)"
    )
    pattern = rf"(?i){labelled}|base[a-z ]*{number} ?{unit}\b"
    for sheet in sheets:
        for at, row in islice(sheet.filled_rows(), HEAD_ROWS):
            if match := re.search(pattern, " ".join(map(as_text, row)).replace("_", " ")):
                value = next(filter(None, match.groups()))
                return float(value.replace(",", ".")), f"{sheet.name} row {at}"
    return None


def _files(path: Path) -> list[Path]:
    if path.is_file() and path.suffix.lower() in WORKBOOKS:
        return [path]
    files = sorted((path if path.is_dir() else path.parent).glob("*"))
    has_pair = {file.name.lower() for file in files} >= PAIR
    suffixes = (".csv",) if has_pair else TEXTS + WORKBOOKS * path.is_dir()
    return [
        file
        for file in files
        if file == path
        or (file.suffix.lower() in suffixes and file.name[0] not in "#.~" and file.is_file())
    ]


def _plain(blocks: list[Block], sheets: list[Sheet]) -> Layout | None:
    pair = []
    for role, title in TITLES.items():
        ours = [block for block in blocks if block.header.role == role and block.header.are_ours]
        ours = [block for block in ours if squeeze(block.sheet.title) == title] or ours
        if len(ours) != 1:
            return None
        pair += ours
    used = [block.sheet for block in pair]
    others = [b.sheet for b in blocks if b not in pair and b.body and b.header.has_ids]
    if set(used) & set(others):
        return None
    return Layout([pair[1]], [pair[0]], is_plain=True, notes=_passed_over(used, sheets, others))


def _passed_over(used: list[Sheet], sheets: list[Sheet], with_tables: list[Sheet]) -> list[str]:
    telling = [sheet for sheet in sheets if sheet in with_tables or _is_equipment(sheet.title)]
    names = listing(sheet.name for sheet in telling if sheet not in used)
    return [f"Not read, as the network is whole without it: {names}."] if names else []


def _is_whole(blocks: list[Block]) -> bool:
    return {"branches", "loads"} <= {part for block in blocks for part in _parts(block)}


def _parts(block: Block) -> set[str]:
    """Those parts of a network that only one table can give."""
    is_main = block.header.role == "branch" and not marks_ties(block.title)
    parts = {"branches": is_main, "loads": gives_loads(block)}
    return {part for part, is_given in parts.items() if is_given and block.header.has_ids}


def _chosen(path: Path, found: list[Block], sheets: list[Sheet], notes: list[str]) -> Layout:
    found = [block for block in found if block.body or len(found) < 3]
    blocks = [block for block in found if block.header.has_ids]
    # A table without ids is kept if it is all that there is, for its missing columns to be named.
    if not any(block.header.role == "branch" for block in blocks):
        blocks += [block for block in found if block.header.role == "branch"][:1]
    if not any(map(gives_loads, blocks)):
        blocks += [block for block in found if gives_loads(block)][:1]
    branches = [block for block in blocks if block.header.role == "branch"]
    if not branches:
        raise _no_table(path, [s for s in sheets if all(s is not b.sheet for b in blocks)], blocks)
    branches.sort(key=lambda block: marks_ties(block.title))
    generators = [block for block in blocks if _lists_generators(block)]
    nodes = [b for b in blocks if b.header.role == "node" and not _lists_generators(b)]
    nodes.sort(key=lambda block: -len(block.body))  # the first gives the order of the nodes

    used = [block.sheet for block in blocks]
    unread = {block.place: block.title for block in found if block not in blocks}
    unread |= {
        sheet.name: sheet.title for sheet in sheets if all(sheet is not b.sheet for b in found)
    }
    loads = [block for block in (branches[0], *nodes) if gives_loads(block)]
    refuse(
        _rivals("branches", [branches[0], *(b for b in branches[1:] if not marks_ties(b.title))]),
        _rivals("generators", generators),
        _rivals("loads", loads),
        (
            f"{place} may change the answer, but is not read. Work it into the node and branch "
            f"tables, {LEAVE_OUT}."
            for place, title in unread.items()
            if _is_equipment(title)
        ),
    )
    if not loads and not nodes:
        raise _no_table(path, [sheet for sheet in sheets if sheet not in used], blocks, "loads")
    notes = notes + [f"Not read: {listing(unread)}."] * bool(unread)
    return Layout(branches, nodes, next(iter(generators), None), False, sheets, notes)


def _lists_generators(block: Block) -> bool:
    keys = block.header.keys
    is_of_nodes = keys & {"kind", "base_kv"} or gives_loads(block)
    return block.header.role == "node" and "gen_kw" in keys and not is_of_nodes


def _rivals(what: str, blocks: list[Block]) -> list[str]:
    ties = ". A table of ties needs `tie` in its title" * (what == "branches")
    column = ", or before the heading of a column" * (what == "loads")
    return [
        f"Several tables give {what}: {listing(block.place for block in blocks)}. Keep one: put # "
        f"before the name of each other file or sheet{column}{ties}."
    ] * (len(blocks) > 1)


def _no_table(
    path: Path, sheets: list[Sheet], found: Iterable[Block] = (), what: str = "branches"
) -> PipelineError:
    seen = [f"{block.place} has {listing(filter(None, block.header.texts))}" for block in found]
    for sheet in sheets[:5]:
        head = [row for _, row in islice(sheet.filled_rows(), HEAD_ROWS)]
        widest = max(
            head, key=lambda row: sum(not is_number(c) and bool(c) for c in row), default=[]
        )
        texts = listing(as_text(cell)[:40] for cell in widest if cell and not is_number(cell))
        seen.append(f"{sheet.name} has {texts or ('no header' if head else 'nothing in it')}")
    names = ("from_node", "to_node", "r_ohm", "x_ohm") if what == "branches" else ()
    names += ("node", "p_kw", "q_kvar") * (what == "loads" or not found)
    return PipelineError(
        f"{path.absolute().name}: no table of {what} was found"
        f"{''.join(f'; {one}' for one in seen) or ', nor any .csv, .xlsx or .xls file'}. "
        "Give the folder that holds all tables, each with a header. Name other headings with "
        f"{' '.join(f'case.columns.{name}=HEADING' for name in names)}."
    )


def _is_equipment(title: str) -> bool:
    return re.search(rf"\b({EQUIPMENT})( ?data)?\b", _words(title)) is not None


def _words(title: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))
