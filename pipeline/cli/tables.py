"""A table in the terminal. Left to itself, rich would break a figure to fit a narrow one."""

from rich import box
from rich.cells import cell_len
from rich.table import Table as RichTable

from pipeline.cli.terminal import console, say, text
from pipeline.comparison.table import Table

GUTTER = 2
LONGEST_WORD = 24  # that is kept in one piece


def print_table(table: Table) -> None:
    screen = console()
    widths = _widths(table, screen.width)
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for name, width in widths.items():
        is_figure = table.is_numeric(name)
        shown.add_column(
            text(name), justify="right" if is_figure else "left", overflow="fold", width=width
        )
    for row in table.cells:
        shown.add_row(*map(text, row[: len(widths)]))
    say(f"\n{table.title}", "bold")
    screen.print(shown)
    hidden = ", ".join(table.columns[len(widths) :])
    if note := table.note + f" Only in the files: {hidden}." * bool(hidden):
        screen.print(text(note.strip(), "dim"))


def _widths(table: Table, room: int) -> dict[str, int]:
    """Text breaks between words, and the last columns are left out where that is not enough."""
    widths, wanted = {}, {}
    for name, cells in zip(table.columns, zip(*table.cells, strict=True), strict=True):
        pieces = cells if table.is_numeric(name) else " ".join(cells).split()
        least = min(max(map(cell_len, [*name.split(), *pieces])), LONGEST_WORD)
        if least + GUTTER > room:
            break
        widths[name], wanted[name] = least, max(map(cell_len, [name, *cells]))
        room -= least + GUTTER
    # Text gets what is left before the headings of figures do.
    for name in sorted(widths, key=lambda name: (table.is_numeric(name), wanted[name])):
        extra = min(wanted[name] - widths[name], room)
        widths[name], room = widths[name] + extra, room - extra
    return widths
