"""The saved values of a workbook's formulas: which were never calculated, and which go stale."""

import re
from collections.abc import Collection
from typing import Any

from openpyxl.formula import Tokenizer
from openpyxl.utils import get_column_letter, range_boundaries

CELL = re.compile(rb'<c r="(\w+)"([^>/]*)>(.*?)</c>', re.DOTALL)
Place = tuple[str, int, int]  # sheet, row, column


def is_uncalculated(saved: Any, written: Any, asks_for_calculation: bool) -> bool:
    """Programs that cannot calculate leave no value, or a 0 and a request to the next program."""
    if written.data_type != "f":
        return False
    if asks_for_calculation:
        return not saved.value
    return saved.value is None and saved.data_type != "str"  # "str" and no value is empty text


def dependents(book: Any, changed: Collection[Place]) -> dict[str, set[str]]:
    """By sheet, the addresses of the formulas that these cells may affect, however indirectly."""
    waiting = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
            waiting[sheet.title, cell.row, cell.column] = _ranges(cell.value, sheet.title)
    found: dict[str, set[str]] = {}
    while changed := [
        place
        for place, ranges in waiting.items()
        if changed and (ranges is None or any(_holds(one, changed) for one in ranges))
    ]:
        for sheet, row, column in changed:
            found.setdefault(sheet, set()).add(f"{get_column_letter(column)}{row}")
            del waiting[sheet, row, column]
    return found


def without_values(xml: bytes, addresses: Collection[str]) -> bytes:
    def clear(match: re.Match[bytes]) -> bytes:
        if match[1].decode() not in addresses:
            return match[0]
        formula = re.sub(rb"<v\b[^>]*/>|<v\b.*?</v>", b"", match[3], flags=re.DOTALL)
        return b'<c r="%s"%s>%s</c>' % (match[1], re.sub(rb' t="\w+"', b"", match[2]), formula)

    return CELL.sub(clear, xml)


def asks_for_calculation(workbook_xml: bytes) -> bool:
    return re.search(rb'fullCalcOnLoad="(1|true)"', workbook_xml) is not None


def asking_for_calculation(workbook_xml: bytes) -> bytes:
    xml = re.sub(rb' fullCalcOnLoad="\w+"', b"", workbook_xml)
    return xml.replace(b"<calcPr", b'<calcPr fullCalcOnLoad="1"')


def _ranges(formula: Any, sheet: str) -> list[tuple] | None:
    """None where they cannot be told, as for a name, a table, an array formula or INDIRECT."""
    if not isinstance(formula, str) or re.search(r"(?i)(INDIRECT|OFFSET)\(", formula):
        return None
    ranges = []
    for token in Tokenizer(formula).items:
        if token.subtype == "RANGE":
            title, _, cells = token.value.rpartition("!")
            if ":" in title or not re.fullmatch(r"[$A-Z]{1,5}\d+(:.*)?|[$\w]+:[$\w]+", cells):
                return None
            try:
                ranges.append(
                    (title.strip("'").replace("''", "'") or sheet, *range_boundaries(cells))
                )
            except ValueError:
                return None
    return ranges


def _holds(cells: tuple, places: Collection[Place]) -> bool:
    title, left, top, right, bottom = cells  # a whole row or column has None for two of these
    return any(
        sheet.casefold() == title.casefold()
        and (top or row) <= row <= (bottom or row)
        and (left or column) <= column <= (right or column)
        for sheet, row, column in places
    )
