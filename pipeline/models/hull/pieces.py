"""The branch-flow equations of a piece, reduced to its terminals.

Each entry receives P + jQ at squared voltage v, through a branch with squared current l:

    P = demand + Σ_children (P + r l), and Q likewise with x
    v = gain · v_parent − 2 (r P + x Q) − |r + jx|² l
    l = 2 p P + 2 q Q − (p² + q²) v + δ,   where δ = |P + jQ − (p + jq) v|² / v ≥ 0

The last line is l v = P² + Q², split into its tangent at any slope p + jq and a remainder. So the
system is linear in the δ and in the piece's *inputs*: its on/off state z, its root's z·v, and the
P and Q that leave its outlet. Every quantity is therefore exactly

    (a linear form in the inputs) + Σ μ δ.

The *heat* is Σ r l. Its own μ are positive, so its remainder Δ is not negative, and every other
remainder lies between Δ times the least and the greatest ratio of the μ. That is all the model
knows of a piece. It holds for any data, and it is exact where the slopes are the true ones.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pipeline.arrays import Complexes, Floats, Ints, Mask, parts
from pipeline.models.hull.chains import Chains

P, Q, V, L = range(4)
SWEEPS = 8
# A branch heats with at least this share of its impedance, so that a pure reactance has a say.
MIN_HEATING = 0.01
# Slopes near voltage collapse or huge reverse flows break the sign of the heat's μ; they shrink.
MIN_MULTIPLIER = 0.2


class Form(NamedTuple):
    """Of each piece: `linear` · (z, z·v, P, Q), plus between `low` · Δ and `high` · Δ."""

    linear: Floats
    low: Floats
    high: Floats


class Circuit:
    """Some pieces, each in one scenario, with everything referred to the fed end of a branch."""

    def __init__(self, chains: Chains, pieces: Ints, scenarios: Ints) -> None:
        self.grid, self.entries = chains.grid, chains.lay_out(pieces)
        self.scenarios, self.has_outlet = scenarios, chains.outlet[pieces] >= 0
        grid, entries = self.grid, self.entries
        # Squared, to suit v and l: l · referral is the l of the branch's own impedance.
        self.gain, self.referral = np.square(entries.referral(grid))
        self.impedance = (entries.parent >= 0) * grid.impedance[entries.branch] * self.referral
        self.heating = np.maximum(self.impedance.real, MIN_HEATING * abs(self.impedance))
        at = (scenarios[entries.owner], entries.node)
        self.power = entries.loaded * grid.power[at]
        self.admittance = entries.loaded * grid.admittance[at] + entries.shunt

    @classmethod
    def whole(cls, chains: Chains) -> "Circuit":
        """Every piece in every scenario, scenario by scenario."""
        scenario, piece = np.indices((len(chains.grid.weights), len(chains.start))).reshape(2, -1)
        return cls(chains, piece, scenario)

    @property
    def only_loads(self) -> bool:
        """Whether all power flows away from the sources, whatever the voltage."""
        is_passive = (parts(np.r_[self.power, self.impedance]) >= 0).all()
        return bool(is_passive and self.grid.is_plain and not self.admittance.any())

    @cached_property
    def max_squared_current(self) -> Floats:
        series = self.grid.max_series_current[self.entries.branch]
        return np.where(self.entries.parent >= 0, series**2 / self.referral, np.inf)

    def solve(self, root_v: Floats, outflow: Complexes) -> tuple[Complexes, Floats]:
        """Received power and v at each entry. Rough under collapse, since any slope is valid."""
        entries = self.entries
        fixed = self.power.copy()
        fixed[entries.tip] += outflow
        gain = np.exp(entries.above(np.log(self.gain)))
        v = no_load = gain * root_v[entries.owner]
        floor = np.minimum(0.25, self.grid.v_min.min() ** 2 / 2)
        # Currents are capped at the one that would drop the whole voltage in a single branch.
        cap = 1 / np.maximum(abs(self.impedance), 1e-6) ** 2
        squared = np.zeros(len(v))
        for _ in range(SWEEPS):
            loss = self.impedance * squared
            received = entries.below(fixed + self.admittance * v + loss) - loss
            drop = 2 * (self.impedance.conj() * received).real + abs(self.impedance) ** 2 * squared
            v = np.clip(no_load - gain * entries.above(drop / gain), floor, 4 * no_load)
            squared = np.minimum(abs(received) ** 2 / v, cap)
        return received, v


class Linearised:
    """A circuit's equations, with tangents at an operating point of each piece."""

    def __init__(self, circuit: Circuit, root_v: Floats, outflow: Complexes) -> None:
        self.circuit, entries = circuit, circuit.entries
        received, self.v = circuit.solve(root_v, outflow)
        self.squared_current = abs(received) ** 2 / self.v
        self.slope = received / self.v
        self._heats = circuit.heating > 0
        while True:
            self._factors = self._factorise()
            heat = self._adjoint({L: circuit.heating})
            sound = ~self._heats | (heat[:, L] >= MIN_MULTIPLIER * circuit.heating)
            if sound.all():
                break
            self.slope[np.isin(entries.owner, entries.owner[~sound])] /= 2
        self._unit = np.where(self._heats, heat[:, L], 1)
        self.heat = self._linear(heat)

    def form(self, weights: dict[int, Floats | Mask]) -> Form:
        """The form of Σ weights[P] · P + … + weights[L] · l over each piece.

        `low` is +inf and `high` −inf for a piece without impedance, which has no remainder.
        """
        adjoint, first = self._adjoint(weights), self.circuit.entries.first
        ratio = adjoint[:, L] / self._unit
        low = np.minimum.reduceat(np.where(self._heats, ratio, np.inf), first)
        high = np.maximum.reduceat(np.where(self._heats, ratio, -np.inf), first)
        return Form(self._linear(adjoint), low, high)

    def outputs(self) -> dict[str, Form]:
        """What the rest of the network sees: the power drawn, the outlet's v, and the loss."""
        circuit, entries = self.circuit, self.circuit.entries
        is_outlet = np.zeros(len(self.v), dtype=bool)
        is_outlet[entries.tip[circuit.has_outlet]] = True
        return {
            "p": self.form({P: entries.parent < 0}),
            "q": self.form({Q: entries.parent < 0}),
            "v": self.form({V: is_outlet}),
            "loss": self.form({L: circuit.impedance.real, V: entries.shunt.real}),
        }

    def _linear(self, adjoint: Floats) -> Floats:
        circuit, entries = self.circuit, self.circuit.entries
        fixed = adjoint[:, P] * circuit.power.real + adjoint[:, Q] * circuit.power.imag
        outlet = adjoint[entries.tip, :2] * circuit.has_outlet[:, None]
        return np.column_stack([entries.total(fixed), adjoint[entries.first, V], outlet])

    def _adjoint(self, weights: dict[int, Floats | Mask]) -> Floats:
        """The multipliers of each entry's four equations."""
        functional = np.zeros((len(self.v), 4))
        for unknown, weight in weights.items():
            functional[:, unknown] = weight
        return self._factors.solve(functional.ravel()[::-1], "T")[::-1].reshape(-1, 4)

    def _factorise(self) -> SuperLU:
        """Leaves come first in the matrix, so that elimination adds no entries between pieces."""
        circuit, slope = self.circuit, self.slope
        z, y, parent = circuit.impedance, circuit.admittance, circuit.entries.parent
        each, inner = np.arange(len(z)), np.flatnonzero(parent >= 0)
        up, one = parent[inner], np.ones(len(z))
        blocks = [  # entry and equation, entry and unknown, coefficient
            *[(each, unknown, each, unknown, one) for unknown in (P, Q, V, L)],
            (each, P, each, V, -y.real),
            (each, Q, each, V, -y.imag),
            (up, P, inner, P, -one[inner]),
            (up, Q, inner, Q, -one[inner]),
            (up, P, inner, L, -z.real[inner]),
            (up, Q, inner, L, -z.imag[inner]),
            (inner, V, up, V, -circuit.gain[inner]),
            (each, V, each, P, 2 * z.real),
            (each, V, each, Q, 2 * z.imag),
            (each, V, each, L, abs(z) ** 2),
            (each, L, each, P, -2 * slope.real),
            (each, L, each, Q, -2 * slope.imag),
            (each, L, each, V, abs(slope) ** 2),
        ]
        size = 4 * len(z)
        rows = size - 1 - np.concatenate([4 * block[0] + block[1] for block in blocks])
        columns = size - 1 - np.concatenate([4 * block[2] + block[3] for block in blocks])
        values = np.concatenate([block[4] for block in blocks])
        matrix = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        options = {"Equil": False, "SymmetricMode": True}
        return splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
