"""The fields of a case, from either kind of file, and the network that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import PipelineError
from pipeline.network.checks import describe_each, listing
from pipeline.network.dataset import Network, make_network
from pipeline.readers.aside import checked
from pipeline.readers.given import Given
from pipeline.readers.matpower import conventions
from pipeline.readers.matpower.conventions import ISOLATED, PQ, PV, REF
from pipeline.readers.voltage_band import leave_general_band_to_run


def numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


COLUMNS = {
    "bus": numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    "branch": numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
    "gen": numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS"),
}
STATUS = COLUMNS["branch"]["BR_STATUS"]
NAME_FIELDS = {"bus_name": "node_name", "branch_name": "branch_name"}
DESCRIPTIVE_FIELDS = {"version", "gencost", "areas", "gentype", "genfuel"}
UNMODELLED_FIELDS = {"dcline": "bus loads", "storage": "bus loads", "switch": "branches"}


@dataclass
class Case:
    file: str
    fields: Mapping[str, Floats]  # baseMVA and the tables
    places: Mapping[str, Sequence[str]]  # of each table's rows
    texts: Mapping[str, Sequence[str]]  # the fields that list names
    skipped: Sequence[str]  # the fields that have no value here
    extensions: Mapping[str, Floats] = field(default_factory=dict)  # more columns of the branches

    def __post_init__(self) -> None:
        if missing := [name for name in COLUMNS if name not in self.places]:
            raise PipelineError(
                f"{self.file} has no table mpc.{missing[0]}. "
                "Give a MATPOWER case in format version 2."
            )
        base_mva = self.fields.get("baseMVA", np.empty(0))
        if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
            raise PipelineError(f"{self.file}: set mpc.baseMVA to one number above zero.")
        self.base_mva = base_mva.item()

    def network(self, name: str, given: Given) -> Network:
        given.refuse_any(self.file, "columns")
        given.check("base_mva", self.base_mva, self.file)
        bus, branch, gen = map(self._table, COLUMNS)
        bus = bus.assign(node=_ids(bus["BUS_I"]), type=bus["BUS_TYPE"])
        ends = {"from_node": _ids(branch["F_BUS"]), "to_node": _ids(branch["T_BUS"])}
        branch = branch.assign(**ends, **self.extensions)
        gen = gen.assign(node=_ids(gen["GEN_BUS"]))
        gen = gen[(gen["GEN_STATUS"] > 0) & ~gen["node"].isin(bus["node"][bus["type"] == ISOLATED])]
        bus, branch, isolated_notes = conventions.without_isolated(bus, branch)

        base_kv, kv_notes = given.voltages(bus["BASE_KV"], bus["BASE_KV"] == 0, self.file)
        nodes, idle_notes = conventions.with_generators(_nodes(bus, base_kv), gen)
        is_source = given.sources(nodes["node"], nodes["type"] == REF, self.file)
        nodes = conventions.with_roles(nodes, is_source)
        band_notes = leave_general_band_to_run(nodes)
        network, aside_notes = checked(
            make_network(name, dict(nodes), _branches(branch, nodes, self.base_mva)),
            {"node": bus["place"].tolist(), "branch": branch["place"].tolist()},
            self._faults(bus, branch, gen),
        )
        notes = [
            "Only the branches with is_switch are switchable."
            if "is_switch" in branch
            else "Every branch has a switch, and those with status 0 are the ties."
        ]
        notes += kv_notes + idle_notes + band_notes + isolated_notes + aside_notes
        named = {key for key, column in NAME_FIELDS.items() if column in network}
        if unread := sorted(set(self.skipped) - DESCRIPTIVE_FIELDS - named):
            notes.append(f"These fields are not read: {listing(unread)}.")
        return network.assign_attrs(notes=notes)

    def _table(self, name: str) -> pd.DataFrame:
        """A table under its column names, indexed by row, with the place of each row."""
        columns, values, places = list(COLUMNS[name]), self.fields[name], self.places[name]
        if places and values.shape[1] < len(columns):
            raise PipelineError(f"{places[0]}: too few columns. Give {', '.join(columns)}.")
        values = values[:, : len(columns)].reshape(-1, len(columns))
        table = pd.DataFrame(values, np.arange(len(values)) + 1, columns).assign(place=places)
        labels = self.texts.get(key := f"{name}_name", ())
        if key in NAME_FIELDS and len(labels) == len(table) and any(labels):
            table[NAME_FIELDS[key]] = [" ".join(label.split()) for label in labels]
        return table

    def _faults(self, bus: pd.DataFrame, branch: pd.DataFrame, gen: pd.DataFrame) -> list[str]:
        def each(table: pd.DataFrame, where: pd.Series, fault: str) -> list[str]:
            return describe_each(where.to_numpy(), lambda at: f"{table['place'].iloc[at]}: {fault}")

        return [
            *each(bus, ~bus["type"].isin([PQ, PV, REF]), "unknown bus type. Give 1, 2, 3 or 4."),
            *each(branch, branch["BR_STATUS"].isna(), "the status is NaN. Give 1 or 0."),
            *each(gen, gen[["PG", "QG", "VG"]].isna().any(axis=1), "Pg, Qg or Vg is NaN. Give it."),
            *each(
                gen,
                ~gen["node"].isin(bus["node"]),
                "this generator is at an unknown bus. Correct its number.",
            ),
            *(
                f"{self.file}: mpc.{name} is not modelled. Replace it with {instead}."
                for name, instead in UNMODELLED_FIELDS.items()
                if name in self.skipped
            ),
        ]


def _ids(numbers: pd.Series) -> pd.Series:
    return numbers.map("{:.15g}".format).astype(object)


def _nodes(bus: pd.DataFrame, base_kv: pd.Series) -> pd.DataFrame:
    return bus.filter(["node", "type", "node_name"]).assign(
        base_kv=base_kv,
        v_set_pu=bus["VM"],
        v_set_deg=bus["VA"],
        p_kw=1000 * bus["PD"],
        q_kvar=1000 * bus["QD"],
        shunt_kw=1000 * bus["GS"],
        shunt_kvar=1000 * bus["BS"],
        v_min_pu=bus["VMIN"],
        v_max_pu=bus["VMAX"],
    )


def _branches(branch: pd.DataFrame, nodes: pd.DataFrame, base_mva: float) -> dict[str, pd.Series]:
    to_kv = conventions.to_kv(nodes, branch)
    ratings = branch.reindex(columns=["RATE_A", "c_rating_a"])
    return {
        "branch": branch.index,
        **branch.filter(["from_node", "to_node", "branch_name"]),
        "r_ohm": branch["BR_R"] * to_kv**2 / base_mva,
        "x_ohm": branch["BR_X"] * to_kv**2 / base_mva,
        "closed": branch["BR_STATUS"] != 0,
        "switchable": branch.get("is_switch", 1) != 0,
        "max_a": 1000 * ratings.replace(0, np.nan).min(axis=1, skipna=True) / (np.sqrt(3) * to_kv),
        "shift_deg": branch["SHIFT"],
        **conventions.taps_and_charging(branch["TAP"], -500j * base_mva * branch["BR_B"]),
    }
