"""The network: an xarray dataset over `node` and `branch`, in engineering units.

A branch is an ideal transformer at its from end, then a series impedance referred to the base
voltage of its to node. Each end has one shunt for the closed state and one for the open state,
which is how a line opened at one end keeps its charging current.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

Network = xr.Dataset

# Every variable with its default; the default's type is the variable's type.
NODE_VARIABLES: dict[str, Any] = {
    "is_source": False,
    "base_kv": np.nan,  # line to line
    "v_set_pu": 1.0,  # of a source, or of a node that holds its voltage
    "v_set_deg": 0.0,
    "p_kw": 0.0,  # follows the load model; negative is generation
    "q_kvar": 0.0,
    "gen_kw": 0.0,  # constant power under every load model
    "gen_kvar": 0.0,
    "shunt_kw": 0.0,  # drawn at 1 pu by a constant admittance; not counted as loss
    "shunt_kvar": 0.0,  # a capacitor's rating at 1 pu
    "v_min_pu": np.nan,  # NaN: the run's limit
    "v_max_pu": np.nan,
    "x": np.nan,
    "y": np.nan,
}
BRANCH_VARIABLES: dict[str, Any] = {
    "from_node": "",
    "to_node": "",
    "r_ohm": 0.0,
    "x_ohm": 0.0,
    "closed": True,
    "switchable": True,
    "max_a": np.nan,  # at the to end; NaN: no rating
    "from_max_a": np.nan,  # at the from end; NaN: the same per-unit rating as the to end
    "ratio": 1.0,  # off-nominal: the impedance sees V_from / ratio
    "shift_deg": 0.0,  # by which the to end lags
    "from_shunt_kva": 0j,  # drawn at 1 pu while closed; the real part is loss
    "to_shunt_kva": 0j,
    "from_open_kva": 0j,  # the same while open
    "to_open_kva": 0j,
}
# The variables below are there only where an input needs them.
OPTIONAL_NODE_VARIABLES: dict[str, Any] = {
    "node_name": "",  # the user's own, where it is not the id
    "holds_voltage": False,  # at v_set_pu, by a generator that adds whatever kvar it takes
    "gen_min_kvar": np.nan,  # what that generator can give; reported, but not enforced
    "gen_max_kvar": np.nan,
    "is_internal": False,  # inside an element, as a transformer's star point; it has no limits
    "profile": "",  # the column of a time series that its load follows
    "gen_profile": "",  # and its generation
}
OPTIONAL_BRANCH_VARIABLES: dict[str, Any] = {
    "branch_name": "",
    "element": "",  # "line", "transformer" or "switch"; empty: told from its data
    "opens_at": "",  # the physical switches that open it, in the user's own names
    "closes_at": "",
    # A study adds these two.
    "loading_limit": np.nan,  # NaN: the run's max_loading
    "kept": False,  # on a kept loop, or with a switch that substations=keep holds
}
OPTIONAL_VARIABLES = {"node": OPTIONAL_NODE_VARIABLES, "branch": OPTIONAL_BRANCH_VARIABLES}
# Parts of p_kw + j q_kvar that do not follow the run's load model.
OWN_SHARES = ("impedance_load_kva", "current_load_kva")
# Over (scenario, node), in the place of the nodes' own load, generation and OWN_SHARES.
LEVEL_VARIABLES = ("level_load_kva", "level_gen_kva", *(f"level_{key}" for key in OWN_SHARES))
# Where a branch stands for elements in parallel, each rated end of one is a `terminal`. Its current
# is |terminal_share · I + terminal_kva · V|, I being the branch's series current and V the voltage
# at its to end. Currents count as kVA at nominal voltage.
TERMINAL_VARIABLES = ("terminal_branch", "terminal_share", "terminal_kva", "terminal_max_kva")


def make_network(
    name: str, nodes: Mapping[str, ArrayLike], branches: Mapping[str, ArrayLike]
) -> Network:
    """Build a network from columns. `nodes["node"]` and `branches["branch"]` are the ids."""
    coords, variables = {}, {}
    for dim, given, defaults in (
        ("node", nodes, NODE_VARIABLES),
        ("branch", branches, BRANCH_VARIABLES),
    ):
        defaults = defaults | {k: v for k, v in OPTIONAL_VARIABLES[dim].items() if k in given}
        if unknown := set(given) - set(defaults) - {dim}:
            raise KeyError(f"not {dim} variables: {sorted(unknown)}")
        coords[dim] = np.asarray(given[dim], dtype=str)
        for key, default in defaults.items():
            column = np.asarray(given.get(key, default), dtype=type(default))
            variables[key] = (dim, np.broadcast_to(column, coords[dim].shape).copy())
    return xr.Dataset(variables, coords, {"name": name})


def optional(network: Network, key: str) -> np.ndarray:
    """The values of an optional node or branch variable, or its default."""
    dim = "node" if key in OPTIONAL_NODE_VARIABLES else "branch"
    if key in network:
        return network[key].values
    return np.full(network.sizes[dim], OPTIONAL_VARIABLES[dim][key])


def has_power(network: Network) -> np.ndarray:
    """The nodes with load or generation."""
    return np.any([network[key].values for key in ("p_kw", "q_kvar", "gen_kw", "gen_kvar")], 0)


def branch_ends(network: Network) -> np.ndarray:
    """Positions of the from and to nodes, shaped (2, branch); -1 for an unknown id."""
    nodes = network.indexes["node"]
    return np.stack([nodes.get_indexer(network[end].values) for end in ("from_node", "to_node")])
