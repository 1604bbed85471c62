"""Local search by branch exchange. It finds good states quickly, and proves nothing."""

from collections.abc import Callable, Iterator

import numpy as np

from pipeline.models.problem import Problem
from pipeline.network.tree import Tree
from pipeline.solve.clock import Clock
from pipeline.solve.exchange import Exchanges, Score, score

# Exchanges that a descent tries by power flow although their estimate promises nothing.
TRIES = 6
TRIES_TO_MEET_LIMITS = 300
# Exploring gives up after ties³ / PATIENCE kicks without gain, so that a quick proof never waits.
PATIENCE = 300
LEAST_RELIEF = 1e-3  # of a violation: a step that gains less must not cost loss
KICK = 8  # the most exchanges in one kick
TEMPERATURE = 5e-4  # the usual share by which a state may be worse and still be explored from

Move = tuple[int, int]  # the branch to close, and the one to open


class LocalSearch:
    """Each state that a descent passes goes to `offer`."""

    def __init__(
        self, problem: Problem, clock: Clock, offer: Callable[[Tree], object], seed: int
    ) -> None:
        self.problem, self.clock, self.offer = problem, clock, offer
        self.random = np.random.default_rng(seed)

    def improve(self, tree: Tree) -> Tree:
        """Descend on the objective alone, since less loss tends to relieve limits, then on both."""
        tree = self._descend(tree, with_limits=False)
        return (
            tree if score(self.problem, tree).is_feasible else self._descend(tree, with_limits=True)
        )

    def explore(self, tree: Tree, seconds: float) -> None:
        """Iterated local search: kick the state out of its local optimum, and descend again."""
        patience, deadline = self._patience(tree), self.clock.elapsed + seconds
        best = current = score(self.problem, tree)
        idle = 0
        while idle < patience and self.clock.elapsed < deadline and not self.clock.expired:
            other = self._jump(tree, current)
            rank, idle = score(self.problem, other), idle + 1
            if rank < _shifted(best, -1e-9):
                best, idle = rank, 0
            if rank < _shifted(current, TEMPERATURE * self.random.exponential()):
                tree, current = other, rank

    def neighbours(self, tree: Tree, within_kw: float, most: int) -> list[Tree]:
        """The states one exchange away whose objective is estimated to be near this one's."""
        exchanges = Exchanges.of(self.problem, tree)
        moves = np.flatnonzero(exchanges.change_kw <= within_kw)[:most].tolist()
        trees = (exchanges.apply(move) for move in moves if not self.clock.expired)
        return [other for other in trees if other.flow]

    def _patience(self, tree: Tree) -> float:
        return len(np.unique(Exchanges.of(self.problem, tree).close)) ** 3 // PATIENCE

    def _jump(self, tree: Tree, to_beat: Score) -> Tree:
        other = self._descend(self._kick(tree), with_limits=False, tries=1)
        rank = score(self.problem, other)
        if rank._replace(limits=0) < to_beat and not rank.is_feasible:
            return self._descend(other, with_limits=True, tries=0)
        return other

    def _descend(self, tree: Tree, with_limits: bool, tries: int = TRIES) -> Tree:
        def rank(candidate: Tree) -> Score:
            full = score(self.problem, candidate)
            return full if with_limits or candidate.flow is None else full._replace(limits=0)

        tried: set[Move] = set()
        while True:
            self.offer(tree)
            to_beat = _shifted(rank(tree), -1e-9)
            candidates = self._candidates(tree, 0 < to_beat.limits < np.inf, tries, tried)
            better = next((other for other in candidates if _gains(rank(other), to_beat)), None)
            if better is None:
                return tree
            tree = better

    def _candidates(
        self, tree: Tree, breaks_limits: bool, tries: int, tried: set[Move]
    ) -> Iterator[Tree]:
        """Towards the limits there is no estimate, so what has been `tried` before comes last."""
        exchanges = Exchanges.of(self.problem, tree)
        if breaks_limits:
            named = list(zip(exchanges.close.tolist(), exchanges.open.tolist(), strict=True))
            singles = exchanges.near_violations()[: TRIES_TO_MEET_LIMITS if tries else 3 * TRIES]
            singles = singles[np.argsort([named[at] in tried for at in singles], kind="stable")]
        else:
            singles = np.flatnonzero(exchanges.change_kw)[: tries + (exchanges.change_kw < 0).sum()]
        batch = exchanges.independent_gains()
        for moves in ([batch] if len(batch) > 1 else []) + singles.tolist():
            if self.clock.expired:
                return
            if breaks_limits and isinstance(moves, int):
                tried.add(named[moves])
            yield exchanges.apply(moves)

    def _kick(self, tree: Tree) -> Tree:
        """A few random exchanges on loops that touch, each from the better half of its loop's."""
        nodes: set[int] = set()
        for _ in range(self.random.integers(2, KICK + 1)):
            exchanges = Exchanges.of(self.problem, tree)
            ties = np.unique(exchanges.close).tolist()
            if not ties:
                break
            touching = [tie for tie in ties if not nodes.isdisjoint(exchanges.nodes_on_loop(tie))]
            tie = self.random.choice(touching or ties)
            moves = np.flatnonzero(exchanges.close == tie)
            nodes = exchanges.nodes_on_loop(tie)
            tree = exchanges.apply(self.random.choice(moves[: max(3, len(moves) // 2)]))
        return tree


def _gains(rank: Score, on: Score) -> bool:
    is_slight = on.limits * (1 - LEAST_RELIEF) < rank.limits < on.limits
    return (rank._replace(limits=on.limits) if is_slight else rank) < on


def _shifted(rank: Score, share: float) -> Score:
    return rank._replace(objective=rank.objective + share * abs(rank.objective))
