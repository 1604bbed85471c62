"""The workbooks of Excel 97 to 2003, which are read and written back as .xlsx."""

import io

import openpyxl
import xlrd.compdoc
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from pipeline.errors import PipelineError


def as_xlsx(data: bytes, name: str) -> bytes:
    """The values of an .xls workbook. Any other content is returned as it is."""
    if not data.startswith(xlrd.compdoc.SIGNATURE):
        return data
    try:
        old = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
        book = openpyxl.Workbook()
        book.remove(book.active)
        for sheet in old.sheets():
            copy = book.create_sheet(sheet.name)
            for row, cells in enumerate(sheet.get_rows(), 1):
                for column, cell in enumerate(cells, 1):
                    if isinstance(value := _value(cell, old.datemode), str) and value:
                        copy.cell(row, column, value).data_type = "s"  # even if it starts with =
                    elif value != "":
                        copy.cell(row, column, value)
        book.save(saved := io.BytesIO())
    except Exception as error:  # xlrd has no one error type for a damaged file
        raise PipelineError(
            f"{name} is not a readable workbook ({error}). Save it as .xlsx, without a password."
        ) from None
    return saved.getvalue()


def _value(cell: xlrd.sheet.Cell, date_mode: int) -> object:
    match cell.ctype:
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        case xlrd.XL_CELL_DATE:  # never a number: it may be 1.5 that became the first of May
            return xlrd.xldate_as_datetime(cell.value, date_mode)
        case xlrd.XL_CELL_TEXT:
            return ILLEGAL_CHARACTERS_RE.sub("", cell.value)
    return cell.value
