"""Bounds on voltages and flows that every radial state within limits keeps, for any data."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats
from pipeline.models.pieces import Circuit
from pipeline.network.chains import Chains
from pipeline.network.grid import Grid


@dataclass(frozen=True)
class Bounds:
    v_low: Floats  # |V|² at each (scenario, junction)
    v_high: Floats
    flow_low: Floats  # (P or Q, scenario, through piece), at the outlet
    flow_high: Floats
    only_loads: bool  # whether all power flows away from the sources


def max_current(grid: Grid) -> Floats:
    """No branch carries more than all nodes can draw, through every transformer: (scenario)."""
    shunts = np.maximum(abs(grid.shunt_closed), abs(grid.shunt_open)) * grid.v_max[grid.ends]
    drawn = abs(grid.power) / grid.v_min + abs(grid.current) + abs(grid.admittance) * grid.v_max
    taps = np.exp(abs(np.log(abs(grid.ratio))).sum())
    return taps * (drawn[:, ~grid.is_source].sum(1) + shunts.sum())


def derive_bounds(chains: Chains, circuit: Circuit) -> Bounds:
    """`circuit` holds every piece in every scenario, scenario by scenario."""
    grid, entries, through = circuit.grid, circuit.entries, chains.through
    scenarios = len(grid.weights)

    def by_piece(values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], scenarios, -1)

    # The least P and Q that each entry can take. Of the losses, only a negative x gives any back.
    current = max_current(grid)
    squared = np.minimum(circuit.max_squared_current, current.max() ** 2)
    at_limits = [
        limit[entries.node] ** 2 * circuit.admittance for limit in (grid.v_min, grid.v_max)
    ]
    least = _parts(circuit.power) + np.minimum(*map(_parts, at_limits))
    given_back = np.minimum(_parts(circuit.impedance), 0) * squared
    least_piece = by_piece(circuit.total(least + given_back))

    # What lies beyond an outlet is its home, and at most one piece at each other place:
    # a home or the end of a chain.
    homes = len(chains.nodes)
    place = np.where(chains.chain < 0, chains.junction, homes + 2 * chains.chain + chains.side)
    can_lie_beyond = ~chains.is_source[chains.junction]
    supply = np.zeros((2, scenarios, place.max() + 1))
    np.minimum.at(supply, (..., place[can_lie_beyond]), least_piece[..., can_lie_beyond])
    outlet = chains.outlet[through]
    flow_low = supply.sum(-1, keepdims=True) + np.maximum(least_piece[..., outlet], 0)

    tip = by_piece(entries.tip)[:, through]
    outlet_limit = grid.v_max[entries.node[tip]]
    rated = np.sqrt(circuit.max_squared_current[tip]) + abs(entries.shunt[tip]) * outlet_limit
    apparent = outlet_limit * np.minimum(rated, current[:, None])
    flow_low = np.maximum(flow_low, -apparent)

    # Each through piece drops at least the voltage that its least flows cause.
    carried = least + given_back
    carried[:, tip] += flow_low
    received = entries.below(carried) - given_back
    resistance, reactance = _parts(circuit.impedance)
    # A negative reactance raises the voltage most under the greatest flow.
    most = grid.v_max[entries.node] * np.sqrt(squared)
    drop = 2 * (resistance * received[0] + reactance * np.where(reactance < 0, most, received[1]))
    gain = np.exp(entries.above(np.log(circuit.gain)))
    least_drop = gain * entries.above(drop / gain)
    v_low = np.where(chains.is_source, abs(grid.v_set[chains.nodes]), grid.v_min[chains.nodes]) ** 2
    v_high = _highest_voltages(chains, gain[tip], least_drop[tip])
    return Bounds(
        v_low=np.broadcast_to(v_low, v_high.shape),
        v_high=np.maximum(v_high, v_low),
        flow_low=flow_low,
        flow_high=np.broadcast_to(apparent, flow_low.shape),
        only_loads=bool((least + given_back >= 0).all() and not circuit.admittance.any()),
    )


def _highest_voltages(chains: Chains, gain: Floats, drop: Floats) -> Floats:
    """Bellman-Ford: the highest |V|² over all walks from a source, which include all paths."""
    grid, through = chains.grid, chains.through
    cap = np.where(chains.is_source, abs(grid.v_set[chains.nodes]), grid.v_max[chains.nodes]) ** 2
    v = np.tile(np.where(chains.is_source, cap, -np.inf), (len(gain), 1))
    for _ in chains.nodes:
        reached = v.copy()
        arriving = gain * v[:, chains.junction[through]] - drop
        np.maximum.at(reached, (..., chains.outlet[through]), arriving)
        reached = np.minimum(reached, cap)
        if (reached == v).all():
            break
        v = reached
    return v


def _parts(values: np.ndarray) -> Floats:
    return np.stack([values.real, values.imag])
