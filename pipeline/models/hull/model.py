"""The convex hull of each chain's choices, which `distflow` and `lpf` share.

Every piece (see `chains`) has *inputs*: its state z, its root's voltage times z, and the flow that
leaves its outlet. All are zero while it is off. Pieces form *groups*: each through piece is one,
and a junction's home and stubs are one. A model gives each group's outputs in terms of those
inputs; the rows here join the groups into a network.

Voltages and flows are complex where they have two parts. Matrices over (scenario, group) have a
row for each, scenario by scenario.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import linopy
import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Floats, Ints, Mask, ranges
from pipeline.milp.expressions import ABSENT, Matrix, add_rows, expression, width
from pipeline.milp.program import Rows
from pipeline.models.base import Model
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.coverage import Coverage
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree

ON = 1e-6  # the state above which a piece counts as partly on
MARGIN = 2e-5  # by which bounds and limits are widened; the AC check has the last word
CUT_SLACK, MIN_CUT = 1e-7, 1e-4  # in units of excess
# These only decide which valid cuts are worth adding.
SIDE_EFFECT = 0.05  # kW of loss, roughly, for an error of 1 kW in another output
NEAR_LIMIT = 0.01
LIMIT_WEIGHT = 100.0  # units of excess for a limit broken by 100 %
TANGENT_SLACK = 5  # few groups change from one state to the next, so each may take more error
RUNGS, RUNG_RATIO, TOP_RUNG = 12, 1.6, 1.3


@dataclass(frozen=True)
class Bounds:
    """What every radial state within limits keeps."""

    v_low: Floats  # (part, scenario, junction)
    v_high: Floats
    flow_low: Floats  # (part, scenario, through piece)
    flow_high: Floats

    def padded(self, is_free: Mask) -> "Bounds":
        """States often lie right on a bound, where a solver's tolerances could lose them."""
        v_margin = MARGIN * is_free
        low, high = (
            self.flow_low - MARGIN * abs(self.flow_low),
            self.flow_high + MARGIN * abs(self.flow_high),
        )
        return Bounds(self.v_low - v_margin, self.v_high + v_margin, low, high)


@dataclass(frozen=True)
class Points:
    """Operating points of some (scenario, group) rows, and the pieces of those groups."""

    rows: Ints
    first: Ints  # each row's first piece
    owner: Ints  # each piece's position in `rows`
    piece: Ints
    scenario: Ints
    v: Complexes  # at each piece's root
    outflow: Complexes


class HullModel(Model):
    chains: Chains
    bounds: Bounds

    @abstractmethod
    def operating_point(self, tree: Tree) -> tuple[Complexes, Complexes]:
        """The voltage at each (scenario, junction), and each through piece's outflow."""

    @abstractmethod
    def cuts(self, points: Points, with_outputs: Mask, is_solution: bool) -> Rows:
        """Tangents at these points, in units of excess."""

    def reduce_to_chains(self, grid: Grid) -> None:
        self.grid = grid
        self.chains = chains = Chains(grid, self.reduce)
        self.graph = chains.graph
        self.scenarios, self.junctions = len(grid.weights), len(chains.nodes)
        self.pieces, self.groups = len(chains.start), self.junctions + len(chains.through)
        self.group = chains.junction.copy()
        self.group[chains.through] = np.arange(self.junctions, self.groups)
        self.feeding = np.r_[: self.junctions, chains.junction[chains.through]]  # of each group
        start_loss = self.start.flow.loss_kw / grid.base_kva if self.start.flow else 0
        self.unit = max(start_loss, 1e-4) / self.groups  # of excess, so that it is near 1

    def separate(self, x: Floats, tolerance_kw: float) -> Rows:
        bounds, through = self.bounds, self.chains.through
        x_or_zero = np.append(x, 0)  # an absent variable reads the zero
        on = np.r_[np.ones(self.junctions), x[self.on[through]]]
        share = np.maximum(on, ON)
        sag = x_or_zero[self.sag[..., np.r_[: self.junctions, through]]] / share
        v = np.maximum(bounds.v_high[..., self.feeding] - sag, bounds.v_low[..., self.feeding])
        flow = x_or_zero[self.flow[..., through]] / share[self.junctions :]
        outflow = self._by_group(_joined(np.clip(flow, bounds.flow_low, bounds.flow_high)))
        rows = np.flatnonzero(np.tile(on > ON, self.scenarios))
        points = self._points(rows, _joined(v).ravel()[rows], outflow.ravel()[rows])
        cuts = self.cuts(points, np.ones(len(rows), dtype=bool), is_solution=True)
        return cuts[cuts.violation(x) > self._share_of(tolerance_kw) / self.unit + 1e-6]

    def tangents(self, trees: Sequence[Tree], tolerances_kw: Floats) -> Rows:
        picked = []
        for tree, tolerance in zip(
            trees, self._share_of(tolerances_kw) * TANGENT_SLACK, strict=True
        ):
            v, outflow = self._point_of(tree)
            where = self._coordinates(v, outflow)
            with_outputs = self._output_coverage.add(where, tolerance / SIDE_EFFECT)
            picked.append(
                (v, outflow, self._heat_coverage.add(where, tolerance) | with_outputs, with_outputs)
            )
        return self._cuts_at(picked)

    def coarse_tangents(self, tolerance_kw: float) -> Rows:
        """A ladder for each through piece, down from the greatest flow of `start`."""
        v, outflow = self._point_of(self.start)
        outflow = np.nan_to_num(outflow)
        flow = TOP_RUNG * np.take_along_axis(outflow, abs(outflow).argmax(1)[:, None], 1)
        is_through, picked = np.arange(self.groups) >= self.junctions, []
        for _ in range(RUNGS):
            heat = abs(self._per_flow * flow) ** 2
            matters = (heat > self._share_of(tolerance_kw)) & (heat < 100 * self.unit)
            rung = np.where(is_through & matters, flow, np.nan)
            error = heat.ravel() * (1 - 1 / RUNG_RATIO) ** 2 / 4  # half way to the next rung
            picked.append(
                (v, rung, self._heat_coverage.add(self._coordinates(v, rung), error), False)
            )
            flow = flow / RUNG_RATIO
        return self._cuts_at(picked)

    def set_bounds(self, bounds: Bounds) -> None:
        self.bounds = bounds.padded(is_free=~self.chains.is_source)

    def base_points(self, nearby: Sequence[Tree], resistance: Floats, own_heat: Floats) -> Points:
        """Every group at the point that the best state which uses it gives it.

        Each (scenario, piece)'s resistance, and heat without outflow, say how curved it is.
        """
        v, outflow = self._point_of(self.start)
        for tree in nearby:
            unseen, (other_v, other_outflow) = np.isnan(outflow), self._point_of(tree)
            v, outflow = np.where(unseen, other_v, v), np.where(unseen, other_outflow, outflow)
        least = np.clip(0, self.bounds.flow_low, self.bounds.flow_high)
        outflow = np.where(np.isnan(outflow), self._by_group(_joined(least)), outflow)

        curvature = np.zeros((2, self.scenarios, self.groups))
        by_piece = np.reshape([resistance, own_heat], (2, self.scenarios, -1))
        np.maximum.at(curvature.T, self.group, by_piece.T)
        self._per_flow, self._per_voltage = np.sqrt(curvature)
        where = self._coordinates(v, outflow)
        self._heat_coverage, self._output_coverage = Coverage(where), Coverage(where)
        return self._points(np.arange(v.size), v.ravel(), outflow.ravel())

    def over_inputs(self, points: Points, linear: Floats, rows: Ints | None = None) -> Matrix:
        """Each piece's form (z, parts of z·v, parts of the flow), summed by group or by `rows`."""
        at = (..., points.scenario, points.piece)
        per_state, per_v, per_flow = linear[:, 0], linear[:, 1:-2].T, linear[:, -2:].T
        rows = points.owner if rows is None else rows
        return self.terms(
            rows.max() + 1,
            (rows, self.on[points.piece], per_state + (per_v * self._v_high[at]).sum(0)),
            (rows, self.sag[at], -per_v),
            (rows, self.flow[at], per_flow),
        )

    def add_inputs(self) -> None:
        """A piece's state is `one` for a home, `opened` for a stub and `arcs` for a through piece.

        sag is z · (v_high − v) at its root.
        """
        chains, bounds, through = self.chains, self.bounds, self.chains.through
        is_stub = chains.opened >= 0
        switches, switch = np.unique(chains.opened[is_stub], return_inverse=True)
        opened = self.lp.add_variables(coords={"switch": switches}, name="opened", binary=True)
        arc = np.searchsorted(chains.closable, chains.chain[through])
        self.on = np.full(self.pieces, self.one)
        self.on[is_stub] = opened.labels.values[switch]
        self.on[through] = self.arcs.labels.values[arc, chains.side[through]]

        self._v_high = bounds.v_high[..., chains.junction]
        v_range = self._v_high - bounds.v_low[..., chains.junction]
        sizes = {"v_part": len(v_range), "scenario": self.scenarios, "piece": self.pieces}
        self.sag = self.variable("sag", 0, v_range, **sizes)
        self._bound_by_state("sag_max", "<=", self.sag, self.on, v_range, sizes)

        sizes = {"part": 2, "scenario": self.scenarios, "through": len(through)}
        low, high = bounds.flow_low, bounds.flow_high
        flow = self.variable("flow", np.minimum(low, 0), np.maximum(high, 0), **sizes)
        self._bound_by_state("flow_min", ">=", flow, self.on[through], low, sizes)
        self._bound_by_state("flow_max", "<=", flow, self.on[through], high, sizes)
        self.flow = np.full((2, self.scenarios, self.pieces), ABSENT)
        self.flow[..., through] = flow

    def add_excess(self, heats: Mask) -> Ints:
        """How far each group's heat lies above its base tangent."""
        room = np.where(heats, np.inf, 0).reshape(self.scenarios, -1)
        return self.variable("excess", 0, room, scenario=self.scenarios, group=self.groups).ravel()

    def join(
        self, drawn: list[Matrix], outlet_v: list[Matrix], loss: Matrix
    ) -> linopy.LinearExpression:
        """Add the rows between groups, given their outputs part by part. Returns the loss in kW."""
        usable, opened = self.grid.usable, np.where(self.chains.side == 0, self.chains.opened, -1)
        self.closed = self.constant(usable) - self.terms(len(usable), (opened, self.on, 1))
        self._define_states()
        self._define_balance(drawn)
        self._define_voltage(outlet_v)
        weights = np.repeat(self.grid.weights * self.grid.base_kva, self.groups)
        return expression(self.lp, Matrix(weights[None]) @ loss, {})

    def _bound_by_state(
        self, name: str, sign: str, labels: Ints, state: Ints, bound: Floats, sizes: dict[str, int]
    ) -> None:
        """input ≤ bound · z, or ≥. A zero bound is the variable's own."""
        each = np.where(bound != 0, np.arange(labels.size).reshape(labels.shape), -1)
        rows = self.terms(labels.size, (each, labels, 1), (each, state, -bound))
        self.constrain(name, rows, sign, **sizes)

    def _define_states(self) -> None:
        """chain_state: a chain is open at one branch, or closed in one direction."""
        chains, count = self.chains, self.chains.ends.shape[1]
        chosen = np.where((chains.side == 0) | (chains.outlet >= 0), chains.chain, -1)
        rows = self.terms(count, (chosen, self.on, 1)) - self.constant(np.ones(count))
        self.constrain("chain_state", rows, "=", chain=count)

    def _define_balance(self, drawn: list[Matrix]) -> None:
        """balance: a junction's pieces draw what the through pieces into it bring."""
        sizes = {"part": 2, "scenario": self.scenarios, "junction": self.junctions}
        drawing, count = _blocks(
            np.where(self.chains.is_source[self.feeding], -1, self.feeding), sizes
        )
        arriving, _ = _blocks(self.chains.outlet, sizes)
        rows = add_rows(drawn, drawing, count) - self.terms(count, (arriving, self.flow, 1))
        self.constrain("balance", rows, "=", **sizes)

    def _define_voltage(self, outlet_v: list[Matrix]) -> None:
        """voltage: at each end of a chain, the one piece that is on has the junction's voltage."""
        chains, junction = self.chains, self.chains.ends.T.ravel()
        sizes = {"v_part": len(outlet_v), "scenario": self.scenarios, "chain_end": len(junction)}
        end = 2 * chains.chain + chains.side
        is_held = chains.is_source[chains.junction] | (chains.chain < 0)
        rooted, count = _blocks(np.where(is_held, -1, end), sizes)
        arriving, _ = _blocks(np.r_[np.full(self.junctions, -1), end[chains.through] ^ 1], sizes)
        home, _ = _blocks(np.where(chains.is_source[junction], -1, np.arange(len(junction))), sizes)
        rows = add_rows(outlet_v, arriving, count) + self.terms(
            count,
            (rooted, self.on, self._v_high),
            (rooted, self.sag, -1),
            (home, self.one, -self._v_high[..., junction]),
            (home, self.sag[..., junction], 1),
        )
        self.constrain("voltage", rows, "=", **sizes)

    def _cuts_at(self, picked: Sequence[tuple[Complexes, Complexes, Mask, Mask | bool]]) -> Rows:
        """Each item is a point, the rows to cut at it, and those whose outputs to cut too."""
        columns = [
            (np.flatnonzero(new), v.ravel()[new], flow.ravel()[new], (new & with_outputs)[new])
            for v, flow, new, with_outputs in picked
        ]
        rows, v, outflow, with_outputs = map(np.concatenate, zip(*columns, strict=True))
        if not len(rows):
            return Rows.none(width(self.lp))
        return self.cuts(self._points(rows, v, outflow), with_outputs, is_solution=False)

    def _points(self, rows: Ints, v: Complexes, outflow: Complexes) -> Points:
        scenario, group = np.divmod(rows, self.groups)
        counts = np.bincount(self.group)
        sizes = counts[group]
        owner = np.repeat(np.arange(len(rows)), sizes)
        members = ranges((np.cumsum(counts) - counts)[group], sizes)
        piece = np.argsort(self.group, kind="stable")[members]
        first = np.cumsum(sizes) - sizes
        return Points(rows, first, owner, piece, scenario[owner], v[owner], outflow[owner])

    def _by_group(self, outflow: Complexes) -> Complexes:
        return np.hstack([np.zeros((self.scenarios, self.junctions)), outflow])

    def _point_of(self, tree: Tree) -> tuple[Complexes, Complexes]:
        """By (scenario, group). The outflow of a piece that is off is NaN."""
        v, outflow = self.operating_point(tree)
        outflow = np.where(self.chains.feeding_through(tree), outflow, np.nan)
        return v[:, self.feeding], self._by_group(outflow)

    def _coordinates(self, v: Complexes, outflow: Complexes) -> Floats:
        flow, own = self._per_flow * outflow / abs(v), self._per_voltage / v
        return np.stack([flow.real, flow.imag, own.real, own.imag], axis=-1).reshape(-1, 4)

    def _share_of(self, tolerance_kw: Floats | float) -> Floats:
        """One group's part of a tolerance on the whole loss, per unit."""
        return np.asarray(tolerance_kw) / self.grid.base_kva / self.groups


def non_negative(*matrices: Matrix) -> Rows:
    """Cuts that stay valid although solvers drop tiny coefficients.

    A tangent close to the base one leaves a row of little but rounding error, which is dropped.
    """
    matrix = sparse.vstack(matrices, format="csr")
    return Rows.of(matrix[abs(matrix).sum(1) > MIN_CUT], lower=-CUT_SLACK)


def _joined(parts: Floats) -> Complexes:
    return parts[0] + 1j * parts[1:].sum(0)


def _blocks(rows: Ints, sizes: dict[str, int]) -> tuple[Ints, int]:
    """Row numbers along the last dimension, repeated for the others; and the number of all rows."""
    *outer, size = sizes.values()
    offsets = size * np.arange(np.prod(outer)).reshape(*outer, 1)
    return np.where(rows < 0, -1, rows + offsets), size * offsets.size
