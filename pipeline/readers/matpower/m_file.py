"""A case as MATLAB code."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.checks import listing
from pipeline.network.dataset import Network
from pipeline.readers.files import decode, read_bytes
from pipeline.readers.given import Given
from pipeline.readers.matpower.case import COLUMNS, STATUS, Case, numbered
from pipeline.readers.matpower.matlab import Script

SUFFIX = ".m"
# What MATPOWER's index functions return, in their order.
INDICES = {
    "idx_bus": numbered("PQ PV REF NONE") | COLUMNS["bus"],
    "idx_brch": COLUMNS["branch"],
    "idx_gen": COLUMNS["gen"] | numbered("PMAX PMIN", 9),
}
# As PowerModels writes them, under a %column_names% comment. The rating is in MVA at 1 pu.
EXTENSIONS = {"is_switch", "c_rating_a"}


def read(path: Path, given: Given) -> Network:
    data = read_bytes(path)
    text = decode(data, path.name).content
    script = _script(text, path.name)
    places = {
        field: [script.place(row[0][0]) for row in rows] for field, rows in script.cells.items()
    }
    case = Case(path.name, script.fields, places, script.texts, script.skipped)
    network = replace(case, extensions=_extensions(script, text)).network(path.stem, given)
    if lines := listing(dict.fromkeys(script.passed_lines)):
        network.notes.append(f"{path.name}: skipped, as it does not change the case: line {lines}.")
    return network.assign_attrs(source_data=data)


def write(data: bytes, closed: pd.Series, target: Path, _: object) -> list[Path]:
    """Copy the file, with new values in the status column."""
    text = decode(data, target.name)
    script = _script(text.content, target.name)
    wanted = dict(zip(closed.index.astype(int), closed.astype(int), strict=True))

    def differing(script: Script) -> list[int]:
        status = script.fields["branch"][:, STATUS - 1]
        return [row for row, state in wanted.items() if state != (status[row - 1] != 0)]

    content = text.content
    for row in sorted(differing(script), reverse=True):
        start, end = script.cells["branch"][row - 1][STATUS - 1]
        content = f"{content[:start]}{wanted[row]}{content[end:]}"
    # Code below the table may set a status itself; a later assignment overrules it.
    script = _script(content, target.name)
    overrule = "".join(
        f";\n{script.struct}.branch({row}, {STATUS}) = {wanted[row]}" for row in differing(script)
    )
    write_whole(text.encode(content[: script.end] + overrule + content[script.end :]), target)
    return [target]


def _script(text: str, name: str) -> Script:
    return Script(text, name, ["baseMVA", *COLUMNS, *_extension_names(text)], INDICES)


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
