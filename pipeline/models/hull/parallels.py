"""The angle condition on kept loops, where it is linear: for branches between the same busbars.

A *busbar* is a set of nodes that fixed ideal switches join, and has one voltage U. All sources
count as one with U = 1, times their set points. Across a branch that receives S at voltage V,

    V_root · conj(V) = ratio · (|V|² + z · conj(S))

so each branch between the busbars a and b states U_a · conj(U_b) linearly. These must agree.
"""

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Ints
from pipeline.milp.expressions import Matrix, scaled
from pipeline.models.hull.inputs import Inputs
from pipeline.network.graph import Graph
from pipeline.network.grid import Grid

SOURCES = -1


def define_same_angle(inputs: Inputs) -> None:
    """same_angle: each branch has the angle of the first one between its busbars."""
    lp, chains, grid = inputs.lp, inputs.chains, inputs.chains.grid
    which = np.flatnonzero(chains.is_meshed & (grid.impedance[chains.outlet_branch] != 0))
    if not len(which):
        return
    piece, branch, home = (
        chains.through[which],
        chains.outlet_branch[which],
        chains.outlet[chains.through[which]],
    )
    ends = chains.nodes[[chains.junction[piece], home]]
    busbar, factor = (values[ends] for values in _busbars(grid))
    z, ratio, is_forward = (
        grid.impedance[branch],
        grid.ratio[branch],
        grid.ends[1, branch] == ends[1],
    )
    turn = np.where(is_forward, ratio, ratio.conj()) / (factor[0] * factor[1].conj())
    per_v = np.where(is_forward, 1, abs(ratio) ** -2.0) + z * chains.outlet_shunt[which].conj()

    # Each row is measured across its own branch's voltage, and per unit of current.
    _, first, group = np.unique(np.sort(busbar, 0), True, True, axis=1)
    first, is_known = first[group], (busbar == SOURCES).all(0)
    is_mirrored = busbar[0] != busbar[0, first]
    weight = abs(turn) / turn / np.maximum(abs(z), abs(z[first]))
    weight *= is_known | ((first != np.arange(len(first))) & (busbar[0] != busbar[1]))

    def rows(scenario: int) -> Matrix:
        v = scaled(inputs.v_high[0, scenario, home], lp.each(inputs.on[home]))
        v -= lp.each(inputs.sag[0, scenario, home])
        p, q = (lp.each(labels) for labels in inputs.flow[:, scenario, piece])
        product = scaled(turn, scaled(per_v, v) + scaled(z, p - 1j * q))
        other = scaled(~is_mirrored, product[first]) + scaled(is_mirrored, product[first].conj())
        other = scaled(~is_known, other) + lp.constant(is_known)
        return Matrix(scaled(weight, product - other).imag.copy())

    sizes = {"scenario": len(grid.weights), "meshed": len(which)}
    lp.constrain("same_angle", sparse.vstack([*map(rows, range(len(grid.weights)))]), "=", **sizes)


def _busbars(grid: Grid) -> tuple[Ints, Complexes]:
    """Each node's busbar, and its voltage per unit of that busbar's."""
    is_switch = grid.fixed & (grid.impedance == 0) & (grid.ratio == 1)
    busbar = Graph(len(grid.is_source), grid.ends).components(is_switch)
    factor = np.ones(busbar.max() + 1, dtype=complex)
    factor[busbar[grid.is_source]] = grid.v_set[grid.is_source]
    return np.where(np.isin(busbar, busbar[grid.is_source]), SOURCES, busbar), factor[busbar]
