"""The linear power flow of Ahmadi & Martí, in rectangular voltages: what `lpf` and `miqcp` share.

A load is a constant impedance beside a constant current. With small angles it draws
`admittance · V + current`, and constant power is −1 of the first and 2 of the second. Branch
shunts draw their current at nominal voltage. Voltages lie in a box: eq. 16 bounds the real part,
and the angle limit the imaginary part.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pipeline.arrays import Complexes, Mask, parts
from pipeline.milp.expressions import Matrix, scaled
from pipeline.network.grid import Grid
from pipeline.network.powerflow import LIMIT_TOLERANCE


class LinearFlow:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.admittance = (grid.admittance[0] - grid.power[0]).conj()
        self.current = (grid.current[0] + 2 * grid.power[0]).conj()
        # The box, shaped (real or imaginary part, node).
        held = parts(abs(grid.v_set))
        sideways = np.full(len(grid.v_max), np.sin(np.radians(grid.max_angle_deg)))
        self.v_low = np.where(grid.is_source, held, [grid.v_min, -sideways])
        self.v_high = np.where(grid.is_source, held, [grid.v_max, sideways])
        # From node voltages to the voltage across each branch's impedance.
        count = len(grid.closed)
        values = np.r_[1 / abs(grid.ratio), -np.ones(count)]
        at = (np.tile(np.arange(count), 2), grid.ends.ravel())
        self.across = Matrix((values, at), (count, len(self.current)))
        self._balance = sparse.hstack(
            [
                sparse.diags_array(np.where(grid.is_source, 1, self.admittance)),
                scaled(~grid.is_source, self.across.T.tocsr()),
            ],
            format="csr",
        )

    def solve(self, closed: Mask) -> list[Complexes]:
        """Node voltages, and series currents towards the to ends."""
        grid = self.grid
        series = sparse.diags_array(np.where(closed, -grid.impedance, 1), format="csr")
        laws = sparse.vstack([sparse.hstack([scaled(closed, self.across), series]), self._balance])
        drawn = self.current + grid.node_shunts(closed).conj()
        known = np.r_[np.zeros(len(closed)), np.where(grid.is_source, abs(grid.v_set), -drawn)]
        return np.split(spsolve(laws, known), [len(drawn)])

    def loss_kw(self, closed: Mask) -> float:
        """inf where the state leaves the box or breaks a rating."""
        grid, (voltage, series) = self.grid, self.solve(closed)
        outside = np.r_[self.v_low - parts(voltage), parts(voltage) - self.v_high].ravel()
        if np.r_[outside, abs(series) - grid.max_series_current].max() > LIMIT_TOLERANCE:
            return np.inf
        loss = grid.impedance.real @ abs(series) ** 2 + grid.shunts(closed).real.sum()
        return float(grid.base_kva * loss)
