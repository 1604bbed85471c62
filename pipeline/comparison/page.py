"""One offline HTML page, with its plots inlined as SVG."""

import io
import warnings
from collections.abc import Sequence
from html import escape

from matplotlib import rc_context

from pipeline.comparison.plots import STYLE, Plot
from pipeline.comparison.table import Table

CSS = """
body { margin: 0 auto; padding: 24px 20px 48px; max-width: 1120px; background: #f4f6f8;
       color: #1c2530; font: 15px/1.5 system-ui, sans-serif; }
h1 { margin: 0; font-size: 26px; }
h2 { margin: 0 0 10px; font-size: 17px; }
p { margin: 8px 0 0; color: #566270; font-size: 13px; }
section { margin-top: 18px; padding: 16px 20px; background: white; border: 1px solid #dfe4ea;
          border-radius: 8px; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-size: 13.5px; }
th, td { padding: 5px 9px; text-align: left; vertical-align: top; }
th { color: #566270; border-bottom: 2px solid #c9d1da; vertical-align: bottom; }
td { border-bottom: 1px solid #edf0f3; }
tr:hover td { background: #f2f7fb; }
.figure { text-align: right; font-variant-numeric: tabular-nums; }
td.figure { white-space: nowrap; }
svg { display: block; width: 100%; height: auto; }
"""


def page(title: str, lead: str, parts: Sequence[Table | Plot]) -> str:
    sections = "\n".join(
        f"<section><h2>{escape(part.title)}</h2>"
        f"{part.as_html() if isinstance(part, Table) else svg(part)}"
        f"<p>{escape(part.note)}</p></section>"
        for part in parts
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{CSS}</style>\n"
        f"<body><h1>{escape(title)}</h1><p>{escape(lead)}</p>\n{sections}</body></html>\n"
    )


def svg(plot: Plot) -> str:
    """The salt keeps the ids of one page's plots apart."""
    out = io.StringIO()
    with rc_context(STYLE | {"svg.hashsalt": plot.name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
        plot.figure.savefig(out, format="svg")
    drawing = out.getvalue()
    return drawing[drawing.index("<svg") :]
