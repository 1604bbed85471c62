"""Every state that is radial by phase. Judging them all is the only proof on the engine's loss."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np

from pipeline.arrays import Mask
from pipeline.models.problem import UNSERVED_TOLERANCE_KW
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.network.graph import ROOT, Graph
from pipeline.solve.enumeration import Bits, as_mask

COUNTING_SHARE, COUNTING_SECONDS = 0.1, 3.0  # the most that finding the states may take …
FREE_STEPS = 2_000  # … after this many states and dead ends


def few_states(
    problem: PhaseProblem, max_unserved_kw: float, seconds: float, seconds_each: float
) -> list[Mask] | None:
    """All states within the caps; None if judging them would take more than `seconds`."""
    end = time.perf_counter() + min(COUNTING_SHARE * seconds, COUNTING_SECONDS)
    found: list[Bits] = []
    for step, closed in enumerate(_Growth(problem, max_unserved_kw).states()):
        found += [] if closed is None else [closed]
        if len(found) * seconds_each > seconds or (step > FREE_STEPS and time.perf_counter() > end):
            return None
    fixed = problem.grid.fixed
    return [fixed | as_mask(closed, len(fixed)) for closed in found]


@dataclass
class _Partial:
    """A state whose switches are set up to its `frontier`."""

    frontier: list[int]
    leader: list[int]  # of each block: a union-find forest of the closed conductors
    cuts: tuple[Bits, ...] = ()  # a basis of the open conductors' loops
    lit: Bits = 1 << ROOT  # sections
    closed: Bits = 0
    opened: Bits = 0
    switchings: int = 0

    def root_of(self, block: int) -> int:
        leader = self.leader
        while leader[block] != block:
            leader[block] = block = leader[leader[block]]
        return block


class _Growth:
    """Grows from the sources by *sections*, the buses that no switch divides."""

    def __init__(self, problem: PhaseProblem, max_unserved_kw: float) -> None:
        self.problem, self.cap_kw = problem, max_unserved_kw + UNSERVED_TOLERANCE_KW
        grid, blocks = problem.grid, problem.grid.blocks
        section = grid.sections(grid.fixed)
        self.sections = Graph(section.max() + 1, section[grid.ends])
        self.ends, self.was_closed = self.sections.ends.T.tolist(), grid.closed.tolist()
        self.load_kw = np.bincount(section, grid.load_kw)
        self.around: list[list[int]] = [[] for _ in self.load_kw]
        self.conductors: dict[int, list[tuple[int, int, Bits]]] = {}
        for switch in np.flatnonzero(grid.switchable).tolist():
            self.conductors[switch] = []
            for end in set(self.ends[switch]):
                self.around[end].append(switch)
        loops = _loops(blocks.graph, ~blocks.is_needed)
        for switch, *conductor in zip(
            blocks.switch, *blocks.graph.ends.tolist(), loops, strict=True
        ):
            self.conductors[switch].append(tuple(conductor))
        needed = blocks.of_point[grid.needs_supply], section[np.nonzero(grid.needs_supply)[1]]
        self.needed = np.unique(needed, axis=1).T.tolist()
        self._sheds_too_much = cache(self._sheds_too_much)  # type: ignore[method-assign]

    def states(self) -> Iterator[Bits | None]:
        """The closed switches of each state, once; None for each dead end."""
        pending = [_Partial([*self.around[ROOT]], list(range(self.problem.grid.blocks.graph.size)))]
        while pending:
            state, is_alive = pending.pop(), True
            while is_alive and state.frontier:
                switch = state.frontier.pop()
                pending += self._opening(state, switch)
                is_alive = self._close(state, switch)
            yield state.closed if is_alive and self._is_supplied(state) else None

    def _opening(self, state: _Partial, switch: int) -> list[_Partial]:
        """A copy with the switch open, unless that breaks a cap or cuts off what needs supply."""
        switchings, opened = state.switchings + self.was_closed[switch], state.opened | 1 << switch
        if switchings > self.problem.max_switchings:
            return []
        cuts = state.cuts
        if self.problem.may_shed:
            if self._sheds_too_much(1 << switch) or self._sheds_too_much(opened):
                return []
        else:
            for *_, loops in self.conductors[switch]:
                for cut in cuts:
                    loops = min(loops, loops ^ cut)
                if not loops:
                    return []
                cuts += (loops,)
        frontier, leader = [*state.frontier], [*state.leader]
        return [_Partial(frontier, leader, cuts, state.lit, state.closed, opened, switchings)]

    def _close(self, state: _Partial, switch: int) -> bool:
        """Returns whether that keeps the budget and makes no loop."""
        for tail, head, _ in self.conductors[switch]:
            tail, head = state.root_of(tail), state.root_of(head)
            if tail == head:
                return False
            state.leader[max(tail, head)] = min(tail, head)
        for section in self.ends[switch]:
            if not state.lit >> section & 1:
                state.frontier += [
                    other
                    for other in self.around[section]
                    if not any(state.lit >> end & 1 for end in self.ends[other])
                ]
                state.lit |= 1 << section
        state.closed |= 1 << switch
        state.switchings += not self.was_closed[switch]
        return state.switchings <= self.problem.max_switchings

    def _is_supplied(self, state: _Partial) -> bool:
        return all(
            block >= 0 and state.root_of(block) == ROOT
            for block, section in self.needed
            if not self.problem.may_shed or state.lit >> section & 1
        )

    def _sheds_too_much(self, opened: Bits) -> bool:
        left = self.problem.grid.switchable & ~as_mask(opened, len(self.ends))
        return bool(self.load_kw[~self.sections.fed(left)].sum() > self.cap_kw)


def _loops(graph: Graph, is_optional: Mask) -> list[Bits]:
    """The fundamental loops through each edge. Edges whose sets are dependent cut the graph.

    An optional node gets an edge of its own to the root, so that it is never cut off.
    """
    spare = np.flatnonzero(is_optional)
    whole = Graph(graph.size, np.hstack([graph.ends, [0 * spare, spare]]))
    in_tree = whole.heaviest_forest(np.zeros(whole.ends.shape[1]))
    loops, leaving = [0] * len(in_tree), [0] * graph.size
    for number, edge in enumerate(np.flatnonzero(~in_tree).tolist()):
        loops[edge] = 1 << number
        for end in whole.ends[:, edge]:
            leaving[end] ^= loops[edge]
    for parent, child, edge in reversed(list(nx.edge_bfs(whole.to_networkx(in_tree), ROOT))):
        loops[edge] = leaving[child]
        leaving[parent] ^= leaving[child]
    return loops[: graph.ends.shape[1]]
