"""`substations=keep`: transformers, busbars and the grid above them stay as they are."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pipeline.arrays import Ints, Mask
from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.network.dataset import Network, branch_ends, has_power, optional
from pipeline.network.graph import Graph, merged_positions
from pipeline.network.grid import Grid

HIGH_VOLTAGE_KV = 52.0


def kept_branches(network: Network) -> Mask:
    """The branches that keep their state, whether or not they have a switch."""
    closed, ends, graph = network.closed.values, branch_ends(network), _graph(network)
    element, kv = _elements(network), network.base_kv.values
    lowest = kv[~optional(network, "is_internal")].min()
    kept = (element == "transformer") | (kv[ends].min(0) > max(HIGH_VOLTAGE_KV, lowest))
    kept |= graph.on_loops(closed & (kept | (element == "switch")))
    # A spare transformer between two open switches stays dead.
    island = graph.components(closed)
    is_spare = np.isin(island, island[graph.ends[:, kept & closed]]) & ~graph.fed(closed)
    is_spare &= ~_with_power(network, island)
    return kept | is_spare[graph.ends].any(0)


def keeping(network: Network, kept: Mask) -> Network:
    """An open branch stays switchable where it can bring supply to a load that has none."""
    closed, switchable, graph = network.closed.values, network.switchable.values, _graph(network)
    is_dark = ~graph.fed(closed)
    area = graph.components((closed | switchable) & is_dark[graph.ends].all(0))
    is_standby = ~closed & (is_dark & _with_power(network, area))[graph.ends].any(0)
    stays = kept & ~is_standby
    is_shown = (stays & switchable) | graph.on_loops(closed & (stays | ~switchable))
    return network.assign(switchable=network.switchable & ~stays, kept=("branch", is_shown))


def check_kept_loops(network: Network, grid: Grid) -> None:
    """Raise where a kept loop has no impedance, but a voltage that drives a current round it."""
    ideal = grid.meshed & (grid.impedance == 0)
    (tail, head), count = grid.ends[:, ideal], int(ideal.sum())
    if not count:
        return
    # The logarithms of the voltages must fit every branch and source.
    sources, each = np.flatnonzero(grid.is_source), sparse.eye_array(len(grid.v_set), format="csr")
    laws = sparse.vstack([each[tail] - each[head], each[sources]], dtype=complex)
    wanted = np.log(np.r_[grid.ratio[ideal], grid.v_set[sources]])
    misfit = abs(laws @ lsqr(laws, wanted, atol=1e-12, btol=1e-12)[0] - wanted)[:count]
    if len(shorted := network.branch.values[ideal][misfit > 1e-8]):
        raise PipelineError(
            f"The branches {listing(shorted)} stay closed and have no impedance, but join unequal "
            "voltages. That is a short circuit. Open one, or give it an impedance."
        )


def _elements(network: Network) -> np.ndarray:
    """What each branch is, by the reader's word or else by its data."""
    given, (from_kv, to_kv) = (
        optional(network, "element"),
        network.base_kv.values[branch_ends(network)],
    )
    transforms = (from_kv != to_kv) | ((network.ratio != 1) | (network.shift_deg != 0)).values
    is_ideal = ((network.r_ohm == 0) & (network.x_ohm == 0)).values
    return np.select([given != "", transforms, is_ideal], [given, "transformer", "switch"], "line")


def _graph(network: Network) -> Graph:
    return Graph.merging(network.is_source.values, branch_ends(network))


def _with_power(network: Network, labels: Ints) -> Mask:
    """The graph's nodes that share their label with a load or a generator."""
    return np.isin(labels, labels[merged_positions(network.is_source.values)[has_power(network)]])
