"""The last resort: go through every radial state, where they are few enough."""

import time
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from pipeline.arrays import Mask
from pipeline.models.problem import Problem
from pipeline.network.tree import Tree
from pipeline.solve.exchange import Exchanges, score, spanning_tree
from pipeline.solve.standing import Standing

MOST_LOOPS = 40  # beyond this the states are not even counted

Bits = int  # a set of branches, or of blocks: bit i stands for number i


class Enumeration:
    def __init__(self, standing: Standing) -> None:
        self.standing, self.problem = standing, standing.problem
        self._uncounted, self._count = switch_settings(self.problem), 0

    def fits(self, seconds: float) -> bool:
        """Whether all states can be checked in this time. It counts no further than that."""
        grid = self.problem.grid
        if (grid.usable & ~grid.chords).sum() - grid.graph.size >= MOST_LOOPS:
            return False
        most = int(min(seconds, 3600) / self._seconds_each)
        self._count += sum(1 for _ in islice(self._uncounted, max(most + 1 - self._count, 0)))
        return self._count <= most

    def run(self) -> None:
        standing, grid = self.standing, self.problem.grid
        for closed in switch_settings(self.problem):
            if standing.clock.expired:
                standing.drop_doubted_bounds()
                return
            tree = Tree(grid, grid.fixed | as_mask(closed, len(grid.closed)))
            if not self.problem.rule_violation(tree) and self._could_win(tree):
                standing.offer(tree.settled())
        standing.close_by_enumeration()

    def _could_win(self, tree: Tree) -> bool:
        """The objective without the loss, which needs no power flow."""
        grid = self.problem.grid
        has_gains = (grid.shunts(tree.closed).real < 0).any() or (grid.impedance.real < 0).any()
        return bool(has_gains) or self.problem.objective(tree, 0) <= self.standing.objective

    @cached_property
    def _seconds_each(self) -> float:
        tree = self.standing.leader or spanning_tree(self.problem, self.problem.grid.closed)
        return seconds_to_judge(self.problem, tree.closed)


def seconds_to_judge(problem: Problem, closed: Mask) -> float:
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 0.1:
        started = time.perf_counter()
        score(problem, Tree(problem.grid, closed))
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def switch_settings(problem: Problem) -> Iterator[Bits]:
    """The closed switches of each radial state, once."""
    yield from _subtrees(problem) if problem.may_shed else _spanning_trees(problem)


def _spanning_trees(problem: Problem) -> Iterator[Bits]:
    """Each loop opens at its first switch, or keeps that closed and opens at a later one."""
    grid = problem.grid
    tree = spanning_tree(problem, grid.closed)
    switches, each = _bits(grid.switchable), np.arange(len(grid.closed))

    def opening(loops: list[Bits], closed: Bits) -> Iterator[Bits]:
        if not loops:
            yield closed
            return
        loop, *others = loops
        kept = 0
        while rest := loop & ~kept:
            switch = rest & -rest
            # A loop that ran through the open switch now runs round the other way.
            rerouted = [(other ^ loop if other & switch else other) & ~kept for other in others]
            yield from opening(rerouted, closed ^ switch)
            kept |= switch

    loops = [
        _bits(np.isin(each, [tie, *tree.branch[entries]])) & switches
        for tie, entries in Exchanges.of(problem, tree).loops.items()
    ]
    return opening(loops, switches)


def _subtrees(problem: Problem) -> Iterator[Bits]:
    """Grow from the sources by blocks, the parts that no switch divides."""
    grid = problem.grid
    block = grid.graph.components(grid.fixed)
    links: list[list[tuple[int, int]]] = [[] for _ in range(block.max() + 1)]
    for switch in np.flatnonzero(grid.switchable).tolist():
        tail, head = block[grid.graph.ends[:, switch]].tolist()
        links[tail].append((switch, head))
        links[head].append((switch, tail))
    pending = [(0, 1 << int(block[0]), links[block[0]])]
    while pending:
        closed, fed, frontier = pending.pop()
        yield closed
        frontier = [(switch, far) for switch, far in frontier if not fed >> far & 1]
        pending += [
            (closed | 1 << switch, fed | 1 << far, frontier[later:] + links[far])
            for later, (switch, far) in enumerate(frontier, 1)
        ]


def _bits(mask: Mask) -> Bits:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def as_mask(bits: Bits, size: int) -> Mask:
    packed = np.frombuffer(bits.to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=size, bitorder="little").astype(bool)
