"""MATLAB's arithmetic and subscripts. Every value is a matrix.

Nothing is executed. An expression is parsed into a tree, and only the numbers, names, operators
and functions listed here are given a value.
"""

import ast
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.network.checks import MAX_SIZE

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

# Spaces separate cells, except inside parentheses and around an operator, as in `1 - 2`.
CELL = re.compile(r"(?:\([^()\n]*\)|[ \t]*[*/^:][ \t]*|[ \t]*[-+][ \t]+|[^\s,;])+")


class Workspace:
    """The variables, and the fields of the one struct, that have a value."""

    def __init__(self) -> None:
        self.struct = "mpc"
        self.fields: dict[str, Floats] = {}
        self.variables: dict[str, Any] = dict(_CONSTANTS)

    def evaluate(self, expression: str) -> Floats:
        return self._value(_parse(expression))

    def assign(self, target: str, value: Floats) -> None:
        match _parse(target):
            case ast.Name(name) if name != self.struct:
                self.variables[name] = value.copy()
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

    def _value(self, tree: ast.expr, end: int | None = None) -> Floats:
        """`end` is the size of the axis that the tree is a subscript of."""
        match tree:
            case ast.Constant(int(number) | float(number)):
                return np.atleast_2d(float(number))
            case ast.Name("end") if end is not None:
                return np.atleast_2d(float(end))
            case ast.Name(name):
                return np.atleast_2d(self.variables[name]).astype(float)
            case ast.Attribute(ast.Name(self.struct), field):
                return self.fields[field]
            case ast.List(items):
                return np.hstack([self._value(item, end) for item in items])
            case ast.Compare(first, operators, rest) if all(type(o) is ast.Is for o in operators):
                return _range(*(self._value(part, end).item() for part in (first, *rest)))
            case ast.UnaryOp(operator, operand):
                return _OPERATORS[type(operator)](self._value(operand, end))
            case ast.BinOp(left, operator, right):
                return _arithmetic(self._value(left, end), operator, self._value(right, end))
            case ast.Call(ast.Name(name), [argument], []) if name not in self.variables:
                return _FUNCTIONS[name](self._value(argument, end))
            case ast.Call(matrix, subscripts, []):
                table = self._value(matrix)
                return table[self._index(table, subscripts)]
        raise SyntaxError("not arithmetic")

    def _index(self, table: Floats, subscripts: Sequence[ast.expr]) -> tuple[np.ndarray, ...]:
        axes = []
        for size, subscript in zip(table.shape, subscripts, strict=True):
            every = np.arange(1, size + 1)
            whole = isinstance(subscript, ast.Constant) and subscript.value is Ellipsis
            chosen = every if whole else self._value(subscript, size).ravel()
            if not np.isin(chosen, every).all():
                raise IndexError("outside the table")
            axes.append(chosen.astype(int) - 1)
        return np.ix_(*axes)


def _range(first: float, *rest: float) -> Floats:
    step, last = (1.0, *rest) if len(rest) == 1 else rest
    count = int(np.floor((last - first) / step + 1e-10)) + 1 if step else 0
    if count > MAX_SIZE:
        raise ValueError("longer than any table")
    return np.atleast_2d(first + step * np.arange(count))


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
    # MATLAB lacks the first four, and Python groups a^b^c from the other side.
    if re.search(r"\bis\b|@|//|\*\*|\^[-+\s]*([\w.]+|\([^()]*\))\s*\.?\^", expression):
        raise SyntaxError(expression)
    python = re.sub(r"\[([^][]*)\]", lambda m: f"[{','.join(CELL.findall(m[1]))}]", expression)
    python = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", python)
    # A range borrows `is`, which also chains, and binds less tightly than any arithmetic.
    for matlab, spelling in {**_ELEMENTWISE, ".^": "^", "^": "**", ":": " is "}.items():
        python = python.replace(matlab, spelling)
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(python.strip(), mode="eval").body
