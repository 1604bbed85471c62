"""The levels of a wide table, which has a row for each step of a time series."""

import re

import numpy as np

from pipeline.arrays import Floats
from pipeline.network.checks import listing, refuse
from pipeline.network.dataset import Network
from pipeline.readers.scenarios.headings import states_power
from pipeline.readers.scenarios.matching import LEAVE_OUT, Column, Matching
from pipeline.readers.scenarios.parts import (
    Parts,
    constant_notes,
    over_time,
)
from pipeline.readers.scenarios.timeline import HOUR, Timeline
from pipeline.readers.scenarios.wide import WideTable
from pipeline.readers.table import squeeze

MAX_FILLED_HOURS = 2  # of empty cells in a row
WEIGHTS = re.compile("(?i)[^#]*(weight|duration|probabilit|dauer|gewicht)")


def read_series(
    network: Network, parts: Parts, wide: WideTable, minutes: float | None, unit: str | None
) -> Network:
    name = wide.table.name
    if {"node", "bus"} & set(map(squeeze, wide.headings)):
        refuse([f"{name} has a column node. Give each node a column, or add scenario and hours."])
    timeline = wide.timeline()
    others = [at for at in range(len(wide.headings)) if at not in wide.time_columns]
    meant = {at: meaning for at in others if (meaning := wide.known.meaning(wide.headings[at]))}
    values = wide.numbers(list(meant))[timeline.rows]
    refuse(wide.table.faults)
    is_given = ~np.isnan(values).all(0)
    meant = {at: meant[at] for at in np.array(list(meant), dtype=int)[is_given].tolist()}
    values = _filled(values[:, is_given], list(meant), wide, timeline)
    refuse(wide.table.faults)

    columns = [
        Column(wide.headings[at], *one)
        for one, at in zip(enumerate(meant.values()), meant, strict=True)
    ]
    matching = Matching(network, parts.copy(), values, timeline.lasts / HOUR)
    matching.follow(columns, unit)
    unread = [at for at in others if at not in meant]
    faults = matching.faults + _unread_faults(wide, unread, matching)
    refuse(f"{name}: {fault}" for fault in faults)
    notes = wide.notes + matching.notes
    notes += constant_notes(network, matching.parts, "no column is for it")
    if headings := listing(filter(None, (wide.headings[at] for at in unread))):
        notes.append(f"These columns are not read: {headings}.")
    return over_time(network, matching.parts, values, timeline, minutes, name, notes)


def _filled(values: Floats, columns: list[int], wide: WideTable, timeline: Timeline) -> Floats:
    """A short run of empty cells is interpolated, and a longer one is a fault."""
    is_empty = np.isnan(values)
    for position in np.flatnonzero(is_empty.any(0)):
        empty, column = is_empty[:, position], values[:, position]
        run = np.cumsum(~empty)
        is_long = np.bincount(run, empty * timeline.lasts)[run] > MAX_FILLED_HOURS * HOUR
        starts = empty & is_long & np.diff(empty, prepend=False)
        remedy = f"Fill in the cells that are empty for over {MAX_FILLED_HOURS} hours from here on."
        wide.flag(columns[position], starts[np.argsort(timeline.rows)], remedy)
        column[empty] = np.interp(timeline.start[empty], timeline.start[~empty], column[~empty])
    if is_empty.any():
        rows = listing(wide.table.cells.index[np.sort(timeline.rows[is_empty.any(1)])])
        wide.notes.append(f"{is_empty.sum():,} empty cell(s) are interpolated in time: row {rows}.")
    return values


def _unread_faults(wide: WideTable, unread: list[int], matching: Matching) -> list[str]:
    """A column that matches nothing may be misspelt, or hold a power that would be lost."""
    parts, faults = matching.parts, []
    is_covered = (parts["p_column"] >= 0).all()
    named = parts[(parts["profile"] != "") & (parts["p_column"] < 0)]
    if matching.uses_profiles and (lacking := listing(named["profile"].unique())):
        faults.append(f"no column is for the profile {lacking}. Add it, or correct the name.")
    suspect = [
        wide.headings[at] or f"number {at + 1}"
        for at in unread
        if not wide.headings[at].startswith("#") and wide.has_numbers(at)
        if not is_covered or states_power(wide.headings[at])
    ]
    if suspect:
        faults.append(
            f"the column {listing(suspect)} matches no node or profile of "
            f"{matching.network.attrs['name']}. Correct it, or {LEAVE_OUT}."
        )
    return faults + [
        f"the column {heading!r} would weigh the rows, but is not read. Give hours, or {LEAVE_OUT}."
        for heading in (wide.headings[at] for at in unread)
        if WEIGHTS.match(heading)
    ]
