"""The lowest voltage of the states that lose no more than a known one.

Where shunts lose power, the relaxation gains from every voltage that it may falsely lower.
"""

from dataclasses import replace

import numpy as np

from pipeline.arrays import parts
from pipeline.models.hull.bounds import Bounds, most_beyond
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.pieces import Circuit


def with_floor(bounds: Bounds, chains: Chains, circuit: Circuit, most_loss_kw: float) -> Bounds:
    """A path enters each junction once, so it drops no more than the worst piece into each.

    A branch drops 2 (r P + x Q) + |z|² l. P and Q are at most the demand beyond it, and the heat
    that `most_loss_kw` leaves. For states that feed every node; `circuit` is the whole one.
    """
    grid, entries, z = chains.grid, circuit.entries, parts(circuit.impedance)
    is_resistive = (z[0] > 0) | (z[1] == 0)
    is_simple = grid.is_plain and (z >= 0).all() and is_resistive.all()
    if not (is_simple and np.isfinite(most_loss_kw) and grid.shunt_closed.real.any()):
        return bounds
    limits, scenarios = np.stack([grid.v_min, grid.v_max]) ** 2, len(grid.weights)
    shunts = np.stack([grid.shunts(grid.fixed), grid.shunts(grid.usable)]).real
    in_shunts = (shunts * limits[:, None, grid.ends]).min((0, 1)).sum()
    heat = max(most_loss_kw / grid.base_kva - in_shunts, 0) / grid.weights[:, None]

    most = parts(circuit.power) + parts(limits[:, entries.node] * circuit.admittance).max(1)
    tip = entries.tip.reshape(scenarios, -1)[:, chains.through]
    most[:, tip] += most_beyond(chains, entries.total(most).reshape(2, scenarios, -1))
    by_demand = 2 * np.maximum((z * entries.below(most)).sum(0), 0)

    # Heat in a branch at a source passes through no other.
    per_heat = 1 / np.where(z[0] > 0, z[0], np.inf)
    x_over_r = (z[1] * per_heat)[~grid.is_source[entries.node[entries.parent]]].max(initial=0)
    steps = [by_demand, 2 * (z[0] + x_over_r * z[1]), abs(np.log(circuit.gain))]
    into = np.zeros((len(steps), *bounds.v_low[0].shape))
    np.maximum.at(into.T, chains.outlet[chains.through], entries.above(np.stack(steps))[:, tip].T)
    drop, drop_per_heat, log_gain = into.sum(-1, keepdims=True)
    is_on_path = entries.below(np.bincount(tip.ravel(), minlength=len(per_heat))) > 0
    drop += heat * (drop_per_heat + ((z**2).sum(0) * per_heat)[is_on_path].max(initial=0))
    gain = np.exp(log_gain)
    floor = abs(grid.v_set[grid.is_source]).min() ** 2 / gain - gain * drop
    return replace(bounds, v_low=np.clip(floor, bounds.v_low, bounds.v_high))
