"""Radial states in depth-first order, where sums over subtrees and paths are one `cumsum`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.arrays import Complexes, Ints, Mask, sum_at
from pipeline.network.graph import merged_positions
from pipeline.network.grid import Grid
from pipeline.network.powerflow import Flow, power_flow, settle


@dataclass
class Forest:
    """Trees in preorder: the subtree of entry i is i … stop[i] − 1. Sums run over the last axis."""

    stop: Ints

    def below(self, values: np.ndarray) -> np.ndarray:
        """The sum over each entry's subtree, itself included."""
        running = np.cumsum(values, axis=-1)
        return running[..., self.stop - 1] - running + values

    def above(self, values: np.ndarray) -> np.ndarray:
        """The sum over the path from each entry's root, itself included."""
        leaving = sum_at(self.stop, values, len(self.stop) + 1)
        return np.cumsum(values - leaving[..., :-1], axis=-1)


class Tree(Forest):
    """A radial state of a grid. Entries are its nodes; sources have parent and branch −1.

    So do the nodes without supply, which come last, and whose branches all count as open.
    Voltages, currents and impedances are referred through the transformers to the source.
    The chords of kept loops are closed too, but feed no entry; nor does any other branch that
    closes a loop.
    """

    def __init__(self, grid: Grid, closed: Mask) -> None:
        entries: list[tuple[int, int, int]] = []
        is_closed, neighbours = (closed & ~grid.chords).tolist(), grid.neighbours
        pending = [(source, -1, -1) for source in np.flatnonzero(grid.is_source).tolist()]
        is_reached = grid.is_source.tolist()
        while pending:
            entry = pending.pop()
            for other, branch in neighbours[entry[0]]:
                if is_closed[branch] and not is_reached[other]:
                    is_reached[other] = True
                    pending.append((other, len(entries), branch))
            entries.append(entry)
        self.grid, self.closed, self.fed = grid, closed, np.ones(len(neighbours), dtype=bool)
        if len(entries) < len(neighbours):
            self.fed = np.bincount([entry[0] for entry in entries], minlength=len(neighbours)) > 0
            self.closed = closed & self.fed[grid.ends[0]]
            entries += [(node, -1, -1) for node in np.flatnonzero(~self.fed).tolist()]
        self.node, self.parent, self.branch = np.array(entries).T
        super().__init__(subtree_stops(self.parent.tolist()))
        self.position = np.argsort(self.node)
        self.has_parent = self.parent >= 0
        self.forward = grid.ends[1, self.branch] == self.node

        step = np.log(grid.ratio[self.branch]) * np.where(self.forward, -1, 1)
        phase = (np.angle(grid.v_set) * grid.is_source)[self.node]
        self.gain = np.exp(self.above(np.where(self.has_parent, step, 1j * phase)))
        self.to_end_gain = np.where(self.forward, self.gain, self.gain[self.parent])
        self.impedance = self.has_parent * grid.impedance[self.branch] / abs(self.to_end_gain) ** 2

    @cached_property
    def flow(self) -> Flow | None:
        """The AC power flow by backward-forward sweep. It is fast, but can miss a solution."""
        grid, inner = self.grid, self.has_parent
        if not grid.is_plain:
            return power_flow(grid, self.closed)
        held = self.above((abs(grid.v_set) * grid.is_source)[self.node])
        to_series = self._to_series[inner]

        def respond(drawn: Complexes) -> tuple[Complexes, Complexes]:
            current = self.currents(drawn)
            voltage = self.gain * (held - self.above(self.impedance * current))
            series = np.zeros((len(drawn), len(self.closed)), dtype=complex)
            series[:, self.branch[inner]] = current[:, inner] * to_series
            return voltage[:, self.position] * self.fed, series

        return settle(grid, self.closed, self.fed, respond)

    def on(self, grid: Grid) -> "Tree":
        """The same state under other loads."""
        return self if grid is self.grid else Tree(grid, self.closed)

    def settled(self) -> "Tree":
        """Itself, with a `flow` that is None only where the state has none."""
        if self.flow is None and self.grid.is_plain:
            self.flow = power_flow(self.grid, self.closed)
        return self

    def currents(self, drawn: Complexes) -> Complexes:
        """The current into each entry, given the currents drawn at the nodes."""
        return self.below(drawn[:, self.node] * self.gain.conj())

    @cached_property
    def operating_point(self) -> tuple[Complexes, Complexes]:
        """Each entry's voltage and incoming current; at nominal voltage where no flow exists."""
        grid = self.grid
        nominal = np.broadcast_to(self.gain[self.position], grid.power.shape)
        voltage = np.where(self.fed, self.flow.voltage, nominal) if self.flow else nominal
        if self.flow and not grid.is_plain:
            current = self.flow.series[:, self.branch] / self._to_series * self.has_parent
            return voltage[:, self.node] / self.gain, current
        admittance = grid.admittance + grid.node_shunts(self.closed)
        demand = grid.power + (grid.current + admittance * abs(voltage)) * abs(voltage)
        return voltage[:, self.node] / self.gain, self.currents((demand / voltage).conj())

    @cached_property
    def feeder(self) -> Ints:
        """A label for each node's feeder: what stays together without the sources, which have 0."""
        grid = self.grid
        labels = grid.graph.components(self.closed & ~grid.is_source[grid.ends].any(0))
        return labels[merged_positions(grid.is_source)]

    def violated_feeders(self) -> Ints:
        """The feeders that break a limit at one of their nodes or closed branches."""
        if self.flow is None:
            return np.array([], dtype=int)
        excess = self.flow.excess
        broken = excess["v_min"] + excess["v_max"] > 0
        broken[self.grid.ends[:, self.closed & (excess["max_loading"] > 0)]] = True
        return np.unique(self.feeder[broken & ~self.grid.is_source])

    @property
    def _to_series(self) -> Complexes:
        """From the current into each entry to that in its branch's impedance."""
        return np.where(self.forward, 1, -1) / self.to_end_gain.conj()


def subtree_stops(parents: list[int]) -> Ints:
    """Where each subtree ends, for entries in preorder whose roots have parent −1."""
    stops = list(range(1, len(parents) + 1))
    for entry in reversed(range(len(parents))):
        parent = parents[entry]
        if parent >= 0 and stops[entry] > stops[parent]:
            stops[parent] = stops[entry]
    return np.array(stops)
