"""The search for an order of switch operations.

Each switch that changes is operated once. A move is a `close` with the `open` that breaks its
loop, or a lone operation where the network is meshed or partly dead. Across a phase shift the
`open` comes first. A depth-first search looks for moves that keep every limit and all supply to the
end. Where there are none, the plan takes the least bad move and searches again from there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.network.graph import Graph, merged_positions
from pipeline.network.grid import Grid
from pipeline.network.powerflow import Flow, power_flow
from pipeline.study.checked import Checked

# The search may solve this many states beyond one an operation: every state of six pairs.
MAX_SPARE_FLOWS = 2_000
MAX_SPARE_VOLTAGES = 1_000_000  # states × nodes × scenarios, which binds on large networks
SHORTLIST = 3  # moves compared at a flagged step once that effort is spent
MAX_SHIFT_DEG = 1.0  # across a switch at no load
# A collapse outweighs an interruption of supply, and that outweighs any excess over a limit.
GRAVE, INTERRUPTION = 1e6, 1e3

State = Mask  # which of the changing switches are closed
Figures = tuple[float, float, float, tuple[str, ...]]  # those of a `Check`, and its violations


@dataclass(frozen=True)
class Check:
    """What the power flow of one state says."""

    urgency: Floats  # of each switch: the voltage across it if open, minus its current if closed
    loss_kw: float = np.nan
    min_voltage_pu: float = np.nan
    max_loading: float = np.nan
    violations: tuple[str, ...] = ("no_power_flow",)
    excess: float = GRAVE
    cut_off: tuple[int, ...] = ()


class Step(NamedTuple):
    switch: int
    state: State
    check: Check


Move = tuple[Step, ...]


class Planner:
    def __init__(self, grid: Grid, answer: Mask, is_real: Mask) -> None:
        self.is_real = is_real  # the nodes whose voltage is reported
        self.grid, self.switches = grid, np.flatnonzero(grid.closed != answer)
        self.start, self.goal = grid.closed[self.switches], answer[self.switches]
        # The sections that stay in one piece, joined by the switches, are all the topology needed.
        section = grid.graph.components(grid.closed & answer)
        self.sections = Graph(section.max() + 1, section[grid.graph.ends[:, self.switches]])
        self.served = self.sections.fed(self.goal)
        self.unloaded = _without_load(grid)

        spare = min(MAX_SPARE_FLOWS, MAX_SPARE_VOLTAGES // grid.power.size)
        self.effort = len(self.switches) + spare
        self.cut_short = False
        self.last: Flow | None = None
        self.checks: dict[bytes, Check] = {}
        self.shifts: dict[bytes, Floats] = {}
        self.dead_ends: set[bytes] = set()

    def steps(self) -> list[Step]:
        moves: list[Move] = []
        state = self.start
        while (state != self.goal).any():
            moves += self._within_limits(state) or [self._least_bad(state)]
            state = moves[-1][-1].state
        return [step for move in moves for step in move]

    def _within_limits(self, start: State) -> list[Move]:
        """Moves to the answer that break no limit, or none."""
        path: list[Move] = []
        untried = [(start, self._moves(start))]
        while untried and not self._is_spent():
            move = next(untried[-1][1], None)
            if move is None:
                self.dead_ends.add(untried.pop()[0].tobytes())
                del path[-1:]
            elif not _excess(move) and (state := move[-1].state).tobytes() not in self.dead_ends:
                path.append(move)
                if (state == self.goal).all():
                    return path
                untried.append((state, self._moves(state)))
        return []

    def _least_bad(self, state: State) -> Move:
        """The first move that keeps the limits, or else the one that breaks them least."""
        tried = []
        for move in islice(self._moves(state), SHORTLIST if self._is_spent() else None):
            if not _excess(move):
                return move
            tried.append(move)
        return min(tried, key=_excess)

    def _is_spent(self) -> bool:
        self.cut_short = len(self.checks) > self.effort
        return self.cut_short

    def _moves(self, state: State) -> Iterator[Move]:
        """Every move that the rules of supply and radiality allow, the likeliest first."""
        sections, served = self.sections, self.served
        live = sections.fed(state)
        live_ends = live[sections.ends].sum(0)
        pending = self._by_urgency(state, np.flatnonzero(state != self.goal))
        opens, closes = pending[state[pending]], pending[~state[pending]]

        if self._is_meshed(state):
            for switch in opens[live_ends[opens] == 2]:
                if (sections.fed(flipped(state, switch)) == live).all():
                    yield (self._step(state, switch),)
            return

        # Isolate and shed, restore, transfer, and last close what has no effect.
        for switch in opens[~(live & served)[sections.ends[:, opens]].all(0)]:
            if sections.fed(flipped(state, switch))[live & served].all():
                yield (self._step(state, switch),)
        for switch in closes[live_ends[closes] == 1]:
            after = flipped(state, switch)
            if served[sections.fed(after) & ~live].all() and not self._is_meshed(after):
                yield (self._step(state, switch),)
        for switch in closes[(live_ends[closes] == 2) & served[sections.ends[0, closes]]]:
            partners = np.intersect1d(
                sections.loop(flipped(state, switch) & (live_ends == 2)), opens
            )
            if self._has_phase_shift(state, switch):
                for other in partners:
                    first = self._interrupting(state, other)
                    yield first, self._step(first.state, switch)
                continue
            close = self._step(state, switch)
            for other in self._by_urgency(close.state, partners):
                yield close, self._step(close.state, other)
        for switch in closes[live_ends[closes] == 0]:
            yield (self._step(state, switch),)

    def _is_meshed(self, state: State) -> bool:
        live = self.sections.fed(state)
        return bool((state & live[self.sections.ends[0]]).sum() >= live.sum())

    def _by_urgency(self, state: State, switches: np.ndarray) -> np.ndarray:
        return switches[np.argsort(-self._check(state).urgency[switches], kind="stable")]

    def _step(self, state: State, switch: int) -> Step:
        after = flipped(state, switch)
        return Step(switch, after, self._check(after))

    def _has_phase_shift(self, state: State, switch: int) -> bool:
        """At no load, only transformers and sources can turn one end against the other."""
        key = state.tobytes()
        if self.unloaded is None:
            return False
        if key not in self.shifts:
            flow = power_flow(self.unloaded, self.closed(state))
            tail, head = self._at_contacts(flow)[:, 0] if flow else np.ones((2, len(state)))
            self.shifts[key] = abs(np.angle(tail * head.conj(), deg=True))
        return bool(self.shifts[key][switch] > MAX_SHIFT_DEG)

    def _interrupting(self, state: State, switch: int) -> Step:
        step, grid = self._step(state, switch), self.grid
        cut_off = grid.fed(self.closed(state)) & ~grid.fed(self.closed(step.state))
        check = replace(
            step.check,
            violations=("phase_shift", *step.check.violations),
            excess=step.check.excess + INTERRUPTION * (1 + cut_off.mean()),
            cut_off=tuple(np.flatnonzero(cut_off).tolist()),
        )
        return step._replace(check=check)

    def _check(self, state: State) -> Check:
        key = state.tobytes()
        if key not in self.checks:
            flow = self._flow(state)
            self.checks[key] = self._summary(flow, state) if flow else Check(np.zeros(len(state)))
        return self.checks[key]

    def _flow(self, state: State) -> Flow | None:
        closed = self.closed(state)
        flow = _after(self.last, closed) if self.last else power_flow(self.grid, closed)
        self.last = flow or self.last
        return flow

    def _summary(self, flow: Flow, state: State) -> Check:
        tail, head = self._at_contacts(flow)
        urgency = np.where(state, -abs(flow.series[:, self.switches]), abs(tail - head))
        return Check(self.grid.weights @ urgency, *figures(flow, self.is_real), flow.violation)

    def _at_contacts(self, flow: Flow) -> np.ndarray:
        """The voltages on both sides of each switch: (2, scenario, switch)."""
        tail, head = self.grid.ends[:, self.switches]
        ratio = self.grid.ratio[self.switches]
        return np.stack([flow.voltage[:, tail] / ratio, flow.voltage[:, head]])

    def closed(self, state: State) -> Mask:
        closed = self.grid.closed.copy()
        closed[self.switches] = state
        return closed


def figures(flow: Flow | Checked, is_real: Mask) -> Figures:
    return (
        flow.loss_kw,
        flow.magnitude.min(0)[flow.fed & is_real].min(),
        flow.loading.max() if flow.grid.is_rated.any() else np.nan,
        tuple(limit for limit, by in flow.excess.items() if by.any()),
    )


def _after(known: Flow, closed: Mask) -> Flow | None:
    """The power flow of another state. Feeders are independent: only changed ones are solved."""
    grid = known.grid
    off_source = ~grid.is_source[grid.ends].any(0)
    feeder = grid.graph.components((closed | known.closed) & off_source)
    feeder = feeder[merged_positions(grid.is_source)]
    nodes = np.isin(feeder, feeder[grid.ends[:, closed != known.closed]])
    branches = (nodes & ~grid.is_source)[grid.ends].any(0) | grid.is_source[grid.ends].all(0)
    part = power_flow(grid, closed & branches)
    if part is None:
        return None
    voltage = np.where(nodes, part.voltage, known.voltage)
    return Flow(grid, closed, voltage, np.where(branches, part.series, known.series))


def _without_load(grid: Grid) -> Grid | None:
    """The grid with nothing drawn; None where no transformer or source shifts a phase."""
    if not (np.angle(grid.ratio).any() or np.ptp(np.angle(grid.v_set[grid.is_source]))):
        return None
    drawn = ("power", "current", "admittance", "shunt_closed", "shunt_open")
    nothing = {name: np.zeros_like(getattr(grid, name)) for name in (*drawn, "holds_voltage")}
    return replace(grid, **nothing)


def flipped(state: State, switch: int) -> State:
    return state ^ (np.arange(len(state)) == switch)


def _excess(move: Move) -> float:
    return sum(step.check.excess for step in move)
