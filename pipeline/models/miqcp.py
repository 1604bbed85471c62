"""The model of Ahmadi & Martí as printed: no strengthening, no reduction and no warm start."""

from collections.abc import Sequence
from dataclasses import replace

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from pipeline.arrays import Floats, Ints
from pipeline.errors import PipelineError
from pipeline.milp.expressions import Matrix, expression, scaled
from pipeline.milp.program import Program, Rows
from pipeline.models.base import Model
from pipeline.models.problem import Problem
from pipeline.models.rectangular import LinearFlow
from pipeline.network.tree import Tree
from pipeline.radiality.arcs import Radiality


class PrintedModel(Model):
    is_quadratic = True
    is_strengthened = False

    def __init__(self, problem: Problem, start: Tree, reduce: bool) -> None:
        super().__init__(problem, start, reduce)
        self.grid = grid = problem.grid
        self.physics = LinearFlow(grid)
        self.graph = grid.graph.subgraph(grid.usable)
        self.impedance = grid.impedance[grid.usable]
        if (self.impedance == 0).any():
            raise PipelineError(
                "model=miqcp needs an admittance for every branch, and this network has ideal "
                "switches. Use model=lpf, which has the same equations."
            )

    def loss_kw(self, tree: Tree) -> float:
        return self.physics.loss_kw(tree.closed)

    def formulate(
        self, nearby: Sequence[Tree]
    ) -> linopy.LinearExpression | linopy.QuadraticExpression:
        """Minimise Σ g |u ΔV|² (eq. 7).

        `drop` is u ΔV in units of |r + jx|; in per unit it is too small for solvers' tolerances.
        """
        grid, physics, size = self.grid, self.physics, abs(self.impedance)
        (tail, head), tap = grid.ends[:, grid.usable], abs(grid.ratio[grid.usable])
        low = physics.v_low[:, tail] / tap - physics.v_high[:, head]
        high = physics.v_high[:, tail] / tap - physics.v_low[:, head]
        least, most = np.minimum(low, 0) / size, np.maximum(high, 0) / size
        self.drop = self.variable("drop", least, most, part=2, branch=len(size))
        nodes = len(physics.current)
        labels = self.variable("voltage", physics.v_low, physics.v_high, part=2, node=nodes)
        voltage, drop = self._phasors(labels), scaled(size, self._phasors(self.drop))

        closed, across = self._define_states(), physics.across[grid.usable]
        opened = self.constant(np.ones(len(size))) - closed
        self._define_product("closed_drop", drop, closed, low, high)
        self._define_product("open_drop", across @ voltage - drop, opened, low, high)
        self._define_kirchhoff(voltage, across.T @ scaled(1 / self.impedance, drop))

        switched = Matrix((grid.shunt_closed - grid.shunt_open).real.sum(0)[None])
        shunt_loss = switched @ self.closed + self.constant([grid.shunt_open.real.sum()])
        variable = self.lp.variables["drop"]
        resistance = xr.DataArray(grid.base_kva * self.impedance.real, [variable.coords["branch"]])
        series_loss = (resistance * variable * variable).sum()
        return series_loss + expression(self.lp, grid.base_kva * shunt_loss, {})

    def build(self, radiality: Radiality, nearby: Sequence[Tree]) -> Program:
        """Ampacity, (g² + b²) |u ΔV|² ≤ I² (eq. 13, 14), is added here: linopy has no such rows."""
        program = super().build(radiality, nearby)
        limit = self.grid.max_series_current[self.grid.usable]
        rated = np.flatnonzero(np.isfinite(limit))
        discs = self.terms(
            len(rated), (np.arange(len(rated)), self.drop[:, rated], limit[rated] ** -2)
        )
        return replace(program, discs=Rows.of(discs, upper=1))

    def _define_states(self) -> Matrix:
        """one_direction, fixed: at most one arc a branch, and one on a fixed branch. Returns u."""
        grid, arcs = self.grid, self.arcs.labels.values
        self.closed = self.terms(len(grid.closed), (np.flatnonzero(grid.usable)[:, None], arcs, 1))
        closed, switchable = self.closed[grid.usable], grid.switchable[grid.usable]
        spare = closed - self.constant(np.ones(len(arcs)))
        self.constrain("one_direction", scaled(switchable, spare), "<=", branch=len(arcs))
        self.constrain("fixed", scaled(~switchable, spare), "=", branch=len(arcs))
        return closed

    def _define_product(
        self, name: str, product: Matrix, state: Matrix, low: Floats, high: Floats
    ) -> None:
        """low · state ≤ product ≤ high · state, part by part (eq. 17)."""
        for end, sign, bound in (("min", ">=", low), ("max", "<=", high)):
            rows = _parts(product - scaled(bound[0] + 1j * bound[1], state))
            self.constrain(f"{name}_{end}", rows, sign, part=2, branch=state.shape[0])

    def _define_kirchhoff(self, voltage: Matrix, leaving: Matrix) -> None:
        """kirchhoff: the currents out of each node sum to zero (eq. 11, 12)."""
        grid, physics = self.grid, self.physics
        always = physics.current + grid.node_shunts(np.zeros_like(grid.closed)).conj()
        switched = (grid.shunt_closed - grid.shunt_open).conj().ravel()
        at = (grid.ends.ravel(), np.tile(np.arange(len(grid.closed)), 2))
        shunts = Matrix((switched, at), (len(always), len(grid.closed))) @ self.closed
        loads = scaled(physics.admittance, voltage) + scaled(
            always, self.constant(np.ones(len(always)))
        )
        rows = scaled(~grid.is_source, Matrix(leaving + shunts + loads))
        self.constrain("kirchhoff", _parts(rows), "=", part=2, node=len(always))

    def _phasors(self, labels: Ints) -> Matrix:
        return self.each(labels[0]) + 1j * self.each(labels[1])


def _parts(rows: Matrix) -> Matrix:
    return sparse.vstack([rows.real, rows.imag])
