"""Small named checks of a network. Each lists its faults; one error reports them all."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pipeline.arrays import Mask
from pipeline.errors import PipelineError
from pipeline.network.dataset import (
    BRANCH_VARIABLES,
    NODE_VARIABLES,
    Network,
    branch_ends,
    optional,
)
from pipeline.network.graph import Graph, merged_positions

MAX_SIZE = 100_000  # nodes, and branches
MAX_LISTED = 10  # faults of one kind, or ids in one fault
MAX_KV = 1200.0
# No feeder carries a load whose first-order voltage drop nears 1 pu. A slip from kW to W
# multiplies a drop of a few per cent by 1000, and this threshold lies between the two.
ABSURD_DROP_PU = 4.0
MAY_BE_NAN = {"v_min_pu", "v_max_pu", "x", "y", "max_a", "from_max_a"}
POSITIVE = ("base_kv", "v_set_pu", "ratio", "max_a", "from_max_a", "v_max_pu")

# For "node" and "branch", where each was read: "nodes.csv row 7".
Places = Mapping[str, Sequence[str]]


class InputFaults(PipelineError):
    """Every fault of an input, one in each argument."""

    def __str__(self) -> str:
        return "\n  - ".join(["The input cannot be used as it is:", *self.args])


def check_network(
    network: Network, places: Places | None = None, found: Iterable[str] = ()
) -> None:
    """Raise one `PipelineError` with every fault, after those that a reader has `found`."""
    if layout := _layout_faults(network):
        refuse(found, layout)
    subject = _Subject(network, places)
    checks = (_bad_ids, _bad_ends, _no_source, _not_finite, _out_of_range, _unreached)
    refuse(found, *(check(subject) for check in checks), _absurd_loads(subject))


def check_structure(network: Network, may_keep_loops: bool = False) -> None:
    """Raise unless switching can make the network radial with every node fed."""
    subject = _Subject(network, None)
    refuse(
        _no_source(subject), [] if may_keep_loops else _fixed_loops(subject), _unreached(subject)
    )


def check_size(count: int, what: str) -> None:
    if count > MAX_SIZE:
        raise PipelineError(
            f"More than {MAX_SIZE:,} {what}, which is the size limit. "
            "Split the network by substation and run each part."
        )


def refuse(*groups: Iterable[str]) -> None:
    """Raise one error that lists the faults of all groups, if there are any."""
    if faults := [fault for group in groups for fault in group]:
        raise InputFaults(*faults)


def describe_each(where: Mask, describe: Callable[[int], str]) -> list[str]:
    """A fault for each of the first marked positions, and a count of the rest."""
    positions = np.flatnonzero(where)
    faults = [describe(position) for position in positions[:MAX_LISTED].tolist()]
    rest = len(positions) - MAX_LISTED
    return [*faults, f"... and {rest} more of that kind."] if rest > 0 else faults


def listing(items: Iterable[object]) -> str:
    """The first items, and a count of the rest."""
    names = [str(item) for item in items]
    rest = len(names) - MAX_LISTED
    return ", ".join(names[:MAX_LISTED]) + (f" and {rest} more" if rest > 0 else "")


@dataclass
class _Subject:
    """The network under check, and how messages name its parts."""

    network: Network
    places: Places | None

    def __post_init__(self) -> None:
        ids = self.network.indexes["node"]
        self.first = ~ids.duplicated()
        # A repeated id means its first row, so that the other checks can go on.
        ends = branch_ends(self.network.isel(node=self.first))
        self.known = ends >= 0
        self.ends = np.append(np.flatnonzero(self.first), 0)[ends]
        self.joined = self.known.all(0) & (self.ends[0] != self.ends[1])
        self.usable = self["closed"] | self["switchable"]
        self.graph = Graph.merging(self["is_source"], self.ends)
        self.merged = merged_positions(self["is_source"])

    def __getitem__(self, key: str) -> np.ndarray:
        return self.network[key].values

    def name(self, dim: str, position: int) -> str:
        name = f"{dim} '{self[dim][position]}'"
        return f"{self.places[dim][position]}, {name}" if self.places else name

    def each(self, key: str, where: Mask, fault: str) -> list[str]:
        """Faults of one variable; `{}` in the text stands for its value."""
        dim = str(self.network[key].dims[0])
        return describe_each(
            where, lambda at: f"{self.name(dim, at)}: {fault.format(self[key][at])}"
        )


def _layout_faults(network: Network) -> list[str]:
    """What would stop the other checks: a missing variable, a wrong type, nothing to check."""
    faults = []
    for dim, defaults in (("node", NODE_VARIABLES), ("branch", BRANCH_VARIABLES)):
        if dim not in network.indexes or not network.sizes[dim]:
            faults.append(f"The network has no {dim}. Give at least two nodes and one branch.")
            continue
        check_size(network.sizes[dim], f"{dim} rows")
        for key, default in defaults.items():
            kinds = {bool: "b", str: "UOT", float: "fiu", complex: "cfiu"}[type(default)]
            variable = network.get(key)
            if variable is None or variable.dims != (dim,) or variable.dtype.kind not in kinds:
                faults.append(f"Give `{key}` as one {type(default).__name__} for each {dim}.")
    return faults


def _bad_ids(subject: _Subject) -> list[str]:
    faults = []
    for dim in ("node", "branch"):
        empty = subject[dim] == ""
        repeated = subject.network.indexes[dim].duplicated() & ~empty
        faults += subject.each(dim, empty, f"the id is empty. Name the {dim}.")
        faults += subject.each(dim, repeated, "duplicate id. Rename or delete this one.")
    return faults


def _bad_ends(subject: _Subject) -> list[str]:
    unknown = "'{}' is an unknown node. Correct the id or add the node."
    to_itself = subject.known.all(0) & ~subject.joined & subject.usable
    return [
        *subject.each("from_node", ~subject.known[0], f"from_node {unknown}"),
        *subject.each("to_node", ~subject.known[1], f"to_node {unknown}"),
        *subject.each("to_node", to_itself, "both ends are node '{}'. Correct one of them."),
    ]


def _no_source(subject: _Subject) -> list[str]:
    if subject["is_source"].any():
        return []
    return [
        f"{subject.name('node', 0)} and all others: no source. Make the substation's node one "
        "(kind `source` in a table, bus type 3 with a running generator in MATPOWER, "
        "an ext_grid in pandapower)."
    ]


def _not_finite(subject: _Subject) -> list[str]:
    faults = []
    for key, default in (NODE_VARIABLES | BRANCH_VARIABLES).items():
        if isinstance(default, float | complex) and key not in MAY_BE_NAN:
            bad = ~np.isfinite(subject[key])
            faults += subject.each(key, bad, f"{key} is {{}}. Give a finite number.")
    return faults


def _out_of_range(subject: _Subject) -> list[str]:
    # A winding of a star equivalent may well have one.
    is_negative = (subject["r_ohm"] < 0) & (optional(subject.network, "element") != "transformer")
    rules = [
        ("r_ohm", is_negative, "a negative resistance. Give zero or more."),
        ("base_kv", subject["base_kv"] > MAX_KV, "above any grid's voltage. Give kV, not V."),
        ("v_set_pu", subject["v_set_pu"] > 2, "too high. Give per unit, such as 1.02."),
        ("v_min_pu", subject["v_min_pu"] > 2, "too high. Give per unit, such as 0.95."),
        ("v_min_pu", subject["v_min_pu"] > subject["v_max_pu"], "above v_max_pu. Swap them."),
    ]
    for key in POSITIVE:
        remedy = ", or leave it empty for no limit." if key in MAY_BE_NAN else "."
        rules.append((key, subject[key] <= 0, f"but must be above zero. Correct it{remedy}"))
    return [
        fault
        for key, where, cause in rules
        for fault in subject.each(key, where, f"{key} is {{:g}}, {cause}")
    ]


def _fixed_loops(subject: _Subject) -> list[str]:
    """Loops that no switch opens. With the sources merged, a path between two is one too."""
    graph = subject.graph
    fixed = subject["closed"] & ~subject["switchable"] & subject.joined
    forest = graph.heaviest_forest(np.where(fixed, 0.0, -np.inf))

    def describe(closing: int) -> str:
        loop = sorted(graph.loop(forest | (np.arange(len(forest)) == closing)))
        touched = np.unique(subject.ends[:, loop])
        sources = subject["node"][touched[subject["is_source"][touched]]]
        shape = f"a path between the sources {listing(sources)}" if len(sources) > 1 else "a loop"
        return (
            f"{subject.name('branch', closing)}: the branches {listing(subject['branch'][loop])} "
            f"are closed and not switchable, and form {shape}. Open one, give it a switch, "
            "or use substations=keep."
        )

    return describe_each(fixed & ~forest, describe)


def _unreached(subject: _Subject) -> list[str]:
    """One fault for each island that no switching can feed."""
    if not subject["is_source"].any():
        return []
    labels = subject.graph.components(subject.usable & subject.joined)[subject.merged]
    unfed = (labels != labels[subject["is_source"]][0]) & subject.first & (subject["node"] != "")
    leaders = np.isin(np.arange(len(labels)), np.unique(labels, return_index=True)[1])

    def describe(leader: int) -> str:
        others = subject["node"][labels == labels[leader]][1:]
        return (
            f"{subject.name('node', leader)}: no path of closed or switchable branches reaches it "
            f"from a source{f' (nor {listing(others)})' if len(others) else ''}. "
            "Connect it, make an open branch to it switchable, or remove it."
        )

    return describe_each(unfed & leaders, describe)


def _absurd_loads(subject: _Subject) -> list[str]:
    """Estimate the voltage drop with every branch closed, from magnitudes alone."""
    graph = subject.graph
    with np.errstate(all="ignore"):
        mva = (
            np.hypot(subject["p_kw"] - subject["gen_kw"], subject["q_kvar"] - subject["gen_kvar"])
            / 1000
        )
        kv = np.where(subject["base_kv"] > 0, subject["base_kv"], np.nan)[subject.ends[1]]
        impedance = np.hypot(subject["r_ohm"], subject["x_ohm"]) / kv**2
    live = subject.usable & subject.joined & np.isfinite(impedance)
    free = np.flatnonzero(graph.fed(live))[1:]
    if not len(free):
        return []
    mva = np.where(np.isfinite(mva) & ~subject["is_source"], mva, 0)
    tail, head = graph.ends[:, live]
    admittance = 1 / np.clip(impedance[live], 1e-9, 1e4)
    links = sparse.csr_array((admittance, (tail, head)), (graph.size, graph.size))
    laplacian = sparse.csr_array(sparse.csgraph.laplacian(links + links.T))
    drop = spsolve(laplacian[free][:, free], np.bincount(subject.merged, mva, graph.size)[free])
    if drop.max() <= ABSURD_DROP_PU:
        return []
    return [
        f"{subject.name('node', int(mva.argmax()))}: its {mva.max():,.4g} MVA is the largest of "
        f"loads that total {mva.sum():,.6g} MVA and would drop the voltage by {drop.max():,.0f} "
        "times its nominal value. The units are probably wrong: check those of the loads "
        "(kW, not W), the impedances and the base voltage."
    ]
