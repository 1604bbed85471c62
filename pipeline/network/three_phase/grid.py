"""The second implementation of `power_flow`: the engine judges the state.

Nodes are buses. The leading axis of the arrays, which for a balanced grid is the scenario, is the
phase. The grid's own impedances serve only the estimates of branch exchange.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from pipeline.arrays import Complexes, Floats, Ints, Mask, sum_at
from pipeline.network.graph import ROOT, merged_positions
from pipeline.network.grid import Grid
from pipeline.network.powerflow import Flow, power_flow
from pipeline.network.three_phase.circuit import Circuit
from pipeline.network.three_phase.engine import Solution
from pipeline.network.three_phase.wiring import PHASES, Blocks

IDEAL_PU = 1e-5  # an impedance below this is a switch's, and adds nothing to an estimate
TURN = np.exp(2j * np.pi / 3) ** np.arange(3)


@dataclass(frozen=True, kw_only=True)
class PhaseGrid(Grid):
    circuit: Circuit

    @classmethod
    def around(cls, balanced: Grid, circuit: Circuit) -> "PhaseGrid":
        data = {key.name: getattr(balanced, key.name) for key in fields(balanced) if key.init}
        for key in ("power", "current", "admittance"):
            data[key] = np.repeat(data[key][:1], len(PHASES), axis=0)
        data["weights"] = np.full(len(PHASES), 1 / len(PHASES))
        data["impedance"] = balanced.impedance * (abs(balanced.impedance) > IDEAL_PU)
        return cls(**data, circuit=circuit)

    @cached_property
    def is_plain(self) -> bool:
        return False

    @property
    def kept_loops(self) -> int:
        """A bank of single-phase units is a loop of buses, but none of phases."""
        return self.circuit.wiring.loops(self.fixed)

    @cached_property
    def needs_supply(self) -> Mask:
        """(phase, bus). A bus that is out of reach stands as a source, and needs none."""
        return self.circuit.wiring.needs_supply & ~self.is_source

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.circuit.wiring, self.fixed, self.switchable, self.needs_supply)

    @cached_property
    def needed_phases(self) -> Ints:
        """How many of each branch's conductors touch a point that needs supply."""
        wiring = self.circuit.wiring
        counts = wiring.needs_supply.ravel()[wiring.ends].any(0)
        return np.bincount(wiring.branch[counts], minlength=len(self.closed))

    def sections(self, closed: Mask) -> Ints:
        """A label for each bus, shared by those that these branches join. The sources' is 0."""
        return self.graph.components(closed)[merged_positions(self.is_source)]

    def joined(self, closed: Mask) -> Mask:
        """The buses that these branches join to a source, on whatever phases."""
        return self.sections(closed) == ROOT

    def fed(self, closed: Mask) -> Mask:
        """The buses to which some of these branches bring every phase that they need."""
        section = self.sections(self.fixed & closed)
        while True:
            joined = self.joined(closed)
            lacks = (self.needs_supply & ~self.circuit.wiring.fed(closed)).any(0) & joined
            cut = closed & np.isin(section, section[lacks])[self.ends].any(0)
            if not cut.any():
                return joined
            closed = closed & ~cut


@dataclass(frozen=True, kw_only=True)
class PhaseFlow(Flow):
    """`voltage` and `series` are turned to each point's own angle.

    So that limits can be read off `magnitude`, a phase that a bus lacks repeats the bus's highest,
    and one that has lost its supply is at zero.
    """

    grid: PhaseGrid = field(kw_only=False)
    solution: Solution
    is_live: Mask  # (phase, bus)

    @classmethod
    def of(cls, grid: PhaseGrid, closed: Mask, solution: Solution, is_live: Mask) -> "PhaseFlow":
        circuit, probes = grid.circuit, grid.circuit.probes
        phasors = circuit.phasors(solution.volts) * is_live
        size = abs(phasors)
        magnitude = np.where(is_live | grid.needs_supply, size, size.max(0))
        along = (phasors / np.where(size > 0, size, 1))[:, grid.ends[1]]
        received = -np.append(solution.amperes, 0)[probes.at_ends[:, 1]] / grid.base_a[1]
        voltage, series = magnitude + 0j, received * along.conj()
        return cls(grid, closed, voltage, series, solution=solution, is_live=is_live)

    @cached_property
    def fed(self) -> Mask:
        return np.asarray(self.is_live.any(0))

    @cached_property
    def lost_phases(self) -> Mask:
        """The points without supply at buses that have some: (phase, bus)."""
        return self.grid.needs_supply & ~self.is_live & self.fed

    @cached_property
    def loops(self) -> int:
        wiring = self.grid.circuit.wiring
        live = self.closed & self.fed[self.grid.ends[0]]
        return wiring.loops(live) - wiring.loops(live & self.grid.fixed)

    @cached_property
    def phasors(self) -> Complexes:
        """NaN where a point has no supply."""
        return np.where(self.is_live, self.grid.circuit.phasors(self.solution.volts), np.nan)

    @cached_property
    def sequences(self) -> Floats:
        """The size of the positive and the negative one; NaN at a bus with fewer phases."""
        return abs(np.stack([TURN, TURN.conj()]) @ self.phasors)

    @property
    def unbalance(self) -> Floats:
        """The lesser sequence over the greater, whichever way a bus's phases rotate."""
        return self.sequences.min(0) / self.sequences.max(0)

    @cached_property
    def terminal(self) -> Complexes:
        amperes = np.append(self.solution.amperes, 0)[self.grid.circuit.probes.at_ends]
        return amperes / self.grid.base_a * self.is_live[:, self.grid.ends]

    @cached_property
    def branch_loss_kw(self) -> Floats:
        """One row, for all phases: with mutual impedances, a phase has no loss of its own."""
        probes, (_, volts, amperes) = self.grid.circuit.probes, self.solution
        kw = (volts[probes.current_node] * amperes.conj()).real / 1000
        return sum_at(probes.current_branch + 1, kw, len(self.closed) + 1)[None, 1:]

    @cached_property
    def loss_kw(self) -> float:
        return self.solution.loss_kw


@power_flow.register
def _by_engine(grid: PhaseGrid, closed: Mask) -> PhaseFlow | None:
    """Branches between buses without supply stay as the file has them."""
    circuit = grid.circuit
    is_live = circuit.wiring.fed(closed)
    matters = is_live[:, grid.ends].any((0, 1))
    solution = circuit.solve(np.where(matters, closed, circuit.closed))
    return solution and PhaseFlow.of(grid, closed, solution, is_live)
