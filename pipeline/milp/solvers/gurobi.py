"""Gurobi, through gurobipy."""

import signal
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB
from scipy import sparse

from pipeline.errors import PipelineError
from pipeline.milp.solvers.request import NumericError, Outcome, Request, SolverError
from pipeline.settings import Solver

INFEASIBLE = (GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.CUTOFF)
UNSOUND = (GRB.NUMERIC, GRB.SUBOPTIMAL, GRB.UNBOUNDED)
CAREFUL = {"Presolve": 0, "NumericFocus": 3}
BUNDLED_VARIABLES = 2000


def start() -> gp.Env:
    """An environment holds a licence's token, so a run takes one and keeps it."""
    try:
        return gp.Env(params={"OutputFlag": 0})
    except gp.GurobiError as error:
        raise SolverError(f"Gurobi has no valid licence ({error}).") from None


def is_size_limited(environment: gp.Env) -> bool:
    """No attribute tells the bundled licence from a user's own, but an empty model does."""
    try:
        with gp.Model(env=environment) as model:
            model.addMVar(BUNDLED_VARIABLES + 1)
            model.optimize()
    except gp.GurobiError as error:
        if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(f"Gurobi failed: {error}.") from None
        return True
    return False


def solve(environment: gp.Env, request: Request, settings: Solver) -> Outcome:
    try:
        with gp.Model(env=environment) as model:
            _configure(model, request, settings)
            return _optimise(model, request)
    except gp.GurobiError as error:
        if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(f"Gurobi failed: {error}.") from None
        size = f"{len(request.program.cost)} variables, {len(request.program.rows)} rows"
        raise SolverError(f"The model ({size}) is too large for this Gurobi licence.") from None


def _configure(model: gp.Model, request: Request, settings: Solver) -> None:
    options = {
        "TimeLimit": request.seconds,
        "MIPGap": request.gap,
        "Cutoff": request.cutoff,
        "Seed": settings.seed,
        "Threads": settings.threads or 0,
    }
    if np.isfinite(request.cutoff) and not request.program.is_quadratic:
        options |= {"Heuristics": 0, "Cuts": 0}  # with a good incumbent they only cost time
    options |= settings.options | (CAREFUL if request.is_careful else {})
    for key, value in options.items():
        try:
            model.setParam(key, value)
        except (gp.GurobiError, TypeError, ValueError):
            raise PipelineError(
                f"Gurobi has no option {key}={value}. Check solver.options."
            ) from None


def _optimise(model: gp.Model, request: Request) -> Outcome:
    program, rows = request.program, request.program.rows
    kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(kinds), program.lower, program.upper, vtype=kinds)
    equal = rows.lower == rows.upper
    for sense, side, chosen in (
        ("=", rows.lower, equal),
        (">", rows.lower, ~equal & np.isfinite(rows.lower)),
        ("<", rows.upper, ~equal & np.isfinite(rows.upper)),
    ):
        model.addMConstr(rows.matrix[chosen], x, sense, side[chosen])
    for weights, limit in zip(program.discs.matrix, program.discs.upper, strict=True):
        model.addMQConstr(_diagonal(weights.toarray()), None, "<", limit)
    model.setMObjective(_diagonal(program.squares), program.cost, 0.0)

    # Gurobi does not look beyond a user's own cutoff.
    searched = model.Params.Cutoff if model.Params.Cutoff < request.cutoff else np.inf
    was_stopped = False

    def watch(_: Any, where: int) -> None:
        nonlocal was_stopped
        if where == GRB.Callback.MIPSOL:
            request.on_solution(model.cbGetSolution(x))
        in_tree = where == GRB.Callback.MIP
        bound = model.cbGet(GRB.Callback.MIP_OBJBND) if in_tree else -np.inf
        if request.on_bound(min(bound, searched) if abs(bound) < GRB.INFINITY else -np.inf):
            was_stopped = True
            model.terminate()

    model.optimize(watch)
    if model.Status == GRB.INTERRUPTED and not was_stopped:
        signal.raise_signal(signal.SIGINT)  # Gurobi takes Ctrl-C for itself while it runs
    nodes = int(model.NodeCount)
    if model.Status in INFEASIBLE:
        return Outcome(searched, nodes)
    if model.SolCount:
        request.on_solution(np.asarray(x.X))
    if model.Status == GRB.MEM_LIMIT:
        raise SolverError("Gurobi failed: it reached its memory limit.")
    if model.Status in UNSOUND:
        raise NumericError("Gurobi ran into numerical trouble. Its bounds are not believed.")
    if model.IsMIP:
        return Outcome(min(model.ObjBound, searched), nodes)
    return Outcome(model.ObjVal if model.Status == GRB.OPTIMAL else -np.inf, nodes)


def _diagonal(values: np.ndarray) -> Any:
    return sparse.csr_matrix(sparse.diags_array(values))
