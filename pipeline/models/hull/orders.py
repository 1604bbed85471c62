"""The choices of each chain, in the order of the power that they draw at its first end.

That is: fed through from the far end, open at each switch in turn, and fed through from the first.
The relaxation gains by mixing choices whose draws differ, so these are what a branch should part.
"""

import numpy as np

from pipeline.arrays import Complexes, parts
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.models.hull.inputs import Inputs


def ordered_choices(inputs: Inputs, own_draw: Complexes) -> OrderedSets:
    """`own_draw` is what each (scenario, piece) draws without outflow, roughly."""
    chains, lp = inputs.chains, inputs.lp
    is_choice = ((chains.side == 0) | (chains.outlet >= 0)) & (inputs.on != lp.one)
    pieces = np.flatnonzero(is_choice)
    is_backwards = chains.side[pieces] == 1
    order = np.lexsort((pieces, ~is_backwards, chains.chain[pieces]))
    pieces, is_backwards = pieces[order], is_backwards[order]

    on, flow = inputs.on[pieces], inputs.flow[..., pieces]
    weight, each = np.sqrt(chains.grid.weights)[:, None], np.arange(flow.size).reshape(flow.shape)
    effect = lp.terms(
        flow.size,
        (each, on, weight * parts(own_draw[:, pieces]) * ~is_backwards),
        (each, flow, weight * np.where(is_backwards, -1, 1)),
    )
    return OrderedSets(on, np.unique(chains.chain[pieces], return_inverse=True)[1], effect)
