"""Which pieces are on, and what that means for the branches and nodes."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Ints
from pipeline.milp.builder import Builder
from pipeline.models.base import Switches
from pipeline.models.hull.chains import Chains


class Choices(NamedTuple):
    on: Ints  # the label of each piece's state z
    switches: Switches


def feed_all(lp: Builder, chains: Chains, arcs: Ints) -> Choices:
    """z is `one` for a home, `opened` for both stubs of a switch, and `arcs` for a through piece.

    chain_state: Σ opened + Σ arcs = 1. A chain is open at one branch, or closed in one direction.
    """
    is_stub, count, usable = chains.opened >= 0, chains.ends.shape[1], chains.grid.usable
    switches, switch = np.unique(chains.opened[is_stub], return_inverse=True)
    on = np.full(len(is_stub), lp.one)
    on[is_stub] = lp.binaries("opened", switch=len(switches))[switch]
    on[chains.through] = _arcs_of_through(lp, chains, arcs)

    chosen = np.where((chains.side == 0) | (chains.outlet >= 0), chains.chain, -1)
    rows = lp.terms(count, (chosen, on, 1)) - lp.constant(np.ones(count))
    lp.constrain("chain_state", rows, "=", chain=count)
    opened = lp.terms(len(usable), (np.where(chains.side == 0, chains.opened, -1), on, 1))
    return Choices(on, Switches.all_fed(lp, lp.constant(usable) - opened))


def shed_some(lp: Builder, chains: Chains, arcs: Ints) -> Choices:
    """Each piece has a binary `on` of its own, and a node in no piece that is on is dark.

    one_feed:   Σ through pieces into a junction = its home
    chain_end:  Σ stubs at a chain's end + its through pieces = the home at that end
    fed_once:   Σ pieces that hold a node ≤ 1
    within:     through piece ≤ its arc. The arcs span the dark junctions too, in any way.
    parted_min: parted ≥ each stub that ends at the switch
    """
    grid, through, each = chains.grid, chains.through, np.arange(len(chains.start))
    homes, is_stub = len(chains.nodes), chains.opened >= 0
    on = np.full(len(each), lp.one)
    is_free = np.r_[~chains.is_source, each[homes:] > 0]
    on[is_free] = lp.binaries("on", free_piece=is_free.sum())

    feeds, vertices = through[~chains.is_meshed], chains.graph.size - 1
    home = np.unique(chains.vertex, return_index=True)[1][1:]  # one for each vertex but the root
    rows = lp.terms(vertices, (chains.vertex[chains.outlet[feeds]] - 1, on[feeds], 1))
    lp.constrain("one_feed", rows - lp.each(on[home]), "=", vertex=vertices)

    junction, end = chains.ends.T.ravel(), 2 * chains.chain + chains.side
    at_ends = (end, on, 1), (end[through] ^ 1, on[through], 1)
    rows = lp.terms(len(junction), *at_ends) - lp.each(on[junction])
    lp.constrain("chain_end", rows, "=", chain_end=len(junction))

    entries, nodes, branches = chains.lay_out(each), len(grid.is_source), len(grid.closed)
    holder = on[entries.owner]
    dark = lp.constant(np.ones(nodes))
    dark -= lp.terms(nodes, (np.where(entries.loaded, entries.node, -1), holder, 1))
    lp.constrain("fed_once", dark, ">=", any_node=nodes)

    rows = lp.each(on[through]) - lp.each(_arcs_of_through(lp, chains, arcs))
    lp.constrain("within", rows, "<=", through=len(through))
    rows = lp.each(arcs[:, 0]) + lp.each(arcs[:, 1]) - lp.constant(np.ones(len(arcs)))
    lp.constrain("one_direction", rows, "<=", closable=len(arcs))

    parted = lp.variable("parted", 0, grid.closed.astype(float), any_branch=branches)
    counted = is_stub & grid.closed[chains.opened]
    rows = lp.each(parted[chains.opened[counted]]) - lp.each(on[counted])
    lp.constrain("parted_min", rows, ">=", stub=counted.sum())
    closed = lp.terms(branches, (np.where(entries.parent >= 0, entries.branch, -1), holder, 1))
    return Choices(on, Switches(closed, lp.each(parted), dark))


def _arcs_of_through(lp: Builder, chains: Chains, arcs: Ints) -> Ints:
    """A kept loop needs none, and has `one`."""
    labels, feeds = np.full(len(chains.through), lp.one), chains.through[~chains.is_meshed]
    closable = np.searchsorted(chains.closable, chains.chain[feeds])
    labels[~chains.is_meshed] = arcs[closable, chains.side[feeds]]
    return labels
