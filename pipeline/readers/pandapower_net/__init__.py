"""pandapower nets, from JSON or from Python."""

import copy
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import xarray as xr

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.checks import check_size, refuse
from pipeline.network.dataset import (
    BRANCH_VARIABLES,
    NODE_VARIABLES,
    OPTIONAL_VARIABLES,
    OWN_SHARES,
    Network,
    make_network,
)
from pipeline.readers.aside import checked
from pipeline.readers.files import decode, read_bytes

try:
    import pandapower as pp

    from pipeline.readers.pandapower_net import audit, branches, nodes, profiles, saved
except ModuleNotFoundError as error:
    raise PipelineError(
        f'Reading a pandapower net needs {error.name}. Install it: pip install ".[pandapower]"'
    ) from None

SUFFIX = ".json"


def read(path: Path) -> Network:
    data = read_bytes(path)
    net, notes = _load(data, path.name)
    network = _convert(net, path.stem, path.name)
    return network.assign_attrs(source_data=data, notes=network.attrs["notes"] + notes)


def from_net(net: pp.pandapowerNet) -> Network:
    network = _convert(net, str(net.name or "net"), "net")
    with _blaming("net"):
        return network.assign_attrs(source_data=pp.to_json(net).encode())


def write(data: bytes, closed: pd.Series, target: Path, outage: Collection[str]) -> list[Path]:
    net, _ = _load(data, target.name)
    with _blaming(target.name):
        branches.set_states(net, closed, outage)
        text = saved.with_states_of(net, decode(data, target.name).content)
    write_whole(text, target)
    return [target]


def profile_tables(data: bytes, name: str) -> dict[str, pd.DataFrame]:
    with _blaming(name):
        return saved.profiles(decode(data, name).content)


def switched(net: pp.pandapowerNet, result: xr.Dataset) -> pp.pandapowerNet:
    """A copy of the net with its switches set to `result["closed"]`."""
    if "closed" not in result:
        raise PipelineError("This result holds no configuration to switch to. Check its status.")
    net = copy.deepcopy(net)
    with _blaming("net"):
        closed = result["closed"].to_series().astype(bool)
        branches.set_states(net, closed, result.attrs.get("outage", ()))
    return net


def _load(data: bytes, name: str) -> tuple[pp.pandapowerNet, list[str]]:
    text = decode(data, name).content
    with _blaming(name):
        return saved.load(text)


def _convert(net: pp.pandapowerNet, name: str, origin: str) -> Network:
    with _blaming(origin):
        check_size(max(len(net.bus), len(net.line)), f"buses or lines in {origin}")
        faults = audit.unmodelled(net, origin)
        if broken := audit.broken_references(net, origin):
            refuse(faults, broken)
        net, bad_values = audit.bad_values(net, origin)
        node_table, node_notes = nodes.read(net)
        branch_table, terminals, branch_notes = branches.read(net)
        network = make_network(
            name,
            _columns(node_table, "node", NODE_VARIABLES),
            _columns(branch_table, "branch", BRANCH_VARIABLES),
        )
        for key in node_table.columns.intersection(OWN_SHARES):
            network[key] = "node", node_table[key].to_numpy()
        for key in terminals if len(terminals) else ():
            network[key] = "terminal", terminals[key].tolist()
        if elements := profiles.elements(net):
            network.attrs["names_profiles"] = elements
        notes = branch_notes + node_notes + audit.unread(net)
    places = {"node": [f"{origin} bus table"] * len(node_table)}
    places["branch"] = [f"{origin} {table} table" for table in branch_table["table"]]
    network, set_aside = checked(network, places, faults + bad_values)
    return network.assign_attrs(notes=notes + set_aside)


def _columns(table: pd.DataFrame, dim: str, required: Collection[str]) -> dict[str, pd.Series]:
    """The dataset's variables; an optional one only where it says something."""
    optional = table[table.columns.intersection(list(OPTIONAL_VARIABLES[dim]))]
    used = [
        key
        for key, column in optional.items()
        if (column.dropna() != OPTIONAL_VARIABLES[dim][key]).any()
    ]
    return dict(table[[dim, *required, *used]])


@contextmanager
def _blaming(origin: str) -> Iterator[None]:
    """A net can be malformed in more ways than pandapower has error types for."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except PipelineError:
        raise
    except Exception as error:
        raise PipelineError(
            f"{origin} is not a usable pandapower net ({type(error).__name__}: {error}). "
            "Check that pandapower.runpp solves it, and save it with pandapower.to_json."
        ) from error
