"""Unread columns that look like a quantity which changes the answer: converted, or refused."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats
from pipeline.readers.numerals import readings
from pipeline.readers.sheets.sheet import Cell
from pipeline.readers.table import Table, as_text, squeeze

LABELS = r"id|name|no|nr|type|comment|note|cost|price|year|count"  # headings that describe
GENERATION = r"s?gen|generation|generators?|pv|solar|wind|dg|der|[pq]_?g(en)?"
FACTOR = r"scale|scaling|multiplier|(?<!power_)factor"
YES_NO = dict.fromkeys(("yes", "true", "y", "ja", "wahr"), 1.0)
YES_NO |= dict.fromkeys(("no", "false", "n", "nein", "falsch"), 0.0)
PERCENT = 0.01


class Lookalike(NamedTuple):
    column: str | None  # None: the table has no place for it
    looks: str  # a pattern for some words of a heading, joined by _
    neutral: tuple[float, ...] = ()  # a column that holds just one of these changes nothing
    spellings: Mapping[str, float] = {}  # headings that convert, with their factors


INJECTIONS = (
    Lookalike("gen_kvar", rf"(?=.*(var|(?<![a-z])q))({GENERATION})|q_({GENERATION})", (0,)),
    Lookalike("gen_kw", GENERATION, (0,)),
    Lookalike("shunt_kvar", r"q?shunt|q?cap|capacitors?|q_?c|[bg]s", (0,)),
)
IN_NODES = (
    *INJECTIONS,
    *(
        Lookalike(f"v_{bound}_pu", rf"[uv]m?_?{bound}|{bound}_([uv]m?|voltage)|voltage_{bound}")
        for bound in ("min", "max")
    ),
    Lookalike("v_set_pu", r"[uv]_?set|set_?point|vg|^vm", (1,)),
    Lookalike(None, rf"{FACTOR}|in_service", (1,)),
)
IN_BRANCHES = (
    Lookalike(
        "max_a",
        r"[is]_?(max|nom)|max_(i|s|[km]va|ka|amps?|current)|rating|rated|rate_?[abc]|^rate"
        r"|(ampacity|capacity|limit)",
    ),
    Lookalike("switchable", r"switch(ed)?|locked|fixed"),
    Lookalike("tap", r"tap|^ratio", (0, 1)),
    Lookalike(None, r"parallel|in_service", (1,)),
    Lookalike("shift_deg", r"shift", (0,)),
    Lookalike("b_pu", r"charging|susceptance|capacitance|^(br_)?b|c_[nuµμ]f", (0,)),
)
# Under headings that are not our own, any of these may be the column that was meant.
LOADS = (
    Lookalike("q_kvar", r"[km]_?var|^q[ld]?|reactive", (0,)),
    Lookalike("p_kw", r"loads?|demand|^(?!.*loss).*[km]_?w|^p[ld]?", (0,)),
)
IN_OWN_NODES = (
    *IN_NODES,
    *LOADS,
    Lookalike("v_set_pu", r"^(v|u|voltage)$", (1,)),
    Lookalike("shunt_kvar", r"[bgqy]_?sh|^[bg]$|injected", (0,)),
    Lookalike(None, r"status|connected|enabled|^active$", (1,)),
)
IN_OWN_BRANCHES = (
    *IN_BRANCHES,
    *INJECTIONS,
    Lookalike("closed", r"status|state|open|closed|tie|connected|enabled|^active$"),
    Lookalike("max_a", r"max(imum)?|[km]_?va|amps?"),
    Lookalike("tap", r"turns|transformer", (0, 1)),
    Lookalike(None, r"circuits", (1,)),
    Lookalike(None, r"conductance|admittance|^[cgy]|bc", (0,)),
)
IN_LEVELS = (
    Lookalike(
        "gen_scale",
        GENERATION,
        (),
        dict.fromkeys(("gen_factor", "generation_factor", "generation_scale"), 1)
        | dict.fromkeys(("gen_percent", "generation_percent", "gen_scale_percent"), PERCENT),
    ),
    Lookalike(
        "load_scale",
        rf"loads?|demand|consumption|^[pq]|percent|pu|{FACTOR}",
        (),
        {"load_factor": 1, "load_percent": PERCENT, "load_scale_percent": PERCENT},
    ),
)


def convert_or_refuse(table: Table, known: Iterable[str], kinds: Iterable[Lookalike]) -> None:
    """Rename what converts, and add a fault for the rest."""
    headings = list(table.cells)
    for at, heading in enumerate(headings):
        if heading in known or (like := _likeness(heading, kinds)) is None:
            continue
        factors = {squeeze(spelling): factor for spelling, factor in like.spellings.items()}
        if like.column and like.column not in headings and squeeze(heading) in factors:
            factor = stored_factor(factors[squeeze(heading)], table.cells.iloc[:, at])
            headings[at], table.factors[like.column] = like.column, factor
            table.cells.columns = headings
            times = f", times {factor:g}" * (factor != 1)
            table.notes.append(f"{table.name}: {heading} is read as {like.column}{times}.")
        elif _matters(_values(table.cells.iloc[:, at]), like, table):
            table.faults.append(refusal(table, heading, f"Give it as {like.column}"))


def that_matters(table: Table, at: int, kinds: Iterable[Lookalike]) -> Lookalike | None:
    """What an unread column looks like, if leaving it out may change the answer."""
    like = _likeness(table.cells.columns[at], kinds)
    return like if like and _matters(_values(table.cells.iloc[:, at]), like, table) else None


def refusal(table: Table, heading: str, remedy: str) -> str:
    return (
        f"{table.name}: the column {heading[:40]!r} would change the answer, but is not read. "
        f"{remedy}, or put # before its heading to leave it out."
    )


def stored_factor(factor: float, cells: Iterable[Cell]) -> float:
    """A spreadsheet stores the cell that it shows as 40 % as 0.4."""
    return 1 if factor == PERCENT and not (_values(cells) > 2).any() else factor


def _likeness(heading: str, kinds: Iterable[Lookalike]) -> Lookalike | None:
    split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).replace("%", " percent")
    words = "_".join(re.findall(r"[^\W\d_]+", split.casefold()))
    if heading.startswith("#") or _has(words, LABELS):
        return None
    return next((kind for kind in kinds if _has(words, kind.looks)), None)


def _has(words: str, pattern: str) -> bool:
    return re.search(rf"(?<![^_])({pattern})(?![^_])", words) is not None


def _values(cells: Iterable[Cell]) -> Floats:
    """Roughly: the number that each cell starts with. NaN where it has none."""
    firsts = [(as_text(cell).casefold().rstrip("%").split() or [""])[0] for cell in cells]
    return np.array([YES_NO.get(text, np.fmin(*readings(text))) for text in firsts])


def _matters(values: Floats, like: Lookalike, table: Table) -> bool:
    """Not if it is empty, neutral, or the column that is read in another unit."""
    given = ~np.isnan(values)
    if not given.any() or any((values[given] == neutral).all() for neutral in like.neutral):
        return False
    if like.column not in table.cells:
        return True
    ours, theirs = np.nan_to_num(_values(table.cells[like.column]))[given], values[given]
    return not any(np.allclose(ours, theirs * 10.0**power, 1e-2, 0) for power in range(-6, 7))
