"""The rows that join the groups into a network. A model gives their outputs, part by part."""

import numpy as np

from pipeline.milp.expressions import Matrix, add_rows, blocks, scaled
from pipeline.models.hull.inputs import Inputs


def define_balance(inputs: Inputs, drawn: list[Matrix]) -> None:
    """Σ drawn by the groups that a junction feeds = Σ flow of the through pieces into it.

    A source makes up any difference, and a held voltage any reactive one.
    """
    lp, chains, groups = inputs.lp, inputs.chains, inputs.groups
    sizes = {"part": 2, "scenario": groups.scenarios, "junction": groups.junctions}
    drawing, count = blocks(groups.root, sizes)
    arriving, _ = blocks(chains.outlet, sizes)
    rows = add_rows(drawn, drawing, count) - lp.terms(count, (arriving, inputs.flow, 1))
    is_free = np.stack([chains.is_source, chains.is_held]).repeat(groups.scenarios, 0).ravel()
    lp.constrain("balance", scaled(~is_free, rows), "=", **sizes)


def define_voltage(inputs: Inputs, outlet_v: list[Matrix]) -> None:
    """At each end of a chain: Σ z·v of the pieces rooted there + v arriving = the home's z·v."""
    lp, chains, groups = inputs.lp, inputs.chains, inputs.groups
    junction = chains.ends.T.ravel()  # of each chain end; its home has the same number
    sizes = {"v_part": len(outlet_v), "scenario": groups.scenarios, "chain_end": len(junction)}
    end, each = 2 * chains.chain + chains.side, np.arange(len(junction))
    far_end = end[chains.through] ^ 1
    is_held = chains.is_source[chains.junction] | (chains.chain < 0)
    rooted, count = blocks(np.where(is_held, -1, end), sizes)
    arriving, _ = blocks(np.r_[np.full(groups.junctions, -1), far_end], sizes)
    has_row = ~chains.is_source[junction] | np.isin(
        each, far_end
    )  # a kept loop may end at a source
    home, _ = blocks(np.where(has_row, each, -1), sizes)
    rows = add_rows(outlet_v, arriving, count) + lp.terms(
        count,
        (rooted, inputs.on, inputs.v_high),
        (rooted, inputs.sag, -1),
        (home, inputs.on[junction], -inputs.v_high[..., junction]),
        (home, inputs.sag[..., junction], 1),
    )
    lp.constrain("voltage", rows, "=", **sizes)
