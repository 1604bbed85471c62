"""The moves of a switching plan, by phase. The engine solves every step whole."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from pipeline.arrays import Mask
from pipeline.network.powerflow import Flow, power_flow
from pipeline.network.three_phase.grid import PhaseFlow, PhaseGrid
from pipeline.study.planner import Move, Planner, State, flipped

# Across a switch under load. Windings and crossed phases turn a voltage by multiples of 30°.
MAX_SHIFT_DEG = 15.0


class PhasePlanner(Planner):
    grid: PhaseGrid

    def _moves(self, state: State) -> Iterator[Move]:
        """What can open at no loss of supply does so first. Then a close frees more."""
        pending = self._by_urgency(state, np.flatnonzero(state != self.goal))
        opens, closes = pending[state[pending]], pending[~state[pending]]
        if len(spare := self._spare(state, opens)):
            yield from ((self._step(state, switch),) for switch in spare)
            return
        partners = {switch: self._spare(flipped(state, switch), opens) for switch in closes}
        served = self._served(state)

        def only_makes_a_loop(switch: int) -> bool:
            adds_supply = (self._served(flipped(state, switch)) != served).any()
            return not (len(partners[switch]) or adds_supply)

        for switch in sorted(closes, key=only_makes_a_loop):
            if self._has_phase_shift(state, switch):
                for first in [[other] for other in partners[switch]] or [opens]:
                    yield self._opening_first(state, list(first), switch)
                continue
            close = self._step(state, switch)
            for other in self._by_urgency(close.state, partners[switch]):
                yield close, self._step(close.state, other)
            if not len(partners[switch]):
                yield (close,)

    def _spare(self, state: State, switches: np.ndarray) -> np.ndarray:
        """Those that can open without taking supply from a point that the answer serves."""
        served = self._served(state)
        keeps = [(self._served(flipped(state, one)) == served).all() for one in switches]
        return switches[np.array(keeps, dtype=bool)]

    def _served(self, state: State) -> Mask:
        fed = self.grid.circuit.wiring.fed
        return fed(self.closed(state)) & fed(self.closed(self.goal)) & self.grid.needs_supply

    def _opening_first(self, state: State, opens: list[int], close: int) -> Move:
        steps = []
        for switch in opens:
            steps.append(self._interrupting(state, switch))
            state = steps[-1].state
        return (*steps, self._step(state, close))

    def _has_phase_shift(self, state: State, switch: int) -> bool:
        flow, wiring = cast(PhaseFlow | None, self._flow(state)), self.grid.circuit.wiring
        if flow is None:
            return False
        to_ground = flow.solution.volts[self.grid.circuit.probes.node]
        contacts = wiring.ends[:, wiring.branch == self.switches[switch]]
        tail, head = np.where(flow.is_live, to_ground, np.nan).ravel()[contacts]
        return bool((abs(np.angle(tail * head.conj(), deg=True)) > MAX_SHIFT_DEG).any())

    def _flow(self, state: State) -> Flow | None:
        return power_flow(self.grid, self.closed(state))
