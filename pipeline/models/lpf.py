"""The linear power flow in its strong form: on the hull of each chain's choices.

Voltage is the phasor V, and flow is the current I. Every quantity of a piece is exactly linear in
its inputs. Its heat is Σ r |I|² / z, the perspective, which tangents bound from below. On a
radial state that is the objective of `miqcp`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pipeline.arrays import Complexes, Floats, Ints, Mask, greatest, parts, ranges
from pipeline.milp.expressions import Matrix
from pipeline.models.base import Brief
from pipeline.models.hull.bounds import MARGIN, Bounds
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.groups import Points
from pipeline.models.hull.model import LIMIT_WEIGHT, NEAR_LIMIT, Cut, HullModel
from pipeline.models.rectangular import LinearFlow
from pipeline.network.tree import Tree


class LinearPowerFlow(HullModel):
    def __init__(self, brief: Brief) -> None:
        chains = Chains(brief.problem.grid, brief.reduce)
        self.physics = LinearFlow(chains.grid)
        self.pieces = pieces = _Pieces(chains, self.physics)
        entries, resistance = pieces.entries, pieces.impedance.real
        own_heat = resistance * abs(pieces.current[:, :2].sum(1)) ** 2
        curvature = entries.total(np.stack([resistance, own_heat]))
        super().__init__(brief, chains, pieces.bounds(), curvature)
        base = self.chooser.base

        def by_part(forms: Complexes) -> list[Matrix]:
            return [self.inputs.form(base, _real(turn * forms[base.piece])) for turn in (1, -1j)]

        excess = self._add_excess(np.bincount(self.groups.of_piece, curvature[0]) > 0)
        self.heat = _Tangent(self, base).heat() + self.unit * self.lp.each(excess)
        shunt_loss = by_part(entries.total(entries.shunt.real)[:, None] * np.array([1, 0, 0j]))[0]
        drawn = by_part(pieces.current[entries.first])
        outlet_v = by_part(pieces.voltage[entries.tip] * (chains.outlet >= 0)[:, None])
        self.program = self._join(drawn, outlet_v, self.heat + shunt_loss)
        self.sets = self._ordered(pieces.current[None, entries.first, :2].sum(-1))

    def loss_kw(self, tree: Tree) -> float:
        return self.physics.loss_kw(tree.closed)

    def operating_point(self, tree: Tree) -> tuple[Complexes, Complexes]:
        grid, chains, (voltage, series) = self.grid, self.chains, self.physics.solve(tree.closed)
        branch = chains.outlet_branch
        inwards = np.where(
            grid.ends[1, branch] == chains.outlet_node, 1, -1 / abs(grid.ratio[branch])
        )
        received = inwards * series[branch] - chains.outlet_shunt.conj()
        return voltage[None, chains.nodes], received[None]

    def cuts(self, points: Points, with_outputs: Mask, is_solution: bool) -> Iterator[Cut]:
        tangent = _Tangent(self, points)
        remainder = (self.heat[points.rows] - tangent.heat()) / self.unit
        yield Cut(np.arange(len(points.rows)), remainder)
        yield from tangent.limits()


class _Pieces:
    """Each entry's `voltage` and received `current`, per unit of z, z·V and outflow."""

    def __init__(self, chains: Chains, physics: LinearFlow) -> None:
        self.chains, self.physics, grid = chains, physics, chains.grid
        self.entries = entries = chains.lay_out(np.arange(len(chains.start)))
        gain, referral = entries.referral(grid)
        inner, size = np.flatnonzero(entries.parent >= 0), len(gain)
        self.impedance = (entries.parent >= 0) * grid.impedance[entries.branch] * referral**2
        self.max_current = np.full(size, np.inf)
        self.max_current[inner] = (grid.max_series_current[entries.branch] / referral)[inner]
        own = sparse.eye_array(size) - Matrix(
            (gain[inner], (inner, entries.parent[inner])), (size, size)
        )
        admittance = sparse.diags_array(entries.loaded * physics.admittance[entries.node])
        laws = sparse.block_array([[own, sparse.diags_array(self.impedance)], [-admittance, own.T]])
        inputs = np.zeros((2, size, 3), dtype=complex)
        inputs[1, :, 0] = entries.loaded * physics.current[entries.node] + entries.shunt.conj()
        inputs[0, entries.first, 1] = 1
        inputs[1, entries.tip[self.chains.through], 2] = 1
        self.voltage, self.current = spsolve(laws.tocsc(), inputs.reshape(-1, 3)).reshape(
            2, size, 3
        )

    def bounds(self) -> Bounds:
        """An outlet feeds its own node and some others, each of which draws within its box."""
        grid, physics, chains = self.chains.grid, self.physics, self.chains
        box = physics.v_low, physics.v_high
        corners = np.array([real[0] + 1j * imaginary[1] for real in box for imaginary in box])
        drawn = (physics.admittance * corners + physics.current) * ~grid.is_source
        shunts = np.array([grid.shunt_closed, grid.shunt_open]).conj().reshape(2, -1)
        limit = self.max_current[self.entries.tip[chains.through]] + abs(chains.outlet_shunt)
        flows = []
        for sign in (-1, 1):
            most, most_shunt = (sign * parts(drawn)).max(1), (sign * parts(shunts)).max(1)
            others = np.maximum(np.hstack([most, most_shunt]), 0).sum(1, keepdims=True)
            own = np.minimum(most[:, chains.outlet_node], 0)
            flows.append(sign * np.minimum(others * grid.max_gain + own, limit)[:, None])

        # Where no current can raise the real part across any impedance, the sources bound it.
        v_low, v_high = (side[:, None, chains.nodes] for side in box)
        angles = np.angle(np.r_[drawn.ravel(), shunts.ravel()] + 0j)[
            np.r_[drawn.ravel(), shunts.ravel()] != 0
        ]
        turns = np.angle(grid.impedance[grid.impedance != 0])
        if len(angles) and len(turns) and grid.max_gain == 1:
            widest = max(angles.max() + turns.max(), -angles.min() - turns.min())
            if widest <= np.pi / 2:
                v_high[0] = np.clip(abs(grid.v_set[grid.is_source]).max(), v_low[0], v_high[0])
        return Bounds(v_low, v_high, *flows)


class _Tangent:
    """The entries of some groups, each group at a point of its own."""

    def __init__(self, model: LinearPowerFlow, points: Points) -> None:
        self.model, self.points = model, points
        length = model.chains.length[points.piece]
        self.entry = ranges(model.pieces.entries.first[points.piece], length)
        self.first = np.cumsum(length) - length
        at = np.column_stack([np.ones(len(length)), points.v, points.outflow])
        self.inputs = np.repeat(at, length, axis=0)
        current = model.pieces.current[self.entry]
        slope = (current * self.inputs).sum(1)
        self.magnitude = abs(slope)
        # |I|² / z ≥ 2 Re(slope* · I) − |slope|² z
        self.squared = 2 * _real(slope.conj()[:, None] * current)
        self.squared[:, 0] -= self.magnitude**2

    def heat(self) -> Matrix:
        heat = self.model.pieces.impedance.real[self.entry, None] * self.squared
        return self.model.inputs.form(self.points, np.add.reduceat(heat, self.first))

    def limits(self) -> Iterator[Cut]:
        """The room left, limit · z − quantity, at each piece's entry nearest each kind of limit."""
        model, physics = self.model, self.model.physics
        node, voltage = model.pieces.entries.node[self.entry], model.pieces.voltage[self.entry]
        is_free = ~model.grid.is_source[node]
        rating = model.pieces.max_current[self.entry, None] ** 2
        excesses = [self.squared / rating - _STATE]
        for part, turn in enumerate((1, -1j)):
            form = _real(turn * voltage)
            excesses.append(
                np.where(
                    is_free[:, None], form - physics.v_high[part, node, None] * _STATE, -_STATE
                )
            )
            excesses.append(
                np.where(is_free[:, None], physics.v_low[part, node, None] * _STATE - form, -_STATE)
            )
        at = np.column_stack([self.inputs[:, 0].real, self.inputs[:, 1:].copy().view(float)])
        for excess in excesses:
            over = (excess * at).sum(1)
            worst: Ints = greatest(over, self.first)
            near = over[worst] > -NEAR_LIMIT
            if near.any():
                rows = np.where(near, np.cumsum(near) - 1, -1)
                beyond = model.inputs.form(self.points, excess[worst] - MARGIN * _STATE, rows)
                yield Cut(self.points.owner[near], -LIMIT_WEIGHT * beyond)


_STATE = np.array([1.0, 0, 0, 0, 0])


def _real(forms: Complexes) -> Floats:
    """The real part of forms over (z, z·V, I), as forms over z and the parts of the others."""
    state, voltage, flow = forms.T
    return np.column_stack([state.real, voltage.real, -voltage.imag, flow.real, -flow.imag])
