"""Exact AC power flow of any state: radial, meshed, or with nodes left without supply."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, singledispatch

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pipeline.arrays import Complexes, Floats, Mask, sum_at
from pipeline.network.graph import merged_positions
from pipeline.network.grid import COLLAPSE_PU, Grid
from pipeline.network.newton import newton

LIMIT_TOLERANCE = 1e-7  # per unit: an excess this small is no violation
VOLTAGE_TOLERANCE = 1e-10
MAX_ITERATIONS = 300
CELLS_AT_ONCE = 12_000  # scenarios × nodes: these stay in the processor's cache
SWITCH_IMPEDANCE = 1e-12  # per unit: shares the current in a loop of ideal switches


@dataclass(frozen=True)
class Flow:
    """A solved state. Arrays lead with the scenario; an unsupplied node is at zero volts."""

    grid: Grid
    closed: Mask
    voltage: Complexes
    series: Complexes  # through each impedance, towards the to end

    @cached_property
    def magnitude(self) -> Floats:
        return np.abs(self.voltage)

    @cached_property
    def fed(self) -> Mask:
        return self.magnitude[0] > 0

    @property
    def loops(self) -> int:
        """The closed loops that have supply, kept ones apart."""
        live = self.closed & ~self.grid.chords & self.fed[self.grid.ends[0]]
        return int(live.sum() - (self.fed & ~self.grid.is_source).sum())

    @cached_property
    def terminal(self) -> Complexes:
        """The current into each branch at its two ends: (scenario, 2, branch)."""
        through = np.stack([self.series / self.grid.ratio.conj(), -self.series], axis=1)
        return through + self.grid.shunts(self.closed).conj() * self.voltage[:, self.grid.ends]

    @cached_property
    def holding_kvar(self) -> Floats:
        """The reactive power generated at each node beyond its own, to hold its voltage."""
        grid, size = self.grid, self.magnitude
        leaving = sum_at(grid.ends.ravel(), self.terminal.reshape(len(size), -1), len(self.fed))
        demand = grid.power + (grid.current + grid.admittance * size) * size
        return grid.base_kva * (demand + self.voltage * leaving.conj()).imag * self.fed

    @cached_property
    def branch_loss_kw(self) -> Floats:
        grid = self.grid
        shunt = grid.shunts(self.closed).real * self.magnitude[:, grid.ends] ** 2
        return grid.base_kva * (grid.impedance.real * abs(self.series) ** 2 + shunt.sum(1))

    @cached_property
    def loss_kw(self) -> float:
        """The total loss, averaged over the scenarios' hours."""
        return float(self.grid.weights @ self.branch_loss_kw.sum(1))

    @cached_property
    def loading(self) -> Floats:
        """Current over rating at the worst end, of the worst element; zero without a rating."""
        loading = (abs(self.terminal) / self.grid.rating).max(1)
        branch, share, admittance, rating = self.grid.terminals
        if len(branch):
            voltage = self.voltage[:, self.grid.ends[1, branch]] * self.closed[branch]
            current = share * self.series[:, branch] + admittance * voltage
            np.maximum.at(loading.T, branch, (abs(current) / rating).T)
        return loading

    @cached_property
    def excess(self) -> dict[str, Floats]:
        """By how much each node or branch breaks each limit in its worst scenario."""
        grid = self.grid
        over = {
            "v_min": np.where(self.fed, grid.v_min - self.magnitude.min(0), 0),
            "v_max": self.magnitude.max(0) - grid.v_max,
            "max_loading": self.loading.max(0) - grid.max_loading,
        }
        return {limit: np.where(by > LIMIT_TOLERANCE, by, 0) for limit, by in over.items()}

    @property
    def worst_scenarios(self) -> set[int]:
        """For each kind of limit that is broken, the scenario that breaks it most."""
        grid, size = self.grid, self.magnitude
        over = (grid.v_min - size) * self.fed, size - grid.v_max, self.loading - grid.max_loading
        return {int(by.max(1).argmax()) for by in over if by.max(initial=0) > LIMIT_TOLERANCE}

    @cached_property
    def violation(self) -> float:
        """Zero within limits, else the sum of all excesses."""
        return float(sum(by.sum() for by in self.excess.values()))


@singledispatch
def power_flow(grid: Grid, closed: Mask) -> Flow | None:
    """Solve Kirchhoff's laws for node voltages and branch currents; None if the voltage collapses.

    Currents are unknowns of their own, so a branch may have no impedance. Where the plain
    iteration does not converge, or a node holds its voltage, Newton's method decides.

    This is the one way to judge a state. `three_phase.grid` registers the other implementation.
    """
    fed = grid.fed(closed)
    live = np.flatnonzero(closed & fed[grid.ends[0]])
    free = np.flatnonzero(fed & ~grid.is_source)
    held = np.where(grid.is_source, grid.v_set, 0)
    drop = sparse.csc_array(
        (
            np.concatenate([1 / grid.ratio[live], -np.ones(len(live))]),
            (np.tile(np.arange(len(live)), 2), grid.ends[:, live].ravel()),
        ),
        shape=(len(live), len(fed)),
    )
    impedance = np.where(grid.impedance[live] == 0, SWITCH_IMPEDANCE, grid.impedance[live])
    laws = sparse.block_array(
        [[drop[:, free], sparse.diags_array(-impedance)], [None, drop[:, free].conj().T]]
    )
    factors = splu(laws.tocsc())
    driving = -(drop @ held)

    def respond(drawn: Complexes) -> tuple[Complexes, Complexes]:
        scenarios = len(drawn)
        solution = factors.solve(np.hstack([np.tile(driving, (scenarios, 1)), -drawn[:, free]]).T).T
        voltage = np.tile(held, (scenarios, 1))
        series = np.zeros((scenarios, len(closed)), dtype=complex)
        voltage[:, free], series[:, live] = np.hsplit(solution, [len(free)])
        return voltage, series

    holds = grid.holds_voltage & fed
    if not holds.any() and (flow := settle(grid, closed, fed, respond)):
        return flow
    admittance = grid.admittance + grid.node_shunts(closed)
    demands = np.stack([grid.power, grid.current, admittance], axis=1)[..., free]
    voltage, series = respond(np.zeros_like(grid.power))
    set_points = np.where(_leading(grid, closed, holds), abs(grid.v_set), np.nan)[free]
    for scenario, demand in enumerate(demands):
        if (solution := newton(laws, driving, demand, set_points)) is None:
            return None
        voltage[scenario, free], series[scenario, live] = np.split(solution, [len(free)])
    magnitude = abs(voltage[:, fed])
    is_sound = COLLAPSE_PU <= magnitude.min() <= magnitude.max() <= 1 / COLLAPSE_PU
    is_held = np.allclose(abs(voltage[:, holds]), abs(grid.v_set[holds]), 0, LIMIT_TOLERANCE)
    return Flow(grid, closed, voltage, series) if is_sound and is_held else None


def _leading(grid: Grid, closed: Mask, holds: Mask) -> Mask:
    """Of the nodes that ideal switches join, one holds the voltage: a source, or else the first."""
    busbar = grid.graph.components(closed & (grid.impedance == 0))[merged_positions(grid.is_source)]
    holders = np.flatnonzero(holds & (busbar != busbar[grid.is_source][0]))
    return np.isin(np.arange(len(holds)), holders[np.unique(busbar[holders], return_index=True)[1]])


def settle(
    grid: Grid, closed: Mask, fed: Mask, respond: Callable[[Complexes], tuple[Complexes, Complexes]]
) -> Flow | None:
    """Iterate from no load to the fixed point of loads and network.

    `respond` maps the currents drawn at the nodes to node voltages and series currents.
    """
    shunts, at_once = grid.node_shunts(closed), max(CELLS_AT_ONCE // len(fed), 1)

    def settled(some: slice) -> tuple[Complexes, Complexes] | None:
        power, current = grid.power[some], grid.current[some]
        admittance = grid.admittance[some] + shunts
        voltage, series = respond(np.zeros_like(power))
        for _ in range(MAX_ITERATIONS):
            live = np.where(fed, voltage, 1)
            magnitude = abs(live)
            if not COLLAPSE_PU <= magnitude.min() <= magnitude.max() <= 1 / COLLAPSE_PU:
                return None
            demand = power + (current + admittance * magnitude) * magnitude
            previous = voltage
            voltage, series = respond((demand / live).conj())
            if abs(voltage - previous).max() < VOLTAGE_TOLERANCE:
                return voltage, series
        return None

    blocks = []
    for first in range(0, len(grid.weights), at_once):
        if (block := settled(slice(first, first + at_once))) is None:
            return None
        blocks.append(block)
    return Flow(grid, closed, *map(np.concatenate, zip(*blocks, strict=True)))
