"""A table of text, and its forms as CSV, LaTeX and HTML. A cell is text in each of them."""

import csv
import io
import re
from dataclasses import dataclass
from html import escape

BLANK = "-"
FIGURE = re.compile(r"[<>]? ?[-+]?\d[\d.e+/-]*( to [\d.]+)?|-|")
LATEX = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)


@dataclass
class Table:
    name: str  # of its files
    title: str
    rows: list[dict[str, str]]
    note: str = ""
    printed: bool = True

    @property
    def columns(self) -> list[str]:
        """Those that have something to show."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        return [name for name in names if any(row.get(name, BLANK) != BLANK for row in self.rows)]

    @property
    def cells(self) -> list[list[str]]:
        columns = self.columns
        return [[row.get(name, BLANK) for name in columns] for row in self.rows]

    def is_numeric(self, column: str) -> bool:
        return all(FIGURE.fullmatch(row.get(column, BLANK)) for row in self.rows)

    def as_csv(self) -> str:
        out = io.StringIO()
        lines = [self.columns, *self.cells]
        csv.writer(out, lineterminator="\n").writerows(map(_inert, line) for line in lines)
        return out.getvalue()

    def as_latex(self) -> str:
        """It needs the booktabs package."""
        layout = "".join(map(self._latex_column, self.columns))
        head, *body = (
            " & ".join(cell.translate(LATEX) for cell in line) + r" \\"
            for line in (self.columns, *self.cells)
        )
        caption = f"{self.title}. {self.note}".strip().translate(LATEX)
        return "\n".join(
            [
                r"\begin{table}\centering\small",
                rf"\caption{{{caption}}}",
                rf"\begin{{tabular}}{{{layout}}}",
                *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
                r"\end{tabular}",
                "\\end{table}\n",
            ]
        )

    def as_html(self) -> str:
        kinds = [' class="figure"' * self.is_numeric(name) for name in self.columns]

        def line(tag: str, cells: list[str]) -> str:
            pairs = zip(kinds, cells, strict=True)
            return "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in pairs)

        body = "\n".join(f"<tr>{line('td', cells)}</tr>" for cells in self.cells)
        return f"<table><thead><tr>{line('th', self.columns)}</tr></thead>\n{body}</table>"

    def _latex_column(self, name: str) -> str:
        if any(len(row.get(name, "")) > 50 for row in self.rows):
            return r"p{0.35\linewidth}"
        return "r" if self.is_numeric(name) else "l"


def number(value: float | None, digits: int = 2, scale: float = 1) -> str:
    return BLANK if value is None else f"{value * scale:z.{digits}f}"


def _inert(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    if cell == BLANK:
        return ""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and not re.fullmatch(r"[-+][\d.]+(e[-+]?\d+)?", cell) else cell
