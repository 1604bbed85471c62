"""A case as MATLAB's `save` or MATPOWER's `savecase` stores it."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat, savemat

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.checks import check_size, listing, refuse
from pipeline.network.dataset import Network
from pipeline.readers.files import read_bytes
from pipeline.readers.given import Given
from pipeline.readers.matpower.case import COLUMNS, NAME_FIELDS, STATUS, Case

SUFFIX = ".mat"


def read(path: Path, given: Given) -> Network:
    data = read_bytes(path)
    stored = _case_in(_load(data, path.name), path.name)
    numbers = {
        field: value.real.astype(float)
        for field, value in stored.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.ndim == 2
    }
    places = {}
    for field in COLUMNS.keys() & numbers:
        check_size(rows := len(numbers[field]), f"rows of {field} in {path.name}")
        places[field] = [f"{path.name} {field} row {row + 1}" for row in range(rows)]
    texts = {field: _strings(stored[field]) for field in NAME_FIELDS.keys() & stored}
    skipped = [field for field in stored.keys() - {"baseMVA", *COLUMNS} if stored[field].size]
    refuse(
        f"{path.name}: mpc.{field} may change the answer, but is not read. Work it into "
        "mpc.branch and remove it, or give the case as a .m file."
        for field in sorted(skipped)
        if field.startswith("branch_") and np.any(numbers.get(field, 0))
    )
    case = Case(path.name, numbers, places, texts, skipped)
    return case.network(path.stem, given).assign_attrs(source_data=data)


def write(data: bytes, closed: pd.Series, target: Path, _: object) -> list[Path]:
    """Save the variables again, with new values in the status column."""
    variables = _load(data, target.name)
    status = _case_in(variables, target.name)["branch"][:, STATUS - 1]
    rows, states = closed.index.astype(int).to_numpy() - 1, closed.to_numpy()
    status[rows] = np.where(states == (status[rows] != 0), status[rows], states)
    savemat(saved := io.BytesIO(), variables, long_field_names=True, do_compression=True)
    write_whole(saved.getvalue(), target)
    return [target]


def _load(data: bytes, name: str) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data), mat_dtype=True)
    except Exception:  # scipy has no one error type for a damaged file, or for version 7.3
        raise PipelineError(
            f"{name} is not a readable MAT-file. Save it again with save('{name}', 'mpc', '-v7')."
        ) from None
    return {key: value for key, value in variables.items() if not key.startswith("__")}


def _case_in(variables: dict[str, Any], name: str) -> dict[str, Any]:
    """The fields of the one struct that is a case, or else the variables themselves."""
    cases = {
        key: {field: struct[field] for field in value.dtype.names}
        for key, value in variables.items()
        if "branch" in (value.dtype.names or ())
        for struct in value.flat[:1]
    }
    if sum(variables[key].size for key in cases) > 1:
        raise PipelineError(f"{name} holds several cases, in {listing(cases)}. Save one alone.")
    return next(iter(cases.values()), variables)


def _strings(cells: np.ndarray) -> list[str]:
    return ["".join(map(str, np.ravel(cell))) for cell in np.ravel(cells)]
