"""Where the search stands: the best checked state, the proved bound, and their history."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.milp.solvers.request import NumericError, SolverError
from pipeline.models.problem import Problem
from pipeline.network.tree import Tree
from pipeline.solve.clock import Clock, OutOfTimeError
from pipeline.solve.exchange import Score, score

ABSOLUTE_GAP_KW = 1e-6  # closes the gap where the objective is zero, or none is allowed
EQUAL = 1e-9  # objectives tie within this share, or these kW
SOLVER_TOLERANCE = 1e-5  # a bound may pass an objective by this share, or by these kW
HISTORY_STEP = 0.01  # of the time so far: how often a moving bound is recorded


class Progress(NamedTuple):
    seconds: float
    objective_kw: float | None
    bound_kw: float | None
    gap: float | None


class Standing:
    def __init__(
        self,
        problem: Problem,
        gap: float,
        clock: Clock,
        on_progress: Callable[[Progress], object] = lambda _: None,
    ) -> None:
        self.problem, self.target_gap, self.clock = problem, gap, clock
        self.on_progress = on_progress
        self.best: Tree | None = None
        self.objective, self.bound, self.root_bound = np.inf, -np.inf, -np.inf
        self.failure: str | None = None  # why the search ended early, if not for time
        self.is_enumerated = False
        self.is_rough = False  # whether its loss is that of clusters which give no true bound
        self.unmendable: dict[str, Ints] = {}  # where every state breaks each limit
        self.critical_levels: set[int] = set()  # at which a judged state has broken a limit most
        self.first_answer_seconds: float | None = None
        self.history: list[Progress] = []
        self.doubt: str | None = None  # why the bounds so far cannot be trusted
        self._least_bad: tuple[Score, Tree] | None = None
        self._loss_kw: Callable[[Tree], float] | None = None
        self._is_ac, self._least_allowance = True, ABSOLUTE_GAP_KW

    def judge_by(self, loss_kw: Callable[[Tree], float]) -> None:
        """Take a model's loss in place of the AC loss."""
        best, self.best, self.objective, self._loss_kw = self.best, None, np.inf, loss_kw
        self.bound, self.root_bound = 0.0 if self.problem.minimises_unserved else -np.inf, -np.inf
        self._is_ac = False
        self.history.clear()
        self.first_answer_seconds = None
        if best:
            self.offer(best)

    def judge(self, closed: Mask) -> Tree | None:
        """Offer a state that a solver has found, if it is radial."""
        if not self.problem.is_radial(closed):
            return None
        self.offer(tree := Tree(grid := self.problem.grid, closed).settled())
        if len(grid.weights) > 1 and tree.flow is None:
            self.critical_levels.add(int(grid.most_drawn.sum(1).argmax()))
        elif len(grid.weights) > 1 and tree.flow and tree.flow.violation:
            self.critical_levels |= tree.flow.worst_scenarios
        return tree

    def offer(self, tree: Tree) -> None:
        """A state counts only where its AC power flow keeps every limit."""
        rank = score(self.problem, tree)
        if self._least_bad is None or rank < self._least_bad[0]:
            self._least_bad = rank, tree
        if tree.flow is None or not rank.is_feasible:
            return
        loss_kw = self._loss_kw(tree) if self._loss_kw else tree.flow.loss_kw
        objective = self.problem.objective(tree, loss_kw)
        wins_a_tie = self.best is not None and self._tie_rank(tree) < self._tie_rank(self.best)
        if (
            np.isfinite(objective)
            and objective + (-1 if wins_a_tie else 1) * EQUAL * (1 + abs(objective))
            < self.objective
        ):
            self.best, self.objective = tree, objective
            self.first_answer_seconds = self.first_answer_seconds or self.clock.elapsed
            self.check(self.bound)
            self.bound = min(self.bound, objective)
            self.record()

    def take_over(self, leader: Tree, parts: Sequence["Standing"]) -> None:
        """What the finished searches of a grid's parts come to, but for their sums."""
        self._least_bad = score(self.problem, leader.settled()), leader
        self.best = leader if self.objective < np.inf else None
        self._is_ac = all(part.is_ac for part in parts)
        self._least_allowance = sum(part.allowance for part in parts)
        self.is_enumerated = any(part.is_enumerated for part in parts)
        self.is_rough = any(part.is_rough for part in parts)
        self.failure = next((part.failure for part in parts if part.failure), None)

    def _tie_rank(self, tree: Tree) -> tuple[int, int]:
        """A node without load is better fed than dark; after that, the fewest switchings win."""
        return -tree.fed.sum(), self.problem.switchings(tree)

    def check(self, bound: float) -> None:
        """Note a contradiction, if this bound on all states lies above the best one."""
        if self.best and bound > self.objective + SOLVER_TOLERANCE * (1 + abs(self.objective)):
            claim = "infeasible" if bound == np.inf else f"at least {bound:.6g} kW"
            self.doubt = (
                f"The solver found the model {claim}, although a checked state has "
                f"{self.objective:.6g} kW. Its bounds are not believed."
            )

    @contextmanager
    def noting_failures(self) -> Iterator[None]:
        """A proof that fails ends there, and the best state stays."""
        self.failure = None
        try:
            yield
        except OutOfTimeError:
            pass
        except NumericError as error:
            self.doubt = str(error)
        except SolverError as error:
            self.failure = str(error)
        except MemoryError:
            self.failure = "The machine ran out of memory."

    def drop_doubted_bounds(self) -> bool:
        """Returns whether there was a doubt."""
        if not self.doubt:
            return False
        self.failure, self.doubt, self.root_bound = self.doubt, None, -np.inf
        self.forget_bound()
        return True

    def forget_bound(self) -> None:
        self.bound = -np.inf
        self.history = [event._replace(bound_kw=None, gap=None) for event in self.history]

    def close_by_enumeration(self) -> None:
        """Every state has been offered."""
        self.drop_doubted_bounds()
        self.bound, self.is_enumerated, self.failure = self.objective, True, None

    def raise_bound(self, bound: float) -> None:
        """`bound` holds for every state that is better than the best."""
        bound = min(bound, self.objective)
        if bound > self.bound:
            self.bound = bound
            last = self.history[-1].seconds if self.history else 0
            if self.clock.elapsed > last * (1 + HISTORY_STEP):
                self.record()

    def record(self) -> None:
        self.history.append(self.progress)
        self.on_progress(self.history[-1])

    @property
    def leader(self) -> Tree | None:
        """The best state, or else the one that comes nearest the limits."""
        return self.best or (self._least_bad[1] if self._least_bad else None)

    @property
    def fullest(self) -> Tree | None:
        """Of the states within limits that serve the most load, the one of least loss."""
        return self._least_bad[1] if self.best and self._least_bad else None

    @property
    def is_ac(self) -> bool:
        return self._is_ac

    @property
    def scale(self) -> float:
        """A loss in kW to set tolerances by."""
        leader = self.leader
        return max(leader.flow.loss_kw if leader and leader.flow else 0, 1e-3)

    @property
    def allowance(self) -> float:
        """By how much the bound may stay under the objective."""
        relative = self.target_gap * abs(self.objective)
        return max(relative, self._least_allowance) if self.best else 0.0

    @property
    def cutoff(self) -> float:
        """Proving that no state lies below this closes the gap."""
        return self.objective - 0.99 * self.allowance

    @property
    def is_proved(self) -> bool:
        return bool(self.bound >= self.objective - self.allowance)

    @property
    def progress(self) -> Progress:
        """In terms of the loss, on which a search for the most load proves nothing."""
        if self.problem.minimises_unserved:
            flow = self.best and self.best.flow
            return Progress(self.clock.elapsed, flow.loss_kw if flow else None, None, None)
        objective = float(self.objective) if self.best else None
        bound = float(self.bound) if np.isfinite(self.bound) else None
        gap = None
        if objective is not None and bound is not None:
            distance = objective - bound
            gap = distance / max(abs(objective), distance) if distance > ABSOLUTE_GAP_KW else 0.0
        return Progress(self.clock.elapsed, objective, bound, gap)
