"""The columns of the node and branch tables, which CSV and .xlsx share."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.network.checks import check_network, listing, refuse
from pipeline.network.dataset import NODE_VARIABLES, Network, branch_ends, make_network
from pipeline.readers.lookalikes import BRANCH_QUANTITIES, NODE_QUANTITIES, convert_or_refuse
from pipeline.readers.table import Cell, Header, Table, as_text

NODES = Header(
    required=("node", "kind", "base_kv", "p_kw", "q_kvar"),
    optional=("shunt_kvar", "gen_kw", "gen_kvar", "v_set_pu", "v_min_pu", "v_max_pu", "x", "y"),
    aliases={
        "bus": "node",
        "v_pu": "v_set_pu",
        "vm_pu": "v_set_pu",
        "v_min": "v_min_pu",
        "v_max": "v_max_pu",
    },
)
BRANCHES = Header(
    required=("branch", "from_node", "to_node", "r_ohm", "x_ohm", "closed"),
    optional=("max_a", "switchable"),
    aliases={"from": "from_node", "to": "to_node", "from_bus": "from_node", "to_bus": "to_node"},
)

_YES_NO = [
    ("1", "0"),
    ("yes", "no"),
    ("true", "false"),
    ("y", "n"),
    ("t", "f"),
    ("wahr", "falsch"),
    ("ja", "nein"),
]
_CLOSED_OPEN = [("closed", "open"), *_YES_NO, ("on", "off")]


def read_tables(name: str, read: Callable[[str, Header], Table]) -> Network:
    """Build a checked network from `read("nodes", header)` and `read("branches", header)`."""
    tables = []
    faults: list[str] = []
    for part, header in (("nodes", NODES), ("branches", BRANCHES)):
        try:
            tables.append(read(part, header))
        except PipelineError as error:
            faults += error.args
    refuse(faults)
    nodes, branches = tables
    convert_or_refuse(nodes, [*NODES.required, *NODES.optional], NODE_QUANTITIES)
    convert_or_refuse(branches, [*BRANCHES.required, *BRANCHES.optional], BRANCH_QUANTITIES)
    network = make_network(name, _node_columns(nodes), _branch_columns(branches))
    places = {"node": nodes.places, "branch": branches.places}
    check_network(network, places, nodes.faults + branches.faults)
    network.attrs["notes"] = [
        *nodes.notes,
        *branches.notes,
        *_unread(nodes, NODES),
        *_unread(branches, BRANCHES),
        *_level_notes(network),
    ]
    return network


def switched_cells(branches: Table, closed: pd.Series) -> dict[tuple[int, int], Cell]:
    """The cells to change, by row and column counted from 1, in the words of their table."""
    before = branches.flags("closed", _meanings(_CLOSED_OPEN))
    after = closed[branches.text("branch")].to_numpy()
    column = list(branches.cells).index("closed") + 1
    changed = branches.cells["closed"][before != after]
    return {(row, column): _opposite(cell) for row, cell in changed.items()}


def _node_columns(nodes: Table) -> dict[str, np.ndarray]:
    is_source = nodes.flags("kind", {"source": True, "load": False, "slack": True})
    columns = {"node": nodes.text("node"), "is_source": is_source}
    columns["base_kv"] = nodes.numbers("base_kv")
    for key in ("p_kw", "q_kvar"):
        columns[key] = nodes.numbers(key, 0.0)
        nodes.flag(key, (nodes.text(key) == "") & ~is_source, "Write 0 where there is no load.")
    columns |= {key: nodes.numbers(key, NODE_VARIABLES[key]) for key in NODES.optional}
    columns["v_set_pu"][~is_source] = NODE_VARIABLES["v_set_pu"]
    return columns


def _branch_columns(branches: Table) -> dict[str, np.ndarray]:
    return {
        **{key: branches.text(key) for key in ("branch", "from_node", "to_node")},
        **{key: branches.numbers(key) for key in ("r_ohm", "x_ohm")},
        "closed": branches.flags("closed", _meanings(_CLOSED_OPEN)),
        "switchable": branches.flags("switchable", _meanings(_YES_NO), default=True),
        "max_a": branches.numbers("max_a", np.nan),
    }


def _unread(table: Table, header: Header) -> list[str]:
    """A note on extra columns, since one of them may be a misspelt optional one."""
    extra = [name for name in table.cells if name not in ("", *header.required, *header.optional)]
    return [f"{table.name}: these columns are not read: {listing(extra)}."] if extra else []


def _level_notes(network: Network) -> list[str]:
    """A note on changes of voltage level, since one of them may be a mistyped base_kv."""
    from_kv, to_kv = network["base_kv"].values[branch_ends(network)]
    ids = listing(network["branch"].values[from_kv != to_kv])
    return [f"Read as transformers, with ohms at the to node's voltage: {ids}."] if ids else []


def _meanings(pairs: list[tuple[str, str]]) -> dict[str, bool]:
    return {word: word == pair[0] for pair in pairs for word in pair}


def _opposite(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return type(cell)(not cell)
    word = as_text(cell)
    if word[0] in "01":
        return cell.replace(word[0], "10"[int(word[0])], 1)
    opposites = dict(_CLOSED_OPEN) | {no: yes for yes, no in _CLOSED_OPEN}
    style = str.upper if word.isupper() else str.title if word.istitle() else str.lower
    return style(opposites[word.casefold()])
