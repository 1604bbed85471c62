"""Numbers as people write them, with a decimal point or a decimal comma."""

import math
import re

_SPELLINGS = str.maketrans(
    {"−": "-", "．": ".", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


def readings(cell: str | float) -> tuple[float, float]:
    """A cell's value under a decimal point and under a decimal comma; NaN where it has none."""
    if not isinstance(cell, str):
        return cell, cell
    text = cell.translate(_SPELLINGS).strip()
    point = float(text.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(text) else math.nan
    comma = float(text.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(text) else math.nan
    return point, comma
