"""Where to take tangents. Any tangent is valid, so these choices set only the speed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Complexes, Floats, Mask, joined
from pipeline.models.hull.bounds import Bounds
from pipeline.models.hull.coverage import Coverage
from pipeline.models.hull.groups import Groups, Points

SIDE_EFFECT = 0.05  # kW of loss, roughly, for an error of 1 kW in another output
SLACK = 5  # few groups change from one state to the next, so each may take more error
RUNGS, RUNG_RATIO, TOP_RUNG = 12, 1.6, 1.3


class State(NamedTuple):
    """The inputs of each (scenario, group) in one state. A piece that is off has NaN outflow."""

    v: Complexes
    outflow: Complexes


class Choice(NamedTuple):
    points: Points
    with_outputs: Mask  # the rows that get tangents to their outputs too, beside their heat


class Tangents:
    """Remembers the tangents taken, so that none is taken twice. Tolerances are one group's."""

    def __init__(
        self, groups: Groups, bounds: Bounds, curvature: Floats, states: Sequence[State]
    ) -> None:
        """`base` has every group at the point that the first state which uses it gives it.

        `curvature` is each (scenario, piece)'s resistance, and its heat without outflow.
        """
        self.groups, self._start = groups, states[0]
        v, outflow = states[0]
        for other in states[1:]:
            unseen = np.isnan(outflow)
            v, outflow = np.where(unseen, other.v, v), np.where(unseen, other.outflow, outflow)
        least = np.clip(0, bounds.flow_low, bounds.flow_high)
        outflow = np.where(np.isnan(outflow), groups.outflows(joined(least)), outflow)
        self.base = groups.points(np.arange(v.size), v.ravel(), outflow.ravel())

        by_group = np.zeros((2, groups.scenarios, groups.count))
        np.maximum.at(by_group.T, groups.of_piece, curvature.reshape(2, groups.scenarios, -1).T)
        self.heats = by_group[0].ravel() > 0  # the groups that have an impedance
        self._per_flow, self._per_voltage = np.sqrt(by_group)
        where = self._coordinates(State(v, outflow))
        self._of_heat, self._of_outputs = Coverage(where), Coverage(where)

    def at(self, states: Sequence[State], tolerances: Floats) -> Choice:
        picked = []
        for state, tolerance in zip(states, SLACK * tolerances, strict=True):
            where = self._coordinates(state)
            with_outputs = self._of_outputs.add(where, tolerance / SIDE_EFFECT)
            picked.append((state, self._of_heat.add(where, tolerance) | with_outputs, with_outputs))
        return self._gather(picked)

    def ladder(self, least_heat: float, most_heat: float) -> Choice:
        """For each through piece, rungs of flow down from the greatest of the first state."""
        v, outflow = self._start.v, np.nan_to_num(self._start.outflow)
        flow = TOP_RUNG * np.take_along_axis(outflow, abs(outflow).argmax(1)[:, None], 1)
        is_through, picked = np.arange(self.groups.count) >= self.groups.junctions, []
        for _ in range(RUNGS):
            heat = abs(self._per_flow * flow) ** 2
            matters = is_through & (heat > least_heat) & (heat < most_heat)
            rung = State(v, np.where(matters, flow, np.nan))
            error = heat.ravel() * (1 - 1 / RUNG_RATIO) ** 2 / 4  # half way to the next rung
            is_new = self._of_heat.add(self._coordinates(rung), error)
            picked.append((rung, is_new, np.zeros_like(is_new)))
            flow = flow / RUNG_RATIO
        return self._gather(picked)

    def _gather(self, picked: Sequence[tuple[State, Mask, Mask]]) -> Choice:
        """Each item is a state, the rows to cut at it, and those whose outputs to cut too."""
        columns = [
            (np.flatnonzero(new), v.ravel()[new], flow.ravel()[new], with_outputs[new])
            for (v, flow), new, with_outputs in picked
        ]
        rows, v, outflow, with_outputs = map(np.concatenate, zip(*columns, strict=True))
        return Choice(self.groups.points(rows, v, outflow), with_outputs)

    def _coordinates(self, state: State) -> Floats:
        flow, own = self._per_flow * state.outflow / abs(state.v), self._per_voltage / state.v
        return np.stack([flow.real, flow.imag, own.real, own.imag], axis=-1).reshape(-1, 4)
