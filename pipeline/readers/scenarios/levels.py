"""The long table: a row for each load level, or for each level and node."""

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.network.checks import listing, refuse
from pipeline.network.dataset import Network
from pipeline.readers.lookalikes import IN_LEVELS, convert_or_refuse
from pipeline.readers.scenarios.size import MAX_ROWS, check_cells, check_rows
from pipeline.readers.sheets.sheet import Sheet
from pipeline.readers.table import Header, Table

SCALES = ("load_scale", "gen_scale")
COLUMNS = ("hours", "scenario", "node", *SCALES)
ALIASES = {"load": "load_scale", "generation": "gen_scale", "gen": "gen_scale", "bus": "node"}
HEADER = Header(COLUMNS[:1], COLUMNS[1:], ALIASES)
SHEET = "scenarios"


def read_levels(network: Network, sheets: list[Sheet]) -> Network:
    """`hours`, `load_scale` and `gen_scale`, with the notes on the table.

    A row without a node sets a scenario's overall factors, and one with a node overrides them.
    """
    sheet, headings, rows = HEADER.located(sheets, SHEET, MAX_ROWS)
    check_rows(len(rows), MAX_ROWS, sheet.name)
    table = Table.of_any_size(sheet, headings, rows)
    convert_or_refuse(table, SCALES, IN_LEVELS)
    if not set(SCALES) & set(table.cells):
        refuse(table.faults)
        raise PipelineError(f"{table.name} scales nothing. Add a column load_scale or gen_scale.")
    names, nodes = table.text("scenario"), table.text("node")
    if "scenario" in table.cells:
        table.flag("scenario", names == "", "Name the scenario.")
    elif "node" in table.cells:
        raise PipelineError(f"{table.name} has a column node, so it needs a column scenario.")
    else:
        names = np.arange(1, len(names) + 1).astype(str)
    scenario, labels = pd.factorize(names)
    check_cells(len(labels), network, table.name, "Merge similar levels, and add up their hours")
    # pandas writes whole numbers as 24.0 in a column that has empty cells.
    known = network.indexes["node"]
    nodes = np.array([name if name in known else name.removesuffix(".0") for name in nodes])
    overall, node = nodes == "", known.get_indexer(nodes)
    table.flag("node", ~overall & (node < 0), f"{network.attrs['name']} has no such node.")
    repeated = pd.MultiIndex.from_arrays([names, nodes]).duplicated()
    table.flag("scenario", repeated, "An earlier row has this scenario and node. Keep one.")

    given = table.numbers("hours", np.nan)
    hours = pd.Series(given).groupby(scenario).first().to_numpy()
    table.flag("hours", np.isnan(hours[scenario]) | (given <= 0), "Give more than zero.")
    table.flag("hours", abs(given - hours[scenario]) > 0, "Give a scenario one number of hours.")
    is_total = pd.Series(names).str.fullmatch(r"(?i)(grand )?(totals?|sum|summe):?").to_numpy()
    table.flag("scenario", is_total, "Remove a row of totals, or rename the scenario.")
    scales = {}
    for key in SCALES:
        factor = table.numbers(key, np.nan)
        table.flag(key, factor < 0, "Give zero or more.")
        if key in table.cells and len(empty := table.cells.index[overall & np.isnan(factor)]):
            table.notes.append(f"{table.name}: {key} is taken as 1 in row {listing(empty)}.")
        scale = np.ones((len(labels), network.sizes["node"]))
        for_all, for_one = overall & ~np.isnan(factor), (node >= 0) & ~np.isnan(factor)
        scale[scenario[for_all]] = factor[for_all, None]
        scale[scenario[for_one], node[for_one]] = factor[for_one]
        scales[key] = (("scenario", "node"), scale)
    refuse(table.faults)
    if unread := [name for name in table.cells if name not in ("", *COLUMNS)]:
        table.notes.append(f"{table.name}: these columns are not read: {listing(unread)}.")
    variables = scales | {"hours": ("scenario", hours)}
    return Network(variables, {"scenario": labels.astype(str)}, {"notes": table.notes})
