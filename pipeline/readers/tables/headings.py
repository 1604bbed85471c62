"""What each heading of a table means, and in which unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from pipeline.readers.table import squeeze
from pipeline.readers.tables import vocabulary
from pipeline.readers.tables.vocabulary import NAMES, PLAIN, QUANTITIES, UNIT_SPELLINGS

UNITS = {unit for names in NAMES.values() for _, unit in names.values() if unit}
# Without a unit, only these headings tell a quantity: `V` may be a base or a result.
_TELLING = r"[pq][ldg]?|[rx]|(?!.*(volt|^v|^u|^base|^nom|^level)).{3,}"


class Rank(IntEnum):
    """Of several headings for one quantity, the first in this order is read."""

    NAMED = 0  # by case.columns
    OURS = 1
    USUAL = 2
    PER_UNIT = 3
    VAGUE = 4


class Column(NamedTuple):
    at: int
    key: str
    unit: str | None  # None: it needs one, and has none
    rank: Rank

    @property
    def name(self) -> str:
        return vocabulary.name_in(self.key, self.unit or "")


def recognise(headings: Sequence[str], role: str, named: Mapping[str, str]) -> list[Column]:
    """The headings that mean something in a table of nodes or of branches, best first."""
    is_ours, is_matpower = has_our_headings(headings, role), has_matpowers(headings, role)
    columns = []
    for at, heading in enumerate(headings):
        meaning = _named(heading, role, named, headings) or _meaning(heading, role, is_matpower)
        is_left_out = heading.startswith("#") and meaning and meaning[2] != Rank.NAMED
        if meaning and is_left_out:  # unless the # only starts the header, or the name is ours
            is_id = meaning[0] in ("node", "branch", "from_node")
            is_left_out = not ((at == 0 and is_id) or (is_ours and meaning[2] == Rank.OURS))
        if meaning and not is_left_out:
            columns.append(Column(at, *meaning))
    return sorted(columns, key=lambda column: column.rank)


def has_our_headings(headings: Iterable[str], role: str) -> bool:
    ours = _ours(role)
    return {ours.get(squeeze(heading)) for heading in headings} >= set(PLAIN[role].required)


def has_matpowers(headings: Sequence[str], role: str) -> bool:
    found = set(map(bare, headings))
    is_marked = any(marks <= found for marks in vocabulary.MATPOWER_MARKS[role])
    return is_marked and not has_our_headings(headings, role)


def bare(heading: str) -> str:
    """As the vocabulary spells it. MATLAB's comment sign may start a header."""
    return squeeze(heading.removeprefix("%") or heading)


def unit_of(text: str, units: Iterable[str] = UNITS) -> str | None:
    """The unit that a whole text spells."""
    spelled = squeeze(text)
    return next((unit for unit in units if re.fullmatch(_spellings(unit), spelled)), None)


def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading less the unit that its last words spell, and that unit."""
    for gap in re.finditer(r"[\s_(\[/,]+", heading):
        if gap.start() and (unit := unit_of(heading[gap.end() :])):
            return heading[: gap.start()], unit
    return heading, None


def _named(
    heading: str, role: str, named: Mapping[str, str], headings: Sequence[str]
) -> tuple[str, str, Rank] | None:
    """A setting may leave out the unit that a heading ends in, unless that fits another."""
    for name, wanted in named.items():
        is_exact = squeeze(wanted) in map(squeeze, filter(None, headings))
        meant = heading if is_exact else split_unit(heading)[0]
        if name in NAMES[role] and heading and squeeze(meant) == squeeze(wanted):
            return *NAMES[role][name], Rank.NAMED
    return None


@lru_cache(4096)
def _meaning(heading: str, role: str, is_matpower: bool) -> tuple[str, str | None, Rank] | None:
    spelled, names = bare(heading), NAMES[role]
    if key := _ours(role).get(squeeze(heading)):
        return *names[key], Rank.OURS
    if is_matpower and (name := vocabulary.MATPOWER_NAMES[role].get(spelled)):
        return *names[name], Rank.USUAL
    if not spelled or (is_matpower and re.fullmatch(vocabulary.MATPOWER_UNUSED, spelled)):
        return None
    for name, (key, unit) in names.items():
        # A bare unit tells a quantity only if no other has that unit.
        stem = QUANTITIES[role][key].usual
        match = re.fullmatch(rf"(?P<stem>{stem})(in)?({_spellings(unit)})", spelled)
        is_name = spelled == squeeze(name) and key != "tap"
        if is_name or (match and (match["stem"] or unit not in ("pu", "v", "w"))):
            return key, unit, Rank.PER_UNIT if unit == "pu" else Rank.USUAL
    for key, quantity in QUANTITIES[role].items():
        if re.fullmatch(quantity.vague, spelled):
            return key, "", Rank.VAGUE
        if re.fullmatch(quantity.usual, spelled) and re.fullmatch(_TELLING, spelled):
            return key, None, Rank.VAGUE
    return None


@lru_cache
def _ours(role: str) -> dict[str, str]:
    header = PLAIN[role]
    names = {name: name for name in (*header.required, *header.optional)} | dict(header.aliases)
    return {squeeze(spelling): name for spelling, name in names.items()}


def _spellings(unit: str) -> str:
    return UNIT_SPELLINGS.get(unit, unit)
