"""Our own search tree and its bounds, on programs that know nothing of grids."""

from itertools import product

import numpy as np
import pytest
from feeders import seeded
from scipy import sparse
from scipy.optimize import linprog

from pipeline.milp.branch_and_cut import BranchAndCut
from pipeline.milp.decomposition import Decomposition
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.milp.program import Program, Rows
from pipeline.milp.relaxation import Relaxation

SETS, MEMBERS = 5, 4
SIZE, OWNER = SETS * MEMBERS, np.arange(SETS).repeat(MEMBERS)
ORDERED = OrderedSets(np.arange(SIZE), OWNER, sparse.eye_array(SIZE, format="csr"))
EVERY_CHOICE = np.eye(MEMBERS)[list(product(range(MEMBERS), repeat=SETS))].reshape(-1, SIZE)


def knapsacks(seed):
    """One member of each set, under two capacities for each pair of neighbouring sets."""
    rng = np.random.default_rng(seed)
    pairs = np.array([np.isin(OWNER, [at, at + 1]) for at in range(SETS - 1)] * 2)
    rows = Rows.stack(
        Rows.of(np.eye(SETS)[OWNER].T, 1, 1),
        Rows.of(pairs * rng.random(pairs.shape), upper=rng.uniform(0.8, 1.3, len(pairs))),
    )
    zeros = np.zeros(SIZE)
    return Program(
        rng.normal(size=SIZE), zeros, zeros, zeros + 1, zeros == 0, rows, Rows.none(SIZE)
    )


def least(program):
    """By brute force, over the columns that are not fixed at zero."""
    choices = np.unique(EVERY_CHOICE * program.live, axis=0)
    kept = [x for x in choices if program.rows.violation(x).max() <= 1e-9]
    return min((program.cost @ x for x in kept), default=np.inf)


class Plain:
    def __init__(self, program):
        self.program, self.cutoff, self.bounds, self.most_steps = program, np.inf, [], np.inf
        self.solution = None

    def is_over(self):
        return len(self.bounds) > self.most_steps

    def on_bound(self, bound):
        self.bounds.append(bound)

    def on_node(self, x):
        pass

    def on_solution(self, x):
        if self.program.rows.violation(x).max() < 1e-5 and self.program.cost @ x < self.cutoff:
            self.cutoff, self.solution = self.program.cost @ x, x
        return Rows.of([x > 0.5], upper=(x > 0.5).sum() - 1)

    def on_failure(self, x, bound):
        self.on_solution(x)

    def cuts(self, x, room):
        return Rows.none(SIZE)


def searched(program, threads=1, sets=ORDERED):
    BranchAndCut(program, sets, referee := Plain(program)).run(threads)
    return referee


@seeded(15)
def test_the_optimum_and_every_bound_on_any_number_of_threads(seed):
    program = knapsacks(seed)
    referee = searched(program)
    assert referee.cutoff == referee.bounds[-1] == pytest.approx(least(program))
    assert max(referee.bounds) <= least(program) + 1e-9
    assert searched(program, threads=3).bounds == referee.bounds


@seeded(8)
def test_a_search_that_is_stopped_goes_on_without_losing_a_node(seed):
    program = knapsacks(seed)
    search = BranchAndCut(program, ORDERED, referee := Plain(program))
    for referee.most_steps in (1, 3, 6, np.inf):
        search.run(2)
    assert referee.cutoff == pytest.approx(least(program))


@seeded(4)
@pytest.mark.parametrize("lie", ["kInfeasible", "kObjectiveBound", "kSolveError"])
def test_what_highs_says_of_a_node_is_not_taken_on_trust(monkeypatch, lie, seed):
    program, rng, run = knapsacks(seed), np.random.default_rng(seed), Relaxation._run

    def lying(self, cutoff, iterations):
        is_lying = rng.random() < 0.5
        status = run(self, cutoff, 0 if is_lying else iterations)
        return getattr(status, lie) if is_lying else status

    with monkeypatch.context() as patch:
        patch.setattr(Relaxation, "_run", lying)
        assert searched(program).cutoff == pytest.approx(least(program))


@seeded(8)
def test_the_relaxation_agrees_with_scipy(seed):
    program = knapsacks(seed)
    equal, most = program.rows.matrix[:SETS], program.rows[np.arange(SETS, len(program.rows))]
    expected = linprog(program.cost, most.matrix, most.upper, equal, np.ones(SETS), (0, 1))
    vertex = Relaxation(program, lambda: False).solve(program.upper)
    assert vertex.bound == pytest.approx(expected.fun if expected.success else np.inf, abs=1e-4)


def test_regions_lift_the_bound_and_stay_below_the_optimum():
    regions, gains = [OWNER <= 2, OWNER >= 2], []
    for program in map(knapsacks, range(12)):
        if (optimum := least(program)) == np.inf:
            continue
        root = Relaxation(program, lambda: False).solve(program.upper)
        parted, bounds = Decomposition(program, root, regions), []
        for _ in range(3):
            problems = [parted.subproblem(number, program) for number in (0, 1)]
            found = [
                searched(problem.program, sets=ORDERED.within(columns))
                for problem, columns in zip(problems, regions, strict=True)
            ]
            bounds.append(root.bound + sum(one.cutoff for one in found))
            bounds[-1] -= sum(problem.offset for problem in problems)
            parted.reprice(np.array([one.solution for one in found]), optimum - bounds[-1])
        assert root.bound - 1e-7 <= bounds[0] <= max(bounds) <= optimum + 1e-7
        gains.append([bounds[0] - root.bound, max(bounds) - bounds[0]])
    assert (np.max(gains, 0) > 0.01).all()


@pytest.mark.parametrize("side", [0, 1])
def test_rows_that_hold_no_live_column(side):
    zeros, upper = np.zeros(2), np.array([1.0, 0.0])
    rows = Rows.of(np.array([[0.0, 1.0]]), side, side)
    program = Program(-upper, zeros, zeros, upper, zeros == 0, rows, Rows.none(2))
    vertex = Relaxation(program, lambda: False).solve(upper)
    assert (vertex.bound, vertex.x is None) == (-1, side == 1)
