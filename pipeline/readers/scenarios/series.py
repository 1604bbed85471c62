"""A time series: which load or generation follows which column of a wide table."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Mask
from pipeline.network.checks import listing, refuse
from pipeline.network.dataset import Network
from pipeline.readers.lookalikes import PERCENT
from pipeline.readers.scenarios.headings import KILO, Meaning, states_power
from pipeline.readers.scenarios.parts import (
    AMOUNTS,
    CONSTANT,
    Parts,
    constant_notes,
    over_time,
    own_kva,
)
from pipeline.readers.scenarios.timeline import HOUR, Timeline
from pipeline.readers.scenarios.wide import WideTable
from pipeline.readers.table import squeeze

MAX_FACTOR = 10  # a larger number without a unit is likelier kW or per cent
MAX_FILLED_HOURS = 2  # of empty cells in a row
LEAVE_OUT = "put # before its heading to leave it out"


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
        _Column(wide.headings[at], *one)
        for one, at in zip(enumerate(meant.values()), meant, strict=True)
    ]
    matching = _Matching(network, parts.copy(), values, timeline.lasts / HOUR)
    matching.follow(columns, unit)
    unread = [at for at in others if at not in meant]
    faults = matching.faults + _unread_faults(wide, unread, matching)
    refuse(f"{name}: {fault}" for fault in faults)
    notes = wide.notes + matching.notes
    notes += constant_notes(network, matching.parts, "no column is for it")
    if headings := listing(filter(None, (wide.headings[at] for at in unread))):
        notes.append(f"These columns are not read: {headings}.")
    return over_time(network, matching.parts, values, timeline, minutes, name, notes)


@dataclass
class _Column:
    heading: str
    at: int  # among the values
    meaning: Meaning


@dataclass
class _Matching:
    """Sets the parts' columns and gains. Energies among the values turn into powers."""

    network: Network
    parts: Parts
    values: Floats
    hours: Floats
    uses_profiles: bool = False
    faults: list[str] = field(default_factory=list)
    read_as: dict[str, list[str]] = field(default_factory=dict)  # headings, by how they are read

    @property
    def notes(self) -> list[str]:
        return [f"Read as {how}: {listing(headings)}." for how, headings in self.read_as.items()]

    def follow(self, columns: list[_Column], unit: str | None) -> None:
        """A node's column overrides a profile's, and that one the whole network's."""
        self._tell_profiles_from_nodes(columns)
        self.uses_profiles = any(column.meaning.profile for column in columns)
        if unit is None:
            self._check_factors([column for column in columns if not column.meaning.unit])
        taken: dict[tuple, str] = {}
        for column in sorted(columns, key=lambda one: _rank(one.meaning)):
            meaning = column.meaning
            if not meaning.unit:
                is_reactive = meaning.part == "q" and unit in KILO
                own = str(unit).replace("w", "var") if is_reactive else unit or "factor"
                meaning = meaning._replace(
                    unit=own, part=meaning.part or ("p" if own in KILO else None)
                )
            if meaning.generates is None and not meaning.profile:
                meaning = meaning._replace(generates=self._only_generates(column, meaning))
            key = (*meaning[:3], meaning.part or "p")
            if key in taken:
                self.faults.append(
                    f"the columns {taken[key]!r} and {column.heading!r} are for the same thing. "
                    f"Add them up, name a profile for each, or for one of them {LEAVE_OUT}."
                )
            taken[key] = column.heading
            self._apply(_Column(column.heading, column.at, meaning), columns)
        if not self.faults and (self.parts[["p_column", "q_column"]] < 0).all(axis=None):
            self.faults.append(
                "no column is for a load or a generator. Head each with a node's id, with a name "
                "from the nodes' column profile, or with load_scale or gen_scale."
            )

    def _apply(self, column: _Column, columns: list[_Column]) -> None:
        meaning, values = column.meaning, self.values[:, column.at]
        unit, chosen = str(meaning.unit), self._chosen(meaning)
        generates = meaning.generates or (chosen.any() and self.parts["generates"][chosen].all())
        if generates and meaning.part != "q" and values.max() <= 0 and values.any():
            self.faults.append(
                f"the column {column.heading!r} is generation, and never above zero. "
                "Give what is generated as positive."
            )
        what = "the generation" if generates else "the load"
        whose = "with that profile" if meaning.profile else "at that node"
        whose = "of the whole network" if _rank(meaning)[0] == 0 else whose
        if unit in ("factor", "percent"):
            # A spreadsheet stores the cell that it shows as 40 % as 0.4.
            gain = PERCENT if unit == "percent" and abs(values).max() > 2 else 1.0
            how = f"{'factors on' if gain == 1 else 'per cent of'} {what} {whose}"
            how = how if chosen.any() else f"nothing, as there is no {what[4:]} to scale"
        else:
            if unit.endswith("h"):
                values /= self.hours
            self._check_shared(column, chosen, columns)
            gain, chosen = self._sharing(meaning, chosen)
            gain *= KILO[unit.removesuffix("h")]
            spelled = unit.replace("w", "W").replace("m", "M") + " a step" * unit.endswith("h")
            has_q = any(_is_q_of(other.meaning, meaning) for other in columns)
            how = f"{what} {whose}, in {spelled}" + " at its own power factor" * (not has_q)
        if meaning.node is not None and not meaning.is_node and self._is_index(column):
            how += ", a number being the index of a bus and not of an element"
        self.read_as.setdefault(how, []).append(column.heading)
        for part in "q" if meaning.part == "q" else "pq":
            self.parts.loc[chosen, [f"{part}_column", f"{part}_gain"]] = column.at, gain

    def _chosen(self, meaning: Meaning) -> Mask:
        chosen = np.ones(len(self.parts), dtype=bool)
        if meaning.generates is not None:
            chosen &= self.parts["generates"].to_numpy() == meaning.generates
        if meaning.profile:
            return chosen & (self.parts["profile"].str.casefold() == meaning.profile).to_numpy()
        if meaning.node is None:
            return chosen
        return chosen & (self.parts["node"].to_numpy() == meaning.node)

    def _sharing(self, meaning: Meaning, chosen: Mask) -> tuple[float, Mask]:
        """The gain at which parts add up to 1 kW or kvar. Where they have none, a new one does."""
        unit = 1j if meaning.part == "q" else 1 + 0j
        if abs(total := (own_kva(self.parts)[chosen].sum() / unit).real) > 1e-9:
            return 1 / total, chosen
        nodes = [meaning.node] if meaning.node is not None else self.parts["node"][chosen].unique()
        if len(nodes) != 1:
            self.faults.append("a column in kW or kvar is for nodes that have none to share it by.")
            return 0.0, chosen
        self.parts.loc[chosen, f"{meaning.part}_gain"] = 0.0
        generates = bool(meaning.generates)
        new = {"node": nodes[0], "profile": "", "table": "", "generates": generates} | CONSTANT
        new |= dict.fromkeys(AMOUNTS, 0j) | {"gen_kva" if generates else "load_kva": unit}
        new |= {"p_column": 0, "p_gain": 0.0}
        self.parts = pd.concat([self.parts, pd.DataFrame([new])], ignore_index=True)
        return 1.0, np.arange(len(self.parts)) == len(chosen)

    def _only_generates(self, column: _Column, meaning: Meaning) -> bool:
        """A column that does not say is for the load, unless its node has only generation."""
        generates = self.parts["generates"][self._chosen(meaning)]
        if generates.empty or not generates.all():
            return False
        if meaning.unit not in ("factor", "percent") and self.values[:, column.at].any():
            self.faults.append(
                f"the column {column.heading!r} is for a node that only generates, so its sign is "
                "unclear. Add gen or load to its heading."
            )
        return True

    def _tell_profiles_from_nodes(self, columns: list[_Column]) -> None:
        both = [one for one in columns if one.meaning.profile and one.meaning.node is not None]
        if both and any(one.meaning.node is not None and _is_bare(one.meaning) for one in columns):
            self.faults.append(
                f"{listing(one.heading for one in both)} may be a node or a profile. Write node "
                "before the id of every node, or rename the profile."
            )
        for column in both:
            column.meaning = column.meaning._replace(node=None)

    def _check_factors(self, columns: list[_Column]) -> None:
        """Numbers without a unit are factors, unless they look like something else."""
        peaks = abs(self.values[:, [column.at for column in columns]]).max(0)
        own = np.array(
            [abs(own_kva(self.parts)[self._chosen(one.meaning)].sum()) for one in columns]
        )
        is_at_node = np.array([_rank(one.meaning) == (2, 0) for one in columns], dtype=bool)
        usable = (peaks > 0) & (own > 0) & is_at_node
        peak, ratio = np.log(peaks[usable]), np.log(peaks[usable] / own[usable])
        if (peaks > MAX_FACTOR).any():
            cause = f"the column {columns[peaks.argmax()].heading!r} reaches {peaks.max():g}"
        elif len(peak) >= 5 and ratio.std() < 0.6 * peak.std():
            cause = "the columns' peaks go with their nodes' loads"
        else:
            return
        self.faults.append(
            f"{cause}, which is unlike a factor, and no unit is given. Add one to the headings, as "
            "in '7 (kW)', or add scenario_unit=kw, mw, percent or factor."
        )

    def _check_shared(self, column: _Column, chosen: Mask, columns: list[_Column]) -> None:
        """A power for several nodes is clear only as the total of all."""
        meaning = column.meaning
        rivals = [one for one in columns if _rank(one.meaning)[0] > 0]
        is_overridden = any(
            (self._chosen(one.meaning) & chosen).any() for one in rivals if _rank(meaning)[0] == 0
        )
        if is_overridden or (meaning.profile and self.parts["node"][chosen].nunique() > 1):
            self.faults.append(
                f"the column {column.heading!r} is in {meaning.unit} and for several nodes, so it "
                f"may be what each has or their total. Give factors, or {LEAVE_OUT}."
            )

    def _is_index(self, column: _Column) -> bool:
        is_net = self.network.attrs.get("source_format", "").startswith("pandapower")
        return is_net and self.network.node.values[column.meaning.node] in column.heading


def _rank(meaning: Meaning) -> tuple[int, int]:
    """The order of applying columns. One for P sets Q too, until one for Q follows."""
    return 2 if meaning.node is not None else int(bool(meaning.profile)), int(meaning.part == "q")


def _is_bare(meaning: Meaning) -> bool:
    return not (meaning.profile or meaning.is_node)


def _is_q_of(other: Meaning, meaning: Meaning) -> bool:
    is_same = other[:2] == meaning[:2] and other.generates in (None, meaning.generates)
    return is_same and other.part == "q"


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


def _unread_faults(wide: WideTable, unread: list[int], matching: _Matching) -> list[str]:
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
    return faults
