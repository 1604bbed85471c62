"""Licences, and solvers that fail or are interrupted."""

import os
import signal
import threading

import gurobipy
import highspy
import pyscipopt
import pytest

from pipeline import PipelineError, read_network, reconfigure
from pipeline.milp.solvers import gurobi
from pipeline.tracking.record import Record

with gurobi.start() as environment:
    bundled_licence = pytest.mark.skipif(
        not gurobi.is_size_limited(environment), reason="this machine has a full Gurobi licence"
    )


@pytest.fixture
def own_licence(monkeypatch):
    monkeypatch.setattr(gurobi, "is_size_limited", lambda _: False)


def fail_gurobi(monkeypatch, errno, after=0):
    optimise, calls = gurobi._optimise, []

    def failing(*arguments):
        calls.append(1)
        if len(calls) > after:
            raise gurobipy.GurobiError(errno, "it broke")
        return optimise(*arguments)

    monkeypatch.setattr(gurobi, "_optimise", failing)


@bundled_licence
@pytest.mark.parametrize(("model", "solver"), [("distflow", "highs"), ("miqcp", "scip")])
def test_auto_leaves_the_bundled_licence_alone(model, solver):
    result = reconfigure(read_network(9), model=model)
    assert (result.solver, result.status, result.notes) == (solver, "optimal", [])


@bundled_licence
def test_the_bundled_licence_works_on_demand_and_is_named():
    result = reconfigure(read_network(9), solver="gurobi")
    assert (result.solver, result.status) == ("gurobi", "optimal")
    assert "evaluation only" in result.notes[-1]
    with pytest.raises(PipelineError, match=r"too large for this Gurobi licence\. Use solver=scip"):
        reconfigure(read_network(70), model="miqcp", solver="gurobi")


def test_auto_takes_a_licence_of_the_users_own_once(own_licence, monkeypatch):
    start, started = gurobi.start, []
    monkeypatch.setattr(gurobi, "start", lambda: started.append(1) or start())
    result = reconfigure(read_network(9), model="miqcp")
    assert (result.solver, result.status, result.notes, started) == ("gurobi", "optimal", [], [1])


def test_auto_goes_on_without_a_licence_that_is_lost(own_licence, monkeypatch):
    fail_gurobi(monkeypatch, gurobipy.GRB.Error.NO_LICENSE)
    result = reconfigure(read_network(33), solver={"options": {"MIPFocus": 1}})
    assert (result.solver, result.status) == ("highs", "optimal")
    assert "took highs. Gurobi failed: it broke" in result.notes[-1]


def assert_keeps_the_answer(solver, cause):
    result = reconfigure(read_network(33), solver=solver, enumerate_states=False)
    assert (result.status, round(result.loss_kw, 2)) == ("feasible", 139.55)
    assert cause in result.solver_failure
    assert not Record({}, "", "", result=result.attrs).is_finished


@pytest.mark.parametrize(
    ("error", "cause"), [("OUT_OF_MEMORY", "it broke"), ("SIZE_LIMIT_EXCEEDED", "too large")]
)
def test_gurobi_failing_midway_costs_no_answer(monkeypatch, error, cause):
    fail_gurobi(monkeypatch, getattr(gurobipy.GRB.Error, error), after=1)
    assert_keeps_the_answer("gurobi", cause)


@pytest.mark.parametrize(
    ("branching", "fails"),
    [
        ("auto", lambda _: True),
        ("auto", lambda _: threading.current_thread() is not threading.main_thread()),
        ("solver", lambda highs: len(highs.getLp().integrality_)),
    ],
    ids=["root", "our search", "its search"],
)
def test_highs_out_of_memory_costs_no_answer(monkeypatch, branching, fails):
    run = highspy.Highs.run

    def failing(highs):
        if fails(highs):
            raise MemoryError("std::bad_alloc")
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", failing)
    assert_keeps_the_answer({"name": "highs", "branching": branching}, "emory")


def test_scip_failing_costs_no_answer(monkeypatch):
    class Failing(pyscipopt.Model):
        def optimize(self):
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    assert_keeps_the_answer("scip", "error in LP solver")


def test_ctrl_c_inside_gurobi_counts_as_an_interrupt():
    pending = [signal.SIGINT]

    def press(progress):
        """The first answer of the printed model comes from within the solver."""
        if progress.objective_kw is not None and pending:
            os.kill(os.getpid(), pending.pop())

    result = reconfigure(read_network(14), model="miqcp", solver="gurobi", on_progress=press)
    assert (result.status, result.interrupted) == ("feasible", True)
