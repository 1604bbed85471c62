"""The words that tables use for yes and no, for switch states and for kinds of node."""

from collections.abc import Collection

from pipeline.readers.matpower.conventions import ISOLATED, PQ, PV, REF
from pipeline.readers.sheets.sheet import Cell
from pipeline.readers.table import as_text

_YES_NO = [
    ("1", "0"),
    ("yes", "no"),
    ("true", "false"),
    ("y", "n"),
    ("t", "f"),
    ("wahr", "falsch"),
    ("ja", "nein"),
]
_TIES = [
    ("sectionalizing", "tie"),
    ("sectionalising", "tie"),
    ("sectionalizing switch", "tie switch"),
    ("line", "tie"),
    ("line", "tie line"),
    ("normal", "tie"),
    ("normally closed", "normally open"),
]
_STATES = [
    ("closed", "open"),
    *_YES_NO,
    ("on", "off"),
    ("nc", "no"),
    ("close", "open"),
    ("in service", "out of service"),
    ("geschlossen", "offen"),
    *_TIES,
]


def _meanings(pairs: list[tuple[str, str]]) -> dict[str, bool]:
    return {word: word == pair[0] for pair in pairs for word in pair}


YES_NO, CLOSED = _meanings(_YES_NO), _meanings(_STATES)
# A column that is only headed `Type` gives the states if it has one of these.
OPEN = {"open", *(word for _, word in _TIES)}
KINDS = {"source": REF, "load": PQ, "slack": REF, "pq": PQ, "pv": PV, "swing": REF, "ref": REF}
KINDS |= {str(number): number for number in (PQ, PV, REF, ISOLATED)}


def opposite(cell: Cell, in_use: Collection[str]) -> Cell:
    """The other state, in the type and style of the cell and the words of its column."""
    if not isinstance(cell, str):
        return type(cell)(not cell)
    word = as_text(cell) or "0"
    if word[0] in "01":
        return "10"[int(word[0])] + word[1:]
    others = [pair[pair[0] == word.casefold()] for pair in _STATES if word.casefold() in pair]
    style = str.upper if word.isupper() else str.title if word.istitle() else str.lower
    return style(max(others, key=in_use.__contains__))
