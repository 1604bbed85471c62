"""Newton's method, for the power flows that the plain iteration does not settle."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pipeline.arrays import Complexes, Floats

TOLERANCE = 1e-10
MAX_STEPS = 60
HALVINGS = 10  # of a step that does not lower the mismatch; after these there is no solution


def newton(
    laws: sparse.sparray, driving: Complexes, demand: Complexes, held: Floats
) -> Complexes | None:
    """Solve laws · (V, I) = (driving, −current drawn), or find that the mismatch has a floor.

    `demand` holds each node's constant power, current and admittance. The admittances are linear,
    and are solved for first. Where `held` is not NaN, it is |V|, and the reactive power generated
    there is a further unknown.
    """
    power, current, admittance = demand.conj()
    size, nodes, holders = laws.shape[0], len(power), np.flatnonzero(~np.isnan(held))
    at_nodes = (len(driving) + np.arange(nodes), np.arange(nodes))
    linear = sparse.csc_array(laws + sparse.coo_array((admittance, at_nodes), (size, size)))
    fixed = sparse.block_array([[linear.real, -linear.imag], [linear.imag, linear.real]]).tocsc()
    fixed.resize((2 * size + len(holders),) * 2)
    own, at_holders = 2 * size + np.arange(len(holders)), at_nodes[0][holders]
    rows = [at_nodes[0] + size * part for part in (0, 0, 1, 1)]
    columns = [at_nodes[1] + size * part for part in (0, 1, 0, 1)]
    at = (
        np.concatenate([*rows, at_holders, size + at_holders, own, own]),
        np.concatenate([*columns, own, own, holders, size + holders]),
    )

    def powers(x: Complexes) -> Complexes:
        return power + 1j * np.bincount(holders, x[size:].real, nodes)

    def mismatch(x: Complexes) -> Floats:
        v = x[:nodes]
        off = linear @ x[:size] + np.r_[-driving, powers(x) / v.conj() + current * v / abs(v)]
        return np.r_[off.real, off.imag, (abs(v) - held)[holders]]

    def step(x: Complexes) -> Complexes:
        """The current drawn changes by a · dV + b · conj(dV) + c · dQ."""
        v = x[:nodes]
        a = current / abs(v) / 2
        b = -powers(x) / v.conj() ** 2 - a * v / v.conj()
        c, along = (1j / v.conj())[holders], (v / abs(v))[holders]
        slopes = np.r_[(a + b).real, (b - a).imag, (a + b).imag, (a - b).real]
        slopes = np.r_[slopes, c.real, c.imag, along.real, along.imag]
        change = splu(fixed + sparse.csc_array((slopes, at), fixed.shape)).solve(-mismatch(x))
        return np.r_[change[:size] + 1j * change[size : 2 * size], change[2 * size :]]

    try:
        x = np.r_[splu(linear).solve(np.r_[driving, np.zeros(nodes)]), np.zeros(len(holders))]
        for _ in range(MAX_STEPS):
            change, before = step(x), np.linalg.norm(mismatch(x))
            if abs(change[:nodes]).max() < TOLERANCE:
                return (x + change)[:size]
            trials = (x + change / 2**halving for halving in range(HALVINGS))
            lower = next((t for t in trials if np.linalg.norm(mismatch(t)) < before), None)
            if lower is None:
                return x[:size] if before < TOLERANCE else None
            x = lower
    except RuntimeError:  # a singular matrix: a resonance, or the very point of collapse
        pass
    return None
