"""The model of Ahmadi & Martí as printed: no strengthening, no reduction and no warm start."""

from dataclasses import replace

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from pipeline.arrays import Floats, Ints
from pipeline.errors import PipelineError
from pipeline.milp.expressions import Matrix, expression, scaled
from pipeline.milp.program import Rows
from pipeline.models.base import Brief, Model, Switches
from pipeline.models.envelope import voltage_box
from pipeline.models.rectangular import LinearFlow
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree


class PrintedModel(Model):
    is_quadratic = True
    is_strengthened = False

    def __init__(self, brief: Brief) -> None:
        """`drop` is u ΔV in units of |r + jx|; in per unit it is too small for a solver."""
        self.grid = grid = brief.problem.grid
        self.physics = physics = LinearFlow(grid)
        impedance = grid.impedance[grid.usable]
        if (impedance == 0).any():
            raise PipelineError(
                "model=miqcp needs an admittance for every branch, and this network has ideal "
                "switches. Use model=lpf, which has the same equations."
            )
        super().__init__(brief, grid.graph.subgraph(grid.usable))
        lp, size, nodes = self.lp, abs(impedance), len(physics.current)
        (tail, head), tap = grid.ends[:, grid.usable], abs(grid.ratio[grid.usable])
        v_low, v_high = voltage_box(physics)
        low = v_low[:, tail] / tap - v_high[:, head]
        high = v_high[:, tail] / tap - v_low[:, head]
        least, most = np.minimum(low, 0) / size, np.maximum(high, 0) / size
        drops = lp.variable("drop", least, most, part=2, branch=len(size))
        voltages = lp.variable("voltage", v_low, v_high, part=2, node=nodes)
        states = lp.binaries("closed", branch=len(size))
        voltage, drop = self._phasors(voltages), scaled(size, self._phasors(drops))

        self.closed = lp.terms(len(grid.closed), (np.flatnonzero(grid.usable), states, 1))
        closed, across = self.closed[grid.usable], physics.across[grid.usable]
        opened = lp.constant(np.ones(len(size))) - closed
        self._define_states(closed, opened)
        self._define_product("closed_drop", drop, closed, low, high)
        self._define_product("open_drop", across @ voltage - drop, opened, low, high)
        self._define_kirchhoff(voltage, across.T @ scaled(1 / impedance, drop))
        program = self._minimising(self._loss(), Switches.all_fed(lp, self.closed))
        priority = np.zeros(len(program.cost), dtype=int)
        priority[states] = _ranks_by_current(grid)
        self.program = replace(program, discs=self._ampacity(drops), priority=priority)

    def loss_kw(self, tree: Tree) -> float:
        return self.physics.loss_kw(tree.closed)

    def _loss(self) -> linopy.LinearExpression | linopy.QuadraticExpression:
        """Σ g |u ΔV|² (eq. 7)"""
        grid, lp, drop = self.grid, self.lp, self.lp.model.variables["drop"]
        switched = Matrix((grid.shunt_closed - grid.shunt_open).real.sum(0)[None])
        shunt_loss = switched @ self.closed + lp.constant([grid.shunt_open.real.sum()])
        weight = xr.DataArray(
            grid.base_kva * grid.impedance.real[grid.usable], [drop.coords["branch"]]
        )
        return (weight * drop * drop).sum() + expression(lp.model, grid.base_kva * shunt_loss, {})

    def _ampacity(self, drops: Ints) -> Rows:
        """(g² + b²) |u ΔV|² ≤ I² (eq. 13, 14). linopy has no such rows."""
        limit = self.grid.max_series_current[self.grid.usable]
        rated = np.flatnonzero(np.isfinite(limit))
        squares = (np.arange(len(rated)), drops[:, rated], limit[rated] ** -2)
        return Rows.of(self.lp.terms(len(rated), squares), upper=1)

    def _define_states(self, closed: Matrix, opened: Matrix) -> None:
        """one_direction: u is the sum of a branch's arcs (eq. 6a). fixed: 1 without a switch."""
        lp, is_fixed = self.lp, self.grid.fixed[self.grid.usable]
        forwards, backwards = map(lp.each, self.arcs.labels.values.T)
        lp.constrain("one_direction", forwards + backwards - closed, "=", branch=len(is_fixed))
        lp.constrain("fixed", scaled(is_fixed, opened), "=", branch=len(is_fixed))

    def _define_product(
        self, name: str, product: Matrix, state: Matrix, low: Floats, high: Floats
    ) -> None:
        """low · state ≤ product ≤ high · state, part by part (eq. 17)."""
        for end, sign, bound in (("min", ">=", low), ("max", "<=", high)):
            rows = _parts(product - scaled(bound[0] + 1j * bound[1], state))
            self.lp.constrain(f"{name}_{end}", rows, sign, part=2, branch=state.shape[0])

    def _define_kirchhoff(self, voltage: Matrix, leaving: Matrix) -> None:
        """kirchhoff: the currents out of each node sum to zero (eq. 11, 12)."""
        grid, physics = self.grid, self.physics
        always = physics.current + grid.node_shunts(np.zeros_like(grid.closed)).conj()
        switched = (grid.shunt_closed - grid.shunt_open).conj().ravel()
        at = (grid.ends.ravel(), np.tile(np.arange(len(grid.closed)), 2))
        shunts = Matrix((switched, at), (len(always), len(grid.closed))) @ self.closed
        loads = scaled(physics.admittance, voltage) + scaled(
            always, self.lp.constant(np.ones(len(always)))
        )
        rows = scaled(~grid.is_source, Matrix(leaving + shunts + loads))
        self.lp.constrain("kirchhoff", _parts(rows), "=", part=2, node=len(always))

    def _phasors(self, labels: Ints) -> Matrix:
        return self.lp.each(labels[0]) + 1j * self.lp.each(labels[1])


def _ranks_by_current(grid: Grid) -> Ints:
    """1, 2, … for the usable branches, by rising current when all of them are closed.

    Opening a busy branch costs so much that the solver soon settles it, and with it the voltages.
    Each impedance counts as |z|, so that no loop can resonate.
    """
    meshed = LinearFlow(replace(grid, impedance=abs(grid.impedance).astype(complex)))
    _, currents = meshed.solve(grid.usable)
    return 1 + abs(currents[grid.usable]).argsort(kind="stable").argsort()


def _parts(rows: Matrix) -> Matrix:
    return sparse.vstack([rows.real, rows.imag])
