"""Branch and cut over ordered sets, with HiGHS for the linear programs.

A few nodes are under way at any time, each in a *lane* with a relaxation of its own. Their results
are taken in the order of their start, so the search is the same on any number of threads.
"""

import heapq
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import count
from threading import Event
from typing import NamedTuple, Protocol

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.milp.ordered_sets import WHOLE, OrderedSets, Pseudocosts, Splits
from pipeline.milp.program import Program, Rows
from pipeline.milp.relaxation import Basis, Relaxation, Vertex

# These set only the speed. The *room* of a node is how far its bound lies below the cutoff.
LANES, NODES_PER_LANE = 4, 10  # a further lane opens after so many nodes
SLACK = 0.1  # by which a vertex that is split anyway may break rows
TRIALS, TRIAL_ITERATIONS = 4, 60  # strong branching, on sets without a record
FOR_CUTS = 0.2  # of the room: where all splits together promise less, cuts are wanted
USEFUL_CUTS = 0.1  # of the room: after cuts that gain less, the next ones wait twice as long
DIVE = 0.5  # of the best node's room: a child with less waits in the queue
FAR = 10  # times the bound
STORED_CELLS = 50_000_000  # of bases in the queue
POLL_SECONDS = 0.05


class Referee(Protocol):
    """What the search is for. It is called from one thread."""

    @property
    def cutoff(self) -> float:
        """Only solutions below it matter. It may fall."""

    def is_over(self) -> bool: ...

    def on_bound(self, bound: float) -> None:
        """No solution below this is left."""

    def on_node(self, x: Floats) -> None:
        """A vertex that is no solution."""

    def on_solution(self, x: Floats) -> Rows:
        """Rows that cut it off, unless the cutoff now does."""

    def on_failure(self, x: Floats, bound: float) -> None:
        """HiGHS has not solved the node of these members alone. It leaves the search."""

    def cuts(self, x: Floats, room: float) -> Rows:
        """Valid rows that a vertex breaks."""


class Branch(NamedTuple):
    side: int
    owner: int
    shift: float


@dataclass(order=True)
class Node:
    bound: float
    number: int
    allowed: Mask = field(compare=False)  # members
    start: Basis | None = field(compare=False)
    origin: Branch | None = field(default=None, compare=False)
    has_new_cuts: bool = field(default=False, compare=False)


class Visit(NamedTuple):
    vertex: Vertex
    allowed: Mask
    splits: Splits | None  # None without a vertex below the cutoff
    trials: dict[int, Floats]  # the gains of both sides, by split


class BranchAndCut:
    def __init__(
        self, program: Program, sets: OrderedSets, referee: Referee, start: Basis | None = None
    ) -> None:
        self.program, self.sets, self.referee, self.nodes = program, sets, referee, 0
        self._costs = Pseudocosts(*np.zeros((2, 2, len(sets.first))))
        self._queue: list[Node] = []
        self._numbers = count(0, -1)  # of equal bounds, the latest comes first
        self._cut_wait, self._cut_pause = 0, 0
        self._push(-np.inf, program.upper[sets.column] > 0, start)

    def run(self, threads: int) -> None:
        """Until the referee ends it. Another call goes on from there."""
        referee, queue, is_ended = self.referee, self._queue, Event()
        under_way: deque[tuple[Relaxation, Node, Future[Visit]]] = deque()
        idle: list[Relaxation] = []

        def begin(lane: Relaxation, node: Node) -> None:
            lane.pool = self.program.rows
            visit = executor.submit(self._visit, lane, node, referee.cutoff, self._costs)
            under_way.append((lane, node, visit))

        with ThreadPoolExecutor(threads) as executor:
            try:
                while True:
                    waiting = [*queue[:1], *(node for _, node, _ in under_way)]
                    open_bounds = [node.bound for node in waiting]
                    referee.on_bound(min([referee.cutoff, *open_bounds]))
                    if referee.is_over() or min(open_bounds, default=np.inf) >= referee.cutoff:
                        return
                    lanes = min(LANES, 1 + self.nodes // NODES_PER_LANE)
                    while len(under_way) < lanes and queue and queue[0].bound < referee.cutoff:
                        new = idle.pop() if idle else Relaxation(self.program, is_ended.is_set)
                        begin(new, heapq.heappop(queue))
                    lane, node, visit = under_way.popleft()
                    while not wait([visit], POLL_SECONDS).done:
                        if referee.is_over():
                            is_ended.set()
                    if following := self._take(node, visit.result()):
                        begin(lane, following)
                    else:
                        idle.append(lane)
            finally:
                is_ended.set()
                for _, node, _ in under_way:
                    heapq.heappush(queue, node)

    def _visit(self, lane: Relaxation, node: Node, cutoff: float, costs: Pseudocosts) -> Visit:
        """The linear programs of a node. They change nothing but the lane."""
        sets, upper = self.sets, self._upper(node.allowed)
        vertex = lane.solve(upper, cutoff, node.start, 0 if node.has_new_cuts else SLACK)
        if vertex.x is not None and not len(sets.splits(vertex.x).last):
            vertex = lane.solve(upper, cutoff)
        if vertex.x is None:
            return Visit(vertex, node.allowed, None, {})
        too_dear = vertex.bound + vertex.reduced_costs[sets.column] > cutoff
        allowed = node.allowed & ~(too_dear & (vertex.x[sets.column] <= WHOLE))
        splits = sets.splits(vertex.x)
        ranked = np.argsort(-_score(costs.gains(splits)), kind="stable")
        best = ranked[np.sort(np.unique(splits.owner[ranked], return_index=True)[1])][:TRIALS]
        unknown = best[(costs.shift[:, splits.owner[best]] == 0).any(0) & (len(best) > 1)]
        trials = {}
        for split in unknown.tolist():
            uppers = [self._upper(side) for side in sets.sides(allowed, splits.last[split])]
            reached = lane.estimates(uppers, cutoff, TRIAL_ITERATIONS)
            trials[split] = _gain(vertex.bound, reached, cutoff)
        return Visit(vertex, allowed, splits, trials)

    def _take(self, node: Node, visit: Visit) -> Node | None:
        """Queue what is left of a node. Returns the part that its lane should go on with."""
        referee, (vertex, allowed, splits, trials) = self.referee, visit
        bound, cutoff = max(vertex.bound, node.bound), referee.cutoff
        self.nodes += not node.has_new_cuts
        self._learn(node, bound, cutoff)
        if bound >= cutoff:
            return None
        if vertex.x is None or splits is None:
            self._split_blindly(bound, allowed)
            return None
        for split, gains in trials.items():
            for side, gain in enumerate(gains):
                shift = splits.shift[side, split]
                self._costs = self._costs.after(side, splits.owner[split], shift, gain)
        gains = self._costs.gains(splits)
        for split, tried in trials.items():
            gains[:, split] = tried
        again = Node(bound, next(self._numbers), allowed, vertex.basis, has_new_cuts=True)
        if not len(splits.last):
            self._add(referee.on_solution(vertex.x))
            again.has_new_cuts = self._cut(vertex.x, bound)
            return again
        if gains.min(0).sum() < FOR_CUTS * _room(bound, cutoff) and self._cut(vertex.x, bound):
            return again
        referee.on_node(vertex.x)

        split = int(_score(gains).argmax())
        sides, near = self.sets.sides(allowed, splits.last[split]), gains[:, split].argmin()
        branches = [Branch(side, splits.owner[split], splits.shift[side, split]) for side in (0, 1)]
        self._push(bound, sides[1 - near], vertex.basis, branches[1 - near])
        least = self._queue[0].bound
        if bound + gains[near, split] < least + (1 - DIVE) * (cutoff - least):
            return Node(bound, next(self._numbers), sides[near], vertex.basis, branches[near])
        self._push(bound, sides[near], vertex.basis, branches[near])
        return None

    def _learn(self, node: Node, bound: float, cutoff: float) -> None:
        if node.origin:
            self._costs = self._costs.after(*node.origin, float(_gain(node.bound, bound, cutoff)))
        elif node.has_new_cuts:
            is_useful = bound - node.bound > USEFUL_CUTS * _room(node.bound, cutoff)
            self._cut_pause = self._cut_pause // 2 if is_useful else 2 * self._cut_pause + 1
            self._cut_wait = self._cut_pause

    def _cut(self, x: Floats, bound: float) -> bool:
        """Returns whether there are new cuts."""
        self._cut_wait -= 1
        if self._cut_wait >= 0 or bound >= self.referee.cutoff:
            return False
        if not (added := self._add(self.referee.cuts(x, self.referee.cutoff - bound))):
            self._cut_wait = self._cut_pause = self._cut_pause + 1
        return added

    def _add(self, rows: Rows) -> bool:
        self.program = self.program.with_rows(self.program.within_range(rows))
        return len(rows) > 0

    def _split_blindly(self, bound: float, allowed: Mask) -> None:
        """Where HiGHS has failed or been stopped, the node's solutions are still all kept."""
        if (last := self.sets.halfway(allowed)) is not None:
            for side in self.sets.sides(allowed, last):
                self._push(bound, side, None)
        elif allowed.sum() == len(self.sets.first):
            x = np.clip(0, self.program.lower, self.program.upper)
            x[self.sets.column] = allowed
            self.referee.on_failure(x, bound)

    def _push(
        self, bound: float, allowed: Mask, start: Basis | None, origin: Branch | None = None
    ) -> None:
        has_space = len(self._queue) * len(self.program.cost) < STORED_CELLS
        node = Node(bound, next(self._numbers), allowed, start if has_space else None, origin)
        heapq.heappush(self._queue, node)

    def _upper(self, allowed: Mask) -> Floats:
        upper = self.program.upper.copy()
        upper[self.sets.column[~allowed]] = 0
        return upper


def _room(bound: float, cutoff: float) -> float:
    """A far cutoff says nothing of the scale, and a tenth of the bound stands in."""
    is_far = cutoff == np.inf or 0 < FAR * bound < cutoff
    return abs(bound) / 10 if is_far else cutoff - bound


def _gain(bound: float, reached: Floats | float, cutoff: float) -> Floats:
    """A side that is cut off counts for a little more than the room."""
    if not np.isfinite(bound):
        return np.zeros_like(reached)
    return np.clip(reached - bound, 0, max(1.2 * _room(bound, cutoff), 0))


def _score(gains: Floats) -> Floats:
    return np.maximum(gains, 1e-6 * gains.max(initial=0)).prod(0)
