"""A state's AC power flow in every scenario, solved a few at a time so that a year fits."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow

CELLS_AT_ONCE = 30_000  # scenarios × nodes
LEAST_AT_ONCE = 32  # scenarios, to spread the cost of factorising a large network
FEW_LEVELS = 100  # up to so many, each is searched by the plan and listed in the tables


@dataclass(frozen=True)
class Checked:
    """What a result keeps of a `Flow`, under the same names."""

    grid: Grid
    closed: Mask
    fed: Mask
    loops: int
    excess: dict[str, Floats]
    magnitude: Floats
    current_a: Floats  # at the to end
    loading: Floats
    branch_loss_kw: Floats
    holding_kvar: Floats  # one row of zeros where no node holds its voltage
    loss_kw: float


def check(grid: Grid, closed: Mask) -> Checked | None:
    """None if any scenario has no power flow."""
    levels, nodes = grid.power.shape
    holds, at_once = grid.holds_voltage.any(), max(CELLS_AT_ONCE // nodes, LEAST_AT_ONCE)
    magnitude, kvar = np.empty((levels, nodes)), np.zeros((levels if holds else 1, nodes))
    current, loading, loss = (np.empty((levels, len(closed))) for _ in range(3))
    excess: dict[str, Floats] = {}
    loss_kw = 0.0
    for first in range(0, levels, at_once):
        some = slice(first, first + at_once)
        if (flow := power_flow(grid if levels <= at_once else grid.at(some), closed)) is None:
            return None
        magnitude[some], loss[some] = flow.magnitude, flow.branch_loss_kw
        current[some], loading[some] = abs(flow.terminal[:, 1]) * grid.base_a[1], flow.loading
        loss_kw += float(grid.weights[some].sum()) * flow.loss_kw
        if holds:
            kvar[some] = flow.holding_kvar
        excess = {limit: np.maximum(by, excess.get(limit, 0)) for limit, by in flow.excess.items()}
    assert flow is not None
    return Checked(
        grid, closed, flow.fed, flow.loops, excess, magnitude, current, loading, loss, kvar, loss_kw
    )
