"""Newton's method, for the power flows that the plain iteration does not settle."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pipeline.arrays import Complexes

TOLERANCE = 1e-10
MAX_STEPS = 60
HALVINGS = 10  # of a step that does not lower the mismatch; after these there is no solution


def newton(laws: sparse.sparray, driving: Complexes, demand: Complexes) -> Complexes | None:
    """Solve laws · (V, I) = (driving, −current drawn), or find that the mismatch has a floor.

    `demand` holds each node's constant power, current and admittance. The admittances are linear,
    and are solved for first.
    """
    power, current, admittance = demand.conj()
    size, nodes = laws.shape[0], len(power)
    at_nodes = (len(driving) + np.arange(nodes), np.arange(nodes))
    linear = sparse.csc_array(laws + sparse.coo_array((admittance, at_nodes), (size, size)))
    fixed = sparse.block_array([[linear.real, -linear.imag], [linear.imag, linear.real]]).tocsc()
    rows = np.concatenate([at_nodes[0] + size * part for part in (0, 0, 1, 1)])
    columns = np.concatenate([at_nodes[1] + size * part for part in (0, 1, 0, 1)])

    def mismatch(x: Complexes) -> Complexes:
        v = x[:nodes]
        return linear @ x + np.r_[-driving, power / v.conj() + current * v / abs(v)]

    def step(x: Complexes) -> Complexes:
        """The current drawn changes by a · dV + b · conj(dV)."""
        v, off = x[:nodes], mismatch(x)
        a = current / abs(v) / 2
        b = -power / v.conj() ** 2 - a * v / v.conj()
        slopes = np.r_[(a + b).real, (b - a).imag, (a + b).imag, (a - b).real]
        jacobian = fixed + sparse.csc_array((slopes, (rows, columns)), fixed.shape)
        change = splu(jacobian).solve(-np.r_[off.real, off.imag])
        return change[:size] + 1j * change[size:]

    try:
        x = splu(linear).solve(np.r_[driving, np.zeros(nodes)])
        for _ in range(MAX_STEPS):
            change, before = step(x), np.linalg.norm(mismatch(x))
            if abs(change[:nodes]).max() < TOLERANCE:
                return x + change
            trials = (x + change / 2**halving for halving in range(HALVINGS))
            lower = next((t for t in trials if np.linalg.norm(mismatch(t)) < before), None)
            if lower is None:
                return x if before < TOLERANCE else None
            x = lower
    except RuntimeError:  # a singular matrix: a resonance, or the very point of collapse
        pass
    return None
