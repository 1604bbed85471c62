"""What the headers lack, and the settings that supply it. One refusal lists them all."""

from collections.abc import Iterator

from pipeline.network.checks import listing
from pipeline.readers.given import Given
from pipeline.readers.tables.columns import Columns
from pipeline.readers.tables.headings import Rank
from pipeline.readers.tables.layout import Layout, stated_base
from pipeline.readers.tables.vocabulary import NAMES

_ALL_NAMES = NAMES["node"] | NAMES["branch"]


def unknown_names(given: Given) -> Iterator[str]:
    for name, heading in given.columns.items():
        if name not in _ALL_NAMES:
            keys = dict.fromkeys(key for key, _ in _ALL_NAMES.values())
            yield (
                f"case.columns.{name} is not known. Choose from {', '.join(keys)}, or give one of "
                "them in another unit, as in p_mw, r_pu or r_ohm_per_km."
            )
        elif not isinstance(heading, str) or not heading.strip():
            yield f"case.columns.{name} is {heading!r}. Give the text of a heading."


def header_faults(layout: Layout, tables: list[Columns], given: Given) -> Iterator[str]:
    has_loads = any(columns.gives_loads for columns in tables)
    for columns in tables:
        if columns.role == "node":
            columns.require("node", *["gen_kw"] * columns.lists_generators)
        else:
            columns.require("from_node", "to_node", "r_ohm", "x_ohm")
            if columns.is_per_length:
                columns.require("length_km")
        is_for_loads = not has_loads and columns.block is layout.nodes[0]
        if (columns.gives_loads or is_for_loads) and "power_factor" not in columns:
            columns.require("p_kw", "q_kvar")
        yield from columns.faults
    yield from _unused_names(tables, given)
    yield from _missing_settings(layout, tables, given)


def _unused_names(tables: list[Columns], given: Given) -> Iterator[str]:
    found = [column for columns in tables for column in columns.block.header.columns]
    used = {column.name for column in found if column.rank == Rank.NAMED}
    for name in given.columns.keys() - used:
        headings = ", ".join(text for columns in tables for text in columns.texts if text)
        yield f"case.columns.{name}: no column {given.columns[name]!r} among {headings}."
    for columns in tables:
        has_both = "p_kw" in columns and "q_kvar" in columns
        is_void = {
            "length_km": not columns.is_per_length,
            "s_kva": "p_kw" in columns,
            "power_factor": has_both or not columns.gives_loads,
            "open": "closed" in columns,
            "running": not columns.lists_generators,
        }
        for key, column in columns.read.items():
            if column.rank == Rank.NAMED and is_void.get(key) and not columns.faults:
                yield (
                    f"case.columns.{column.name} has no effect beside the other columns of "
                    f"{columns.table.name}. Remove the setting, or put # before their headings."
                )


def _missing_settings(layout: Layout, tables: list[Columns], given: Given) -> Iterator[str]:
    origin = listing(dict.fromkeys(columns.table.name for columns in tables))
    bases = {"base_kv": "KV", "base_mva": "MVA"}
    for key, unit in bases.items():
        if stated := stated_base(layout.sheets, unit):
            given.check(key, *stated)
            bases[key] = f"{stated[0]:g}"
    per_unit = [
        columns.texts[column.at]
        for columns in tables
        for column in columns.read.values()
        if columns.needs_base_mva(column)
    ]
    if per_unit and not given.base_mva:
        setting = f"case.base_mva={bases['base_mva']}"
        yield f"{origin}: {listing(per_unit)} are in per unit. Add {setting}."
    elif given.base_mva and not per_unit and not any(columns.faults for columns in tables):
        yield f"case.base_mva has no effect, as no column of {origin} is in per unit. Remove it."
    if not (given.base_kv or is_per_unit(tables) or any("base_kv" in one for one in tables)):
        yield f"{origin}: no column base_kv. Add case.base_kv={bases['base_kv']}, line to line."
    if not (given.source or any("kind" in columns for columns in tables)):
        main = next(columns for columns in tables if columns.role == "branch")
        starts, ends = main.ids("from_node"), main.ids("to_node")
        roots = ",".join(starts[~starts.isin(ends) & (starts != "")].unique()[:10])
        example = f"[{roots}]" if "," in roots else roots or "NODE"
        yield f"{origin}: no column tells the source. Name it, as in case.source={example}."


def is_per_unit(tables: list[Columns]) -> bool:
    """Whether the answer is the same at any base voltage."""
    return all(
        columns.unit("r_ohm") == columns.unit("x_ohm") == "pu"
        and columns.unit("max_a") not in ("a", "ka")
        for columns in tables
        if columns.role == "branch"
    )
