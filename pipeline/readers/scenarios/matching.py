"""Which load or generation follows which column of a wide table, and in which unit."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Mask
from pipeline.network.checks import listing
from pipeline.network.dataset import Network
from pipeline.readers.lookalikes import PERCENT
from pipeline.readers.scenarios.headings import KILO, Meaning
from pipeline.readers.scenarios.parts import (
    AMOUNTS,
    CONSTANT,
    Parts,
    own_kva,
)

MAX_FACTOR = 10  # a larger number without a unit is likelier kW or per cent
LEAVE_OUT = "put # before its heading to leave it out"


@dataclass
class Column:
    heading: str
    at: int  # among the values
    meaning: Meaning


@dataclass
class Matching:
    """Sets the parts' columns and gains. Energies among the values turn into powers."""

    network: Network
    parts: Parts
    values: Floats
    hours: Floats
    uses_profiles: bool = False
    faults: list[str] = field(default_factory=list)
    idle: list[Column] = field(default_factory=list)  # factors with nothing to scale
    read_as: dict[str, list[str]] = field(default_factory=dict)  # headings, by how they are read

    @property
    def notes(self) -> list[str]:
        return [f"Read as {how}: {listing(headings)}." for how, headings in self.read_as.items()]

    def follow(self, columns: list[Column], unit: str | None) -> None:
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
            self._apply(Column(column.heading, column.at, meaning), columns)
        uncovered = set(self.parts["generates"][self.parts["p_column"] < 0])
        if astray := listing(
            one.heading for one in self.idle if one.meaning.generates in uncovered
        ):
            self.faults.append(
                f"the column {astray} has nothing to scale, while other nodes have no column. "
                f"Correct it, or {LEAVE_OUT}."
            )
        if not self.faults and (self.parts[["p_column", "q_column"]] < 0).all(axis=None):
            self.faults.append(
                "no column is for a load or a generator. Head each with a node's id, with a name "
                "from the nodes' column profile, or with load_scale or gen_scale."
            )

    def _apply(self, column: Column, columns: list[Column]) -> None:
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
            if not chosen.any():
                how = f"nothing, as there is no {what[4:]} to scale"
                self.idle += [column] * bool(values.any())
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
            if re.search("(?i)load|gen", column.heading):
                self.faults.append(
                    f"the number in {column.heading!r} may be the index of an element or of a bus. "
                    "A column is for a bus: write bus before its index."
                )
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

    def _only_generates(self, column: Column, meaning: Meaning) -> bool:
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

    def _tell_profiles_from_nodes(self, columns: list[Column]) -> None:
        both = [one for one in columns if one.meaning.profile and one.meaning.node is not None]
        if both and any(one.meaning.node is not None and _is_bare(one.meaning) for one in columns):
            self.faults.append(
                f"{listing(one.heading for one in both)} may be a node or a profile. Write node "
                "before the id of every node, or rename the profile."
            )
        for column in both:
            column.meaning = column.meaning._replace(node=None)

    def _check_factors(self, columns: list[Column]) -> None:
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

    def _check_shared(self, column: Column, chosen: Mask, columns: list[Column]) -> None:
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

    def _is_index(self, column: Column) -> bool:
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
