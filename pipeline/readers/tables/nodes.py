"""The nodes, from tables of their own, from a table of generators, and from the branches."""

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.network.dataset import NODE_VARIABLES
from pipeline.readers.given import Given
from pipeline.readers.matpower import conventions
from pipeline.readers.matpower.conventions import KVAR_LIMITS, PQ, PV, REF
from pipeline.readers.tables import words
from pipeline.readers.tables.columns import Columns
from pipeline.readers.tables.headings import Rank

LOADS = ["p_kw", "q_kvar"]
NUMBERS = ["shunt_kvar", "shunt_kw", "gen_kw", "gen_kvar", "v_set_pu", "v_set_deg"]
NUMBERS += ["v_min_pu", "v_max_pu", "x", "y"]
TEXTS = ["node_name", "profile", "gen_profile"]


def node_rows(columns: Columns, id_key: str = "node") -> pd.DataFrame:
    """What a table gives for the node of each row. NaN stands for an empty cell."""
    table, is_plain = columns.table, columns.is_plain
    rows = pd.DataFrame({"node": columns.ids(id_key), "place": table.places})
    if "kind" in columns:
        rows["type"] = _types(columns)
    if "base_kv" in columns:
        must_be_given = is_plain and not columns.given.base_kv
        rows["base_kv"] = columns.numbers("base_kv", None if must_be_given else np.nan)
        rows["base_kv"] = rows["base_kv"].mask((rows["base_kv"] == 0) & columns.is_matpower)
    rows = rows.assign(**_loads(columns))
    for key in LOADS if is_plain and "type" in rows else ():
        is_empty = (table.text(key) == "") & (rows["type"] != REF).to_numpy()
        table.flag(key, is_empty, "Write 0 where there is no load.")
    for key in filter(columns.__contains__, (*NUMBERS, *KVAR_LIMITS)):
        rows[key] = columns.numbers(key, NODE_VARIABLES.get(key, np.nan) if is_plain else np.nan)
    return rows.assign(**{key: table.text(key) for key in TEXTS if key in columns})


def carried_rows(tables: list[Columns]) -> pd.DataFrame:
    """The nodes of branch tables, with what each row gives for its receiving node.

    A tie's row may repeat a node's load, or leave it at zero.
    """
    rows = pd.concat([node_rows(columns, "to_node") for columns in tables], ignore_index=True)
    numbers = rows.drop(columns=["node", "place"])
    powers = numbers.replace(0, np.nan).groupby(rows["node"], sort=False)
    for node in rows["node"].unique()[(powers.nunique() > 1).any(axis=1).to_numpy()][:10]:
        tables[0].table.faults.append(
            f"{listing(rows['place'][rows['node'] == node])}: these give different values for "
            f"their receiving node '{node}'. Give its load in one row, and leave the others empty."
        )
    first = rows.groupby("node", sort=False).first()
    received = powers.first().reindex(columns=first.columns).combine_first(first)[first.columns]
    senders = np.concatenate([columns.ids("from_node") for columns in tables])
    ends = rows.filter(["place", "base_kv"]).assign(node=senders)
    ends = ends[~ends["node"].isin(received.index)].drop_duplicates("node")
    return pd.concat([ends, received.reset_index()], ignore_index=True)


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One row a node, from tables that give different quantities."""
    nodes, *others = parts
    for other in others:
        keys = other.columns.drop(["node", "place"])
        if len(twice := keys.intersection(nodes.columns).drop("node_name", errors="ignore")):
            raise PipelineError(
                f"{nodes['place'].iloc[0]} and {other['place'].iloc[0]}: both tables give "
                f"{listing(twice)}. Put # before one of the headings to leave it out."
            )
        # A repeated id stays repeated, for the checks to name it.
        is_new = ~other["node"].isin(nodes["node"]) | other["node"].duplicated()
        nodes = pd.concat([nodes, other.loc[is_new, ["node", "place"]]], ignore_index=True)
        by_id = other.drop_duplicates("node").set_index("node")
        nodes = nodes.assign(
            **{key: nodes["node"].map(by_id[key]) for key in keys.difference(nodes.columns)}
        )
    return nodes


def with_unlisted(nodes: pd.DataFrame, branches: pd.DataFrame, given: Given) -> pd.DataFrame:
    """A table of loads may omit the source and mere junctions. A dead end is likelier a slip."""
    ends = branches.melt("place", ["from_node", "to_node"], value_name="node")
    is_meant = ends["node"].duplicated(keep=False) | ends["node"].isin(given.source)
    unlisted = ends[is_meant & ~ends["node"].isin(nodes["node"])].drop_duplicates("node")
    if unlisted.empty:
        return nodes
    return pd.concat([unlisted[["node", "place"]], nodes], ignore_index=True)


def completed(
    nodes: pd.DataFrame, generators: Columns | None, given: Given, origin: str
) -> tuple[pd.DataFrame, list[str]]:
    """With the generators and the sources, and the defaults of what is not given."""
    is_unloaded, has_output = nodes[LOADS].isna().any(axis=1), "gen_kw" in nodes
    if generators and (has_output or "gen_kvar" in nodes):
        raise PipelineError(
            f"{generators.block.place}: {origin} gives generation too. Put # before the headings "
            "of one of them."
        )
    stated = nodes["type"] == REF
    is_source = given.sources(nodes["node"], stated, origin)
    defaults = {key: NODE_VARIABLES[key] for key in (*LOADS, *NUMBERS)}
    nodes = nodes.reindex(columns=nodes.columns.union(list(defaults))).fillna(defaults)
    nodes = nodes.assign(type=nodes["type"].mask(is_source, REF))
    notes: list[str] = []
    if generators:
        running = _running(generators, nodes["node"])
        # Only in MATPOWER's own tables does a source need a generator.
        if not (generators.is_matpower and stated.any()):
            running = pd.concat([running, nodes.loc[is_source, ["node"]]])
        nodes, notes = conventions.with_generators(nodes, running)
        is_source = nodes["type"] == REF
    elif not has_output and (idle := listing(nodes["node"][nodes["type"] == PV])):
        notes = [f"No voltage is held, as no table gives a generator there: node {idle}."]
        nodes = nodes.assign(type=nodes["type"].replace(PV, PQ))
    if unloaded := listing(nodes["node"][is_unloaded & ~is_source]):
        notes.append(f"A load that is not given counts as zero: node {unloaded}.")
    nodes = nodes.assign(**{key: nodes[key].fillna("") for key in TEXTS if key in nodes})
    return conventions.with_roles(nodes, is_source), notes


def _types(columns: Columns) -> np.ndarray:
    """MATPOWER's bus types. Other programs number the source 1, and a mere `Type` may
    be a class of customers.
    """
    text = columns.ids("kind").str.casefold()
    count = text.value_counts()
    most_sources = 1 if columns.read["kind"].rank == Rank.VAGUE else count.get("1", 0)
    is_matpowers = "0" not in count and 0 < count.get("3", 0) <= most_sources
    if text.str.fullmatch(r"\d").all() and not (columns.is_matpower or is_matpowers):
        if not columns.given.source:
            raise PipelineError(
                f"{columns.block.place}: the numbers in {columns.table.headings['kind']!r} are not "
                "MATPOWER's bus types, where 3 is a source and 1 a load. Add case.source=NODE, or "
                "write source and load."
            )
        return np.where(text == "2", PV, PQ)
    types = text.map(words.KINDS)
    columns.table.flag(
        "kind", types.isna().to_numpy(), "Write source, load or pv, or MATPOWER's bus type."
    )
    return types.fillna(REF).to_numpy(int)


def _loads(columns: Columns) -> dict[str, pd.Series]:
    default = 0.0 if columns.is_plain else np.nan
    if "power_factor" not in columns:
        return {key: columns.numbers(key, default) for key in LOADS if key in columns}
    size = columns.numbers("p_kw" if "p_kw" in columns else "s_kva")
    factor = columns.numbers("power_factor")
    is_usable, is_needed = (factor > 0) & (factor <= 1), size.fillna(0) != 0
    remedy = "Give more than 0 and at most 1. A leading load needs a column q_kvar."
    columns.table.flag("power_factor", (is_needed & ~is_usable).to_numpy(), remedy)
    factor = factor.where(is_usable, 1.0)
    p_kw = size if "p_kw" in columns else size * factor
    return {"p_kw": p_kw, "q_kvar": p_kw * np.tan(np.arccos(factor))}


def _running(columns: Columns, nodes: pd.Series) -> pd.DataFrame:
    """The generators in service, under MATPOWER's columns."""
    ids = columns.ids("node")
    columns.table.flag("node", ~ids.isin(nodes).to_numpy(), "No node has this id. Correct it.")
    reactive = {"gen_kvar": "QG", **KVAR_LIMITS}
    rows = pd.DataFrame({name: columns.numbers(key) / 1000 for key, name in reactive.items()})
    rows["PG"] = columns.numbers("gen_kw", None) / 1000
    rows = rows.assign(node=ids, VG=columns.numbers("v_set_pu"))
    return rows[columns.table.flags("running", words.CLOSED, default=True)]
