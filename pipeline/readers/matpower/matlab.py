"""The statements that MATLAB case files use: tables and assignments.

Nothing is executed. Other code, such as a plot, is skipped where it cannot change the case, and is
otherwise refused with its line.
"""

import re
from bisect import bisect
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from pipeline.errors import PipelineError
from pipeline.network.checks import check_size, describe_each, refuse
from pipeline.readers.matpower.expressions import CELL, Workspace

_NOT_CODE = re.compile(
    r"""^[ \t]*%\{[ \t\r]*$(?s:.*?)^[ \t]*%\}[ \t\r]*$  # block comment
    | [%#][^\r\n]*
    | \.\.\.[^\r\n]*\r?\n?  # continuation
    | (?P<string>(?<![\w\])}.'])'(?:[^'\r\n]|'')*' | "[^"\r\n]*")""",
    re.MULTILINE | re.VERBOSE,
)
_OPENS_BLOCK = re.compile(r"(if|for|parfor|while|switch|try)\b")
_CLOSES_BLOCK = re.compile(r"end(if|for|while|switch|_try_catch)?")
_REACHES_IN = re.compile(r"\b(eval|evalc|evalin|assignin|load|run|source|feval|global|return)\b")
# A function cannot change its caller's variables. A bare name may be a script, which can.
_HARMLESS = re.compile(
    r"""\w+\s*\(\s*[^\s)].*\)
    | (else|elseif|case|otherwise|catch|break|continue|axis|box|clc|clear|clearvars|clf|close
       |colorbar|colormap|disp|drawnow|figure|format|grid|hold|legend|pause|print|shg|tic|toc
       |warning)\b.*""",
    re.DOTALL | re.VERBOSE,
)
_UNREADABLE = (
    SyntaxError,
    ValueError,
    TypeError,
    LookupError,
    OverflowError,
    RecursionError,
    MemoryError,
)

Span = tuple[int, int]


class Script(Workspace):
    """The values that a file leaves in the wanted fields of its result, such as `mpc.bus`."""

    def __init__(
        self,
        text: str,
        name: str,
        wanted: Collection[str],
        indices: Mapping[str, Mapping[str, int]],
    ) -> None:
        """`indices` holds the functions, such as `idx_bus`, that return named constants."""
        super().__init__()
        self.name, self.wanted, self.indices = name, wanted, indices
        self.cells: dict[str, list[list[Span]]] = {}  # where the text of each table's cells is
        self.skipped: list[str] = []  # the fields that were not wanted
        self.texts: dict[str, list[str]] = {}  # those of them that list strings
        self.passed_lines: list[int] = []  # of the code that was skipped
        self.end = 0  # of the last assignment
        self._text = text
        self._depth = 0  # of loops and conditions, inside which nothing is followed
        self._breaks = [match.end() for match in re.finditer(r"\r\n?|\n", text)]
        # Blanks keep every offset the same as in the text.
        self._code = _NOT_CODE.sub(lambda m: ("_" if m["string"] else " ") * len(m[0]), text)
        for start, end in self._statements():
            try:
                with np.errstate(all="ignore"):
                    if not self._follow(start, end):
                        break
            except _UNREADABLE:
                raise PipelineError(self._unreadable(text[start:end], start)) from None

    def place(self, offset: int) -> str:
        return f"{self.name} line {self._line(offset)}"

    def _line(self, offset: int) -> int:
        return bisect(self._breaks, offset) + 1

    def _unreadable(self, text: str, offset: int) -> str:
        return (
            f"{self.place(offset)}: cannot work out `{text.splitlines()[0][:60]}` without running "
            "MATLAB. Write plain numbers, or run the case and save it again with savecase."
        )

    def _statements(self) -> Iterator[Span]:
        depth = start = 0
        for mark in re.finditer(r"[][(){};,\r\n]|\Z", self._code):
            depth += (mark[0] in ("[", "(", "{")) - (mark[0] in ("]", ")", "}"))
            if not mark[0] or (depth == 0 and mark[0] in ";,\r\n"):
                if statement := self._code[start : mark.start()].lstrip():
                    if depth:
                        place = self.place(mark.start() - len(statement))
                        raise PipelineError(f"{place}: a bracket has no partner. Add it.")
                    yield mark.start() - len(statement), mark.start()
                start = mark.end()

    def _follow(self, start: int, end: int) -> bool:
        """Take one statement; false where the function ends."""
        statement = self._code[start:end].rstrip()
        if self._depth and _CLOSES_BLOCK.fullmatch(statement):
            self._depth -= 1
        elif self._depth or _OPENS_BLOCK.match(statement):
            self._depth += bool(_OPENS_BLOCK.match(statement))
            self._pass_over(statement, start)
        elif statement in ("end", "return", "endfunction") or (
            self.fields and re.match(r"function\b", statement)
        ):
            return False
        else:
            try:
                self._apply(statement, start)
                self.end = start + len(statement)
            except _UNREADABLE:
                self._pass_over(statement, start)
        return True

    def _apply(self, statement: str, start: int) -> None:
        target, equals, source = (part.strip() for part in statement.partition("="))
        field = re.match(rf"{self.struct}\.(\w+)", target)
        if statement == "define_constants":
            for constants in self.indices.values():
                self.variables |= constants
        elif header := re.fullmatch(r"function\s+\[?\s*(\w+)\s*\]?", target):
            self.struct = header[1]
        elif not equals:
            raise SyntaxError(statement)
        elif source in self.indices:
            names = re.findall(r"\w+|~", target)
            self.variables |= dict(zip(names, self.indices[source].values(), strict=False))
        elif field and field[1] not in self.wanted:
            self.skipped.append(field[1])
            is_list = field[0] == target and re.fullmatch(r"\{[_\s,;]*\}'?", source)
            self.texts[field[1]] = self._strings(start, start + len(statement)) if is_list else []
        elif field and field[0] == target and re.fullmatch(r"\[[^][]*\]", source):
            self._read_table(field[1], start + statement.index("[") + 1, start + len(statement) - 1)
        else:
            self.assign(target, self.evaluate(source))

    def _pass_over(self, statement: str, start: int) -> None:
        """Skip a statement, and forget the variables that it sets."""
        changed = _assigned(statement)
        is_known = changed or _OPENS_BLOCK.match(statement) or _HARMLESS.fullmatch(statement)
        if not is_known or self.struct in changed or _REACHES_IN.search(statement):
            raise SyntaxError(statement)
        for name in changed:
            self.variables.pop(name, None)
        self.passed_lines.append(self._line(start))

    def _strings(self, start: int, end: int) -> list[str]:
        found = (match["string"] for match in _NOT_CODE.finditer(self._text, start, end))
        return [string[1:-1].replace("''", "'") for string in found if string]

    def _read_table(self, field: str, start: int, end: int) -> None:
        rows = list(re.compile(r"[^;\s,][^;\r\n]*").finditer(self._code, start, end))
        check_size(len(rows), f"rows of {field} in {self.name}")
        spans = [[cell.span() for cell in CELL.finditer(self._code, *row.span())] for row in rows]
        widths = np.array([len(row) for row in spans], dtype=int)
        usual = np.bincount(widths, minlength=1).argmax()
        refuse(
            describe_each(
                widths != usual,
                lambda at: (
                    f"{self.place(rows[at].start())}: {widths[at]} values where the other rows of "
                    f"{field} have {usual}. Give every row the same columns."
                ),
            )
        )
        values = [[self._cell(*span) for span in row] for row in spans]
        self.fields[field] = np.array(values, dtype=float).reshape(len(rows), usual)
        self.cells[field] = spans

    def _cell(self, start: int, end: int) -> float:
        text = self._code[start:end]
        try:
            return float(text)
        except ValueError:
            try:
                return self.evaluate(text).item()
            except _UNREADABLE:
                raise PipelineError(self._unreadable(text, start)) from None


def _assigned(statement: str) -> list[str]:
    """The variables that a statement sets, in whole or in part."""
    count = 1
    while count:
        statement, count = re.subn(r"\([^()]*\)|\{[^{}]*\}", " ", statement)
    statement = re.sub(r"\s*\.\s*\w*", "", statement)
    targets = re.findall(r"(\b\w+|\[[^][]*\])\s*[-+*/^]?=(?!=)", statement)
    return re.findall(r"\w+", " ".join(targets))
