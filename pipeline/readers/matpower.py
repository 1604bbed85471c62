"""MATPOWER case files, format version 2. A branch's id is its row in `mpc.branch`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.checks import check_network, describe_each, listing
from pipeline.network.dataset import Network, make_network
from pipeline.readers.files import decode, read_bytes
from pipeline.readers.matlab import Script
from pipeline.readers.voltage_band import leave_general_band_to_run

SUFFIX = ".m"
PQ, PV, REF, ISOLATED = 1, 2, 3, 4


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


COLUMNS = {
    "bus": _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    "branch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
    "gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS"),
}
# What MATPOWER's index functions return, in their order.
INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE") | COLUMNS["bus"],
    "idx_brch": COLUMNS["branch"],
    "idx_gen": COLUMNS["gen"] | _numbered("PMAX PMIN", 9),
}
DESCRIPTIVE_FIELDS = {"version", "gencost", "areas", "bus_name", "gentype", "genfuel"}
# As PowerModels writes them, under a %column_names% comment. The rating is in MVA at 1 pu.
EXTENSIONS = {"is_switch", "c_rating_a"}
UNMODELLED_FIELDS = {"dcline": "bus loads", "storage": "bus loads", "switch": "branches"}


def read(path: Path) -> Network:
    data = read_bytes(path)
    text = decode(data, path.name).content
    script = _script(text, path.name)
    base_mva = script.fields["baseMVA"].item()
    bus, branch, gen = (_table(script, field) for field in COLUMNS)
    branch = branch.assign(**_extensions(script, text))

    isolated = bus["BUS_I"][bus["BUS_TYPE"] == ISOLATED]
    bus = bus[bus["BUS_TYPE"] != ISOLATED]
    branch = branch[~branch["F_BUS"].isin(isolated) & ~branch["T_BUS"].isin(isolated)]
    gen = gen[(gen["GEN_STATUS"] > 0) & ~gen["GEN_BUS"].isin(isolated)]

    is_idle = (bus["BUS_TYPE"] == REF) & ~bus["BUS_I"].isin(gen["GEN_BUS"])
    bus = bus.assign(BUS_TYPE=bus["BUS_TYPE"].mask(is_idle, PQ))

    nodes = _nodes(bus, gen)
    notes = [
        "Only the branches with is_switch are switchable."
        if "is_switch" in branch
        else "Every branch is switchable, and those with status 0 are the ties."
    ]
    if idle := listing(_ids(bus["BUS_I"][is_idle])):
        notes.append(f"No source, as no generator runs there: bus {idle} of type 3.")
    notes += leave_general_band_to_run(nodes)
    if len(isolated):
        notes.append(f"Left out with their branches, as type 4: bus {listing(_ids(isolated))}.")
    if unread := sorted(set(script.skipped) - DESCRIPTIVE_FIELDS):
        notes.append(f"These fields are not read: {listing(unread)}.")
    network = make_network(path.stem, dict(nodes), _branches(branch, bus, base_mva))
    places = {"node": bus["place"].tolist(), "branch": branch["place"].tolist()}
    check_network(network, places, _unmodelled(script, bus, branch, gen))
    return network.assign_attrs(notes=notes, source_data=data)


def write(data: bytes, closed: pd.Series, target: Path, _: object) -> list[Path]:
    """Copy the file, with new values in the status column."""
    text = decode(data, target.name)
    script = _script(text.content, target.name)
    column = COLUMNS["branch"]["BR_STATUS"]
    wanted = dict(zip(closed.index.astype(int), closed.astype(int), strict=True))

    def differing(script: Script) -> list[int]:
        status = script.fields["branch"][:, column - 1]
        return [row for row, state in wanted.items() if state != (status[row - 1] != 0)]

    content = text.content
    for row in sorted(differing(script), reverse=True):
        start, end = script.cells["branch"][row - 1][column - 1]
        content = f"{content[:start]}{wanted[row]}{content[end:]}"
    # Code below the table may set a status itself; a later assignment overrules it.
    script = _script(content, target.name)
    overrule = "".join(
        f";\n{script.struct}.branch({row}, {column}) = {wanted[row]}" for row in differing(script)
    )
    write_whole(text.encode(content[: script.end] + overrule + content[script.end :]), target)
    return [target]


def _script(text: str, name: str) -> Script:
    script = Script(text, name, ["baseMVA", *COLUMNS, *_extension_names(text)], INDICES)
    if missing := [field for field in COLUMNS if field not in script.cells]:
        raise PipelineError(
            f"{name} has no table mpc.{missing[0]}. Give a MATPOWER case in format version 2."
        )
    base_mva = script.fields.get("baseMVA", np.empty(0))
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise PipelineError(f"{name}: set mpc.baseMVA to one number above zero.")
    return script


def _extension_names(text: str) -> dict[str, list[str]]:
    """The columns of each further branch table that has one which we read."""
    headed = re.findall(r"%column_names%(.*)\s+\w+\.(branch_\w+)\s*=", text)
    tables = {field: names.split() for names, field in headed}
    return {field: names for field, names in tables.items() if EXTENSIONS & set(names)}


def _extensions(script: Script, text: str) -> dict[str, np.ndarray]:
    columns, rows = dict[str, np.ndarray](), len(script.fields["branch"])
    for field, names in _extension_names(text).items():
        values = script.fields.get(field, np.empty(0))
        if values.shape != (rows, len(names)) or np.isnan(values).any():
            raise PipelineError(
                f"{script.name}: mpc.{field} needs {rows} rows, one a branch, each with a number "
                f"for {listing(names)}."
            )
        columns |= {name: values[:, names.index(name)] for name in EXTENSIONS & set(names)}
    return columns


def _table(script: Script, field: str) -> pd.DataFrame:
    """A table under its column names, indexed by row, with the place of each row."""
    names, values = list(COLUMNS[field]), script.fields[field]
    places = [script.place(row[0][0]) for row in script.cells[field]]
    if places and values.shape[1] < len(names):
        raise PipelineError(f"{places[0]}: too few columns. Give {', '.join(names)}.")
    values = values[:, : len(names)].reshape(-1, len(names))
    return pd.DataFrame(values, np.arange(len(values)) + 1, names).assign(place=places)


def _ids(numbers: pd.Series) -> list[str]:
    return [f"{number:.15g}" for number in numbers]


def _nodes(bus: pd.DataFrame, gen: pd.DataFrame) -> pd.DataFrame:
    is_source = bus["BUS_TYPE"] == REF
    at_bus = gen.groupby("GEN_BUS")
    output = at_bus[["PG", "QG"]].sum().reindex(bus["BUS_I"], fill_value=0).set_index(bus.index)
    output[is_source] = 0
    set_point = bus["BUS_I"].map(at_bus["VG"].last()).fillna(bus["VM"])
    return pd.DataFrame(
        {
            "node": _ids(bus["BUS_I"]),
            "is_source": is_source,
            "base_kv": bus["BASE_KV"],
            "v_set_pu": set_point.where(is_source, 1.0),
            "v_set_deg": bus["VA"].where(is_source, 0.0),
            "p_kw": 1000 * bus["PD"],
            "q_kvar": 1000 * bus["QD"],
            "gen_kw": 1000 * output["PG"],
            "gen_kvar": 1000 * output["QG"],
            "shunt_kw": 1000 * bus["GS"],
            "shunt_kvar": 1000 * bus["BS"],
            "v_min_pu": bus["VMIN"],
            "v_max_pu": bus["VMAX"],
        }
    )


def _branches(branch: pd.DataFrame, bus: pd.DataFrame, base_mva: float) -> dict[str, pd.Series]:
    base_kv = bus[bus["BASE_KV"] > 0].groupby("BUS_I")["BASE_KV"].first()
    # An unknown bus or a bad voltage is reported once, by its own check.
    to_kv = branch["T_BUS"].map(base_kv).fillna(1.0)
    ratio = branch["TAP"].replace(0, 1.0)
    ratings = branch.reindex(columns=["RATE_A", "c_rating_a"])
    charging = -500j * base_mva * branch["BR_B"]
    return {
        "branch": branch.index,
        "from_node": _ids(branch["F_BUS"]),
        "to_node": _ids(branch["T_BUS"]),
        "r_ohm": branch["BR_R"] * to_kv**2 / base_mva,
        "x_ohm": branch["BR_X"] * to_kv**2 / base_mva,
        "closed": branch["BR_STATUS"] != 0,
        "switchable": branch.get("is_switch", 1) != 0,
        "max_a": 1000 * ratings.replace(0, np.nan).min(axis=1, skipna=True) / (np.sqrt(3) * to_kv),
        "ratio": ratio,
        "shift_deg": branch["SHIFT"],
        "from_shunt_kva": charging / ratio**2,
        "to_shunt_kva": charging,
    }


def _unmodelled(
    script: Script, bus: pd.DataFrame, branch: pd.DataFrame, gen: pd.DataFrame
) -> list[str]:
    def each(table: pd.DataFrame, where: pd.Series, fault: str) -> list[str]:
        return describe_each(where.to_numpy(), lambda at: f"{table['place'].iloc[at]}: {fault}")

    controlling = gen["GEN_BUS"].isin(bus["BUS_I"][bus["BUS_TYPE"] == PV])
    faults = [
        *each(bus, ~bus["BUS_TYPE"].isin([PQ, PV, REF]), "unknown bus type. Give 1, 2, 3 or 4."),
        *each(branch, branch["BR_STATUS"].isna(), "the status is NaN. Give 1 or 0."),
        *each(gen, gen[["PG", "QG", "VG"]].isna().any(axis=1), "Pg, Qg or Vg is NaN. Give it."),
        *each(
            gen,
            ~gen["GEN_BUS"].isin(bus["BUS_I"]),
            "this generator is at an unknown bus. Correct its number.",
        ),
        *each(
            gen,
            controlling,
            "this generator holds the voltage of a PV bus, which is not modelled. Give the bus "
            "type 1 for a fixed Pg and Qg, or type 3 for a source.",
        ),
    ]
    return faults + [
        f"{script.name}: mpc.{field} is not modelled. Replace it with {instead}."
        for field, instead in UNMODELLED_FIELDS.items()
        if field in script.skipped
    ]
