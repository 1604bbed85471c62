"""Delimited text, in any encoding and with any of the usual separators."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

from pipeline.errors import PipelineError
from pipeline.readers.files import decode, read_bytes
from pipeline.readers.sheets.sheet import HEAD_ROWS, Edits, Row, Sheet

SEPARATORS = ",;\t|"


class TextSheet(Sheet):
    """The file is read when it is first needed."""

    def __init__(self, path: Path, score: Callable[[Row], int]) -> None:
        self.path, self.title, self.name, self._score = path, path.stem, path.name, score

    @cached_property
    def data(self) -> bytes:
        return read_bytes(self.path)

    @cached_property
    def part(self) -> str:
        """The separator that gives the best header, or else the most cells."""

        def merit(separator: str) -> tuple[int, int]:
            rows = _rows(self._content[:50_000], self.name, separator)
            head = list(islice(filter(any, rows), HEAD_ROWS))
            return max(map(self._score, head), default=0), max(map(len, head), default=0)

        return max(SEPARATORS, key=merit)

    @property
    def decimal(self) -> str | None:
        return "." if self.part == "," else None

    def rows(self) -> Iterator[Row]:
        return _rows(self._content, self.name, self.part)

    @cached_property
    def _content(self) -> str:
        return decode(self.data, self.name).content


def edited(name: str, data: bytes, separator: str, cells: Edits) -> bytes:
    """The file byte for byte, but for these cells. Their quotes and padding stay."""
    text = decode(data, name)
    lines = io.StringIO(text.content, newline="").readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    starts = [0, *(reader.line_num for _ in reader)]
    records = ["".join(lines[start:end]) for start, end in pairwise(starts)]
    field = re.compile(rf'((?> *"(?:[^"]|"")*")?+[^{separator}]*+)[{separator}]')
    for (row, column), cell in cells.items():
        record = records[row - 1].rstrip("\r\n")
        fields = field.findall(record + separator)
        fields += [""] * (column - len(fields))
        old = fields[column - 1]
        word = old.strip().strip('"').strip()
        fields[column - 1] = old.replace(word, str(cell).strip(), 1) if word else str(cell)
        records[row - 1] = separator.join(fields) + records[row - 1][len(record) :]
    return text.encode("".join(records))


def _rows(content: str, name: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(content, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise PipelineError(
            f"{name} row {reader.line_num}: {error}. Look for an unclosed quote above it."
        ) from None
