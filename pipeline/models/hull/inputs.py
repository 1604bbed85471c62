"""The variables of a piece: its state z, its root's voltage times z, and its outflow.

All are zero while the piece is off. The voltage is stored as `sag`, z · (v_high − v).
"""

import numpy as np

from pipeline.arrays import Floats, Ints, joined
from pipeline.milp.builder import Builder
from pipeline.milp.expressions import ABSENT, Matrix, blocks
from pipeline.models.hull.bounds import Bounds
from pipeline.models.hull.groups import Groups, Points

ON = 1e-6  # the state above which a piece counts as partly on
MANY_STUBS = 3


class Inputs:
    """`on`, `sag` and `flow` are labels, with the piece as their last axis."""

    def __init__(self, lp: Builder, groups: Groups, bounds: Bounds, on: Ints) -> None:
        self.lp, self.groups, self.chains, self.bounds = lp, groups, groups.chains, bounds
        self.v_high = bounds.v_high[..., self.chains.junction]
        self.on = on
        self.sag = self._add_sags()
        self.flow = self._add_flows()

    def form(self, points: Points, linear: Floats, rows: Ints | None = None) -> Matrix:
        """Each piece's form (z, parts of z·v, parts of the flow), summed by group or by `rows`."""
        at = (..., points.scenario, points.piece)
        per_state, per_v, per_flow = linear[:, 0], linear[:, 1:-2].T, linear[:, -2:].T
        rows = points.owner if rows is None else rows
        return self.lp.terms(
            rows.max() + 1,
            (rows, self.on[points.piece], per_state + (per_v * self.v_high[at]).sum(0)),
            (rows, self.sag[at], -per_v),
            (rows, self.flow[at], per_flow),
        )

    def points_of(self, x: Floats) -> Points:
        """Where a solution has each group that it turns on, if only in part."""
        groups, bounds = self.groups, self.bounds
        x = np.append(x, 0)  # an absent variable reads the zero
        on = x[self.on[groups.leader]]
        share = np.maximum(on, ON)
        sag = x[self.sag[..., groups.leader]] / share
        v = np.maximum(bounds.v_high[..., groups.root] - sag, bounds.v_low[..., groups.root])
        flow = x[self.flow[..., self.chains.through]] / share[groups.junctions :]
        outflow = groups.outflows(joined(np.clip(flow, bounds.flow_low, bounds.flow_high)))
        rows = np.flatnonzero(np.tile(on > ON, groups.scenarios))
        return groups.points(rows, joined(v).ravel()[rows], outflow.ravel()[rows])

    def _add_sags(self) -> Ints:
        """sag_max: sag ≤ (v_high − v_low) · z

        sag_total: the same, summed over the stubs at a chain's end, where those are many. A
        relaxation that takes in rows as they are broken needs little else.
        """
        v_range = self.v_high - self.bounds.v_low[..., self.chains.junction]
        sizes = dict(zip(("v_part", "scenario", "piece"), v_range.shape, strict=True))
        sag = self.lp.variable("sag", 0, v_range, **sizes)
        self._bound_by_state("sag_max", "<=", sag, self.on, v_range, sizes)
        chains, ends = self.chains, self.chains.ends.size
        end = np.where(chains.opened >= 0, 2 * chains.chain + chains.side, ends)
        is_summed = (end < ends) & (np.bincount(end)[end] >= MANY_STUBS)
        sizes = {"v_part": len(sag), "scenario": self.groups.scenarios, "chain_end": ends}
        rows, count = blocks(np.where(is_summed, end, -1), sizes)
        total = self.lp.terms(count, (rows, sag, 1), (rows, self.on, -v_range))
        self.lp.constrain("sag_total", total, "<=", **sizes)
        return sag

    def _add_flows(self) -> Ints:
        """flow_min, flow_max: flow_low · z ≤ flow ≤ flow_high · z"""
        through, low, high = self.chains.through, self.bounds.flow_low, self.bounds.flow_high
        sizes = {"part": 2, "scenario": self.groups.scenarios, "through": len(through)}
        flow = self.lp.variable("flow", np.minimum(low, 0), np.maximum(high, 0), **sizes)
        self._bound_by_state("flow_min", ">=", flow, self.on[through], low, sizes)
        self._bound_by_state("flow_max", "<=", flow, self.on[through], high, sizes)
        of_piece = np.full((2, self.groups.scenarios, len(self.on)), ABSENT)
        of_piece[..., through] = flow
        return of_piece

    def _bound_by_state(
        self, name: str, sign: str, labels: Ints, state: Ints, bound: Floats, sizes: dict[str, int]
    ) -> None:
        """A zero bound is the variable's own, and needs no row."""
        each = np.where(bound != 0, np.arange(labels.size).reshape(labels.shape), -1)
        rows = self.lp.terms(labels.size, (each, labels, 1), (each, state, -bound))
        self.lp.constrain(name, rows, sign, **sizes)
