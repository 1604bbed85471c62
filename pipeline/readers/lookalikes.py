"""Unread columns that look like a quantity which changes the answer: converted, or refused."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats
from pipeline.readers.numerals import readings
from pipeline.readers.table import Cell, Table, as_text, squeeze

LABELS = r"id|name|no|nr|type|comment|note|cost|price|year|count"  # headings that describe
GENERATION = r"s?gen|generation|generators?|pv|solar|wind|dg|der|[pq]_?g(en)?"
FACTOR = r"scale|scaling|multiplier|(?<!power_)factor"
YES_NO = dict.fromkeys(("yes", "true", "y", "ja", "wahr"), 1.0)
YES_NO |= dict.fromkeys(("no", "false", "n", "nein", "falsch"), 0.0)
PERCENT = 0.01


class Quantity(NamedTuple):
    column: str | None  # None: the table has no place for it
    looks: str  # a pattern for some words of a heading, joined by _
    spellings: Mapping[str, float] = {}  # headings that convert, with their factors
    neutral: tuple[float, ...] = ()  # a column that holds just one of these changes nothing


def _either_way(bound: str) -> Quantity:
    spellings = {f"{bound}_vm_pu": 1, f"v_{bound}_percent": PERCENT}
    looks = rf"[uv]m?_?{bound}|{bound}_([uv]m?|voltage)|voltage_{bound}"
    return Quantity(f"v_{bound}_pu", looks, spellings)


NODE_QUANTITIES = (
    Quantity("gen_kvar", rf"(?=.*(var|(?<![a-z])q))({GENERATION})", {"gen_mvar": 1000}, (0,)),
    Quantity("gen_kvar", rf"q_({GENERATION})", neutral=(0,)),
    Quantity("gen_kw", GENERATION, {"gen_mw": 1000}, (0,)),
    Quantity("shunt_kvar", r"q?shunt|q?cap|capacitors?|q_?c|[bg]s", {"shunt_mvar": 1000}, (0,)),
    _either_way("min"),
    _either_way("max"),
    Quantity("v_set_pu", r"[uv]_?set|set_?point|vg|^vm", neutral=(1,)),
    Quantity(None, rf"{FACTOR}|in_service", neutral=(1,)),
)
BRANCH_QUANTITIES = (
    Quantity(
        "max_a",
        r"[is]_?(max|nom)|max_(i|s|[km]va|ka|amps?|current)|rating|rated|rate_?[abc]|^rate"
        r"|(ampacity|capacity|limit)",
        {"max_i_ka": 1000, "max_ka": 1000, "i_max_ka": 1000, "max_i_a": 1, "i_max_a": 1},
    ),
    Quantity("switchable", r"switch(ed)?|locked|fixed"),
    Quantity(None, r"tap|^ratio", neutral=(0, 1)),
    Quantity(None, r"parallel|in_service", neutral=(1,)),
    Quantity(None, r"shift|charging|susceptance|capacitance|^(br_)?b|c_[nuµμ]f", neutral=(0,)),
)
LEVEL_QUANTITIES = (
    Quantity(
        "gen_scale",
        GENERATION,
        dict.fromkeys(("gen_factor", "generation_factor", "generation_scale"), 1)
        | dict.fromkeys(("gen_percent", "generation_percent", "gen_scale_percent"), PERCENT),
    ),
    Quantity(
        "load_scale",
        rf"loads?|demand|consumption|^[pq]|percent|pu|{FACTOR}",
        {"load_factor": 1, "load_percent": PERCENT, "load_scale_percent": PERCENT},
    ),
)


def convert_or_refuse(table: Table, known: Iterable[str], quantities: Iterable[Quantity]) -> None:
    """Rename what converts, and add a fault for the rest. A heading that starts with # is left."""
    headings, read = list(table.cells), set(known)
    for at, heading in enumerate(headings):
        split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).replace("%", " percent")
        words = "_".join(re.findall(r"[^\W\d_]+", split.casefold()))
        like = next((one for one in quantities if _has(words, one.looks)), None)
        if like is None or heading in read or heading.startswith("#") or _has(words, LABELS):
            continue
        values = _values(table.cells.iloc[:, at])
        factors = {squeeze(spelling): factor for spelling, factor in like.spellings.items()}
        if like.column and like.column not in headings and squeeze(heading) in factors:
            factor = factors[squeeze(heading)]
            # A spreadsheet stores the cell that it shows as 40 % as 0.4.
            factor = 1 if factor == PERCENT and not (values > 2).any() else factor
            headings[at], table.factors[like.column] = like.column, factor
            table.cells.columns = headings
            times = f", times {factor:g}" * (factor != 1)
            table.notes.append(f"{table.name}: {heading} is read as {like.column}{times}.")
        elif _matters(values, like, table):
            remedy = (
                f"Give it as {like.column}" if like.column else "Work it into the other columns"
            )
            table.faults.append(
                f"{table.name}: the column {heading[:40]!r} would change the answer, but is not "
                f"read. {remedy}, or put # before its heading to leave it out."
            )


def _has(words: str, pattern: str) -> bool:
    return re.search(rf"(?<![^_])({pattern})(?![^_])", words) is not None


def _values(cells: Iterable[Cell]) -> Floats:
    """Roughly: the number that each cell starts with. NaN where it has none."""
    firsts = [(as_text(cell).casefold().rstrip("%").split() or [""])[0] for cell in cells]
    return np.array([YES_NO.get(text, np.fmin(*readings(text))) for text in firsts])


def _matters(values: Floats, like: Quantity, table: Table) -> bool:
    """Not if it is empty, neutral, or the column that is read in another unit."""
    given = ~np.isnan(values)
    if not given.any() or any((values[given] == neutral).all() for neutral in like.neutral):
        return False
    if like.column not in table.cells:
        return True
    ours, theirs = np.nan_to_num(_values(table.cells[like.column]))[given], values[given]
    return not any(np.allclose(ours, theirs * 10.0**power, 1e-2, 0) for power in range(-6, 7))
