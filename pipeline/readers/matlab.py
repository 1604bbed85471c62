"""The small part of MATLAB that case files use: tables, arithmetic and assignments.

Nothing is executed. An expression is parsed into a tree, and only the numbers, names, operators
and functions listed here are given a value. Any other statement is refused with its line.
"""

import ast
import re
import warnings
from bisect import bisect
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import PipelineError
from pipeline.network.checks import check_size, describe_each, refuse

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS = {
    name: getattr(np, name)
    for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
# Elementwise operators borrow Python operators of the same precedence that MATLAB lacks.
_ELEMENTWISE = {".*": "@", "./": "//"}
_OPERATORS |= {ast.MatMult: np.multiply, ast.FloorDiv: np.divide}

_NOT_CODE = re.compile(
    r"""^[ \t]*%\{[ \t\r]*$(?s:.*?)^[ \t]*%\}[ \t\r]*$  # block comment
    | [%#][^\r\n]*
    | \.\.\.[^\r\n]*\r?\n?  # continuation
    | (?P<string>(?<![\w\])}.'])'(?:[^'\r\n]|'')*' | "[^"\r\n]*")""",
    re.MULTILINE | re.VERBOSE,
)
# Spaces separate cells, except inside parentheses and around an operator, as in `1 - 2`.
_CELL = re.compile(r"(?:\([^()\n]*\)|[ \t]*[*/^][ \t]*|[ \t]*[-+][ \t]+|[^\s,;])+")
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


class Script:
    """The values that a file leaves in the wanted fields of its result, such as `mpc.bus`."""

    def __init__(
        self,
        text: str,
        name: str,
        wanted: Collection[str],
        indices: Mapping[str, Mapping[str, int]],
    ) -> None:
        """`indices` holds the functions, such as `idx_bus`, that return named constants."""
        self.name, self.wanted, self.indices = name, wanted, indices
        self.fields: dict[str, Floats] = {}
        self.cells: dict[str, list[list[Span]]] = {}  # where the text of each table's cells is
        self.skipped: list[str] = []  # the fields that were not wanted
        self.end = 0  # of the last assignment
        self.struct = "mpc"
        self._variables: dict[str, Any] = dict(_CONSTANTS)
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
        return f"{self.name} line {bisect(self._breaks, offset) + 1}"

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
        """Apply one statement; false where the function ends."""
        statement = self._code[start:end].rstrip()
        target, equals, source = (part.strip() for part in statement.partition("="))
        field = re.match(rf"{self.struct}\.(\w+)", target)
        if statement in ("end", "return", "endfunction"):
            return False
        if statement == "define_constants":
            for constants in self.indices.values():
                self._variables |= constants
        elif header := re.fullmatch(r"function\s+\[?\s*(\w+)\s*\]?", target):
            self.struct = header[1]
            return not self.fields
        elif not equals:
            raise SyntaxError(statement)
        elif source in self.indices:
            names = re.findall(r"\w+|~", target)
            self._variables |= dict(zip(names, self.indices[source].values(), strict=False))
        elif field and field[1] not in self.wanted:
            self.skipped.append(field[1])
        elif field and field[0] == target and re.fullmatch(r"\[[^][]*\]", source):
            self._read_table(field[1], start + statement.index("[") + 1, start + len(statement) - 1)
        else:
            self._assign(_parse(target), self._value(_parse(source)))
        self.end = start + len(statement)
        return True

    def _read_table(self, field: str, start: int, end: int) -> None:
        rows = list(re.compile(r"[^;\s,][^;\r\n]*").finditer(self._code, start, end))
        check_size(len(rows), f"rows of {field} in {self.name}")
        spans = [[cell.span() for cell in _CELL.finditer(self._code, *row.span())] for row in rows]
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
                return self._value(_parse(text)).item()
            except _UNREADABLE:
                raise PipelineError(self._unreadable(text, start)) from None

    def _assign(self, target: ast.expr, value: Floats) -> None:
        match target:
            case ast.Name(name) if name != self.struct:
                self._variables[name] = value.copy()
            case ast.Attribute(ast.Name(self.struct), field):
                if value.shape != self.fields.get(field, value).shape:
                    raise ValueError("the rows would lose their lines")
                self.fields[field] = value.copy()
            case ast.Call(ast.Attribute(ast.Name(self.struct), field), subscripts, []):
                table = self.fields[field]
                index = self._index(table, subscripts)
                table[index] = value if value.size == 1 else value.reshape(table[index].shape)
            case _:
                raise SyntaxError("not a variable")

    def _value(self, tree: ast.expr) -> Floats:
        """Every value is a matrix, as in MATLAB."""
        match tree:
            case ast.Constant(int(number) | float(number)):
                return np.atleast_2d(float(number))
            case ast.Name(name):
                return np.atleast_2d(self._variables[name]).astype(float)
            case ast.Attribute(ast.Name(self.struct), field):
                return self.fields[field]
            case ast.List(items):
                return np.hstack([self._value(item) for item in items])
            case ast.UnaryOp(operator, operand):
                return _OPERATORS[type(operator)](self._value(operand))
            case ast.BinOp(left, operator, right):
                return _arithmetic(self._value(left), operator, self._value(right))
            case ast.Call(ast.Name(name), [argument], []) if name not in self._variables:
                return _FUNCTIONS[name](self._value(argument))
            case ast.Call(matrix, subscripts, []):
                table = self._value(matrix)
                return table[self._index(table, subscripts)]
        raise SyntaxError("not arithmetic")

    def _index(self, table: Floats, subscripts: Sequence[ast.expr]) -> tuple[np.ndarray, ...]:
        axes = []
        for size, subscript in zip(table.shape, subscripts, strict=True):
            every = np.arange(1, size + 1)
            whole = isinstance(subscript, ast.Constant) and subscript.value is Ellipsis
            chosen = every if whole else self._value(subscript).ravel()
            if not np.isin(chosen, every).all():
                raise IndexError("outside the table")
            axes.append(chosen.astype(int) - 1)
        return np.ix_(*axes)


def _arithmetic(left: Floats, operator: ast.operator, right: Floats) -> Floats:
    is_matrix_algebra = {
        ast.Mult: left.size > 1 and right.size > 1,
        ast.Div: right.size > 1,
        ast.Pow: right.size > 1,
    }
    if is_matrix_algebra.get(type(operator)):
        raise ValueError("not elementwise")
    return _OPERATORS[type(operator)](left, right)


def _parse(expression: str) -> ast.expr:
    """Respell a MATLAB expression so that Python's parser builds its tree."""
    # Python lacks the first three, and groups a^b^c from the other side.
    if re.search(r"@|//|\*\*|\^[-+\s]*([\w.]+|\([^()]*\))\s*\.?\^", expression):
        raise SyntaxError(expression)
    python = re.sub(r"\[([^][]*)\]", lambda m: f"[{','.join(_CELL.findall(m[1]))}]", expression)
    python = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", python)
    for matlab, spelling in {**_ELEMENTWISE, ".^": "^", "^": "**"}.items():
        python = python.replace(matlab, spelling)
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(python.strip(), mode="eval").body
