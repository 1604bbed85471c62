"""Parts of a network that no state can use. They are set aside, and stay as they are."""

from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Mask, sum_at
from pipeline.network.checks import Places, check_network, listing
from pipeline.network.dataset import Network, branch_ends, has_power
from pipeline.network.graph import Graph, merged_positions


def checked(
    network: Network, places: Places, found: Iterable[str] = (), is_typed: bool = False
) -> tuple[Network, list[str]]:
    """The checked network without its unusable parts, and a note on each kind.

    In a table that somebody typed, a load that nothing reaches, or a branch from a node to itself,
    is more likely a slip than a fact. There these stay, to be refused.
    """
    notes: list[str] = []
    if _has_sound_ids(network):
        nodes, branches = _unusable(network, is_typed)
        if (nodes.any() or branches.any()) and not branches.all():
            notes = _notes(network, nodes, branches)
            network = _with_own_charging(network, branches).isel(node=~nodes, branch=~branches)
            places = {
                dim: np.asarray(places[dim])[~aside].tolist()
                for dim, aside in (("node", nodes), ("branch", branches))
            }
    check_network(network, places, found)
    return network, notes


def _has_sound_ids(network: Network) -> bool:
    are_unique = all(network.indexes[dim].is_unique for dim in ("node", "branch"))
    return are_unique and bool(network.is_source.any() and (branch_ends(network) >= 0).all())


def _unusable(network: Network, is_typed: bool) -> tuple[Mask, Mask]:
    is_source, ends = network.is_source.values, branch_ends(network)
    usable = (network.closed | network.switchable).values
    island = Graph.merging(is_source, ends).components(usable)[merged_positions(is_source)]
    nodes = island != island[is_source][0]
    to_itself = usable & (ends[0] == ends[1])
    to_itself &= ((network.ratio == 1) & (network.shift_deg == 0)).values
    if is_typed:
        nodes &= ~np.isin(island, island[has_power(network)])
        to_itself[:] = False
    return nodes, nodes[ends].any(0) | to_itself


def _with_own_charging(network: Network, branches: Mask) -> Network:
    """A branch that is set aside still draws its charging current from an end that is live."""
    closed, ends = network.closed.values, branch_ends(network)
    kva = [
        np.where(closed, network[f"{end}_shunt_kva"], network[f"{end}_open_kva"]) * branches
        for end in ("from", "to")
    ]
    drawn = sum_at(ends.ravel(), np.ravel(kva), network.sizes["node"])
    return network.assign(
        shunt_kw=network.shunt_kw + drawn.real, shunt_kvar=network.shunt_kvar - drawn.imag
    )


def _notes(network: Network, nodes: Mask, branches: Mask) -> list[str]:
    notes, ends = [], branch_ends(network)
    if nodes.any():
        load, generation = (float(network[key][nodes].sum()) for key in ("p_kw", "gen_kw"))
        power = f", with {load:g} kW of load and {generation:g} kW of generation"
        notes.append(
            f"Set aside, as no switching can supply them: nodes "
            f"{listing(network.node.values[nodes])}{power * bool(load or generation)}."
        )
    if (to_itself := branches & ~nodes[ends].any(0)).any():
        ids = listing(network.branch.values[to_itself])
        notes.append(f"Set aside, as both ends are the same node: branches {ids}.")
    return notes
