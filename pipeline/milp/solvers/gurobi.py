"""Gurobi, through gurobipy."""

from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB
from scipy import sparse

from pipeline.errors import PipelineError
from pipeline.milp.solvers.request import Outcome, Request, UnavailableError

INFEASIBLE = (GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.CUTOFF)


def solve(request: Request) -> Outcome:
    program = request.program
    remedy = f"Use solver={'scip' if program.is_quadratic else 'highs'}, or a full licence."
    try:
        environment = gp.Env(params={"OutputFlag": 0})
    except gp.GurobiError as error:
        raise UnavailableError(f"Gurobi has no valid licence ({error}).", remedy) from None
    with environment, gp.Model(env=environment) as model:
        _configure(model, request)
        try:
            return _optimise(model, request)
        except gp.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            size = f"{len(program.cost)} variables, {len(program.rows)} rows"
            raise UnavailableError(
                f"The model ({size}) is too large for this Gurobi licence.", remedy
            ) from None


def _configure(model: gp.Model, request: Request) -> None:
    settings = request.settings
    options = {
        "TimeLimit": request.seconds,
        "MIPGap": request.gap,
        "Cutoff": request.cutoff,
        "Seed": settings.seed,
        "Threads": settings.threads or 0,
    }
    if np.isfinite(request.cutoff) and not request.program.is_quadratic:
        options |= {"Heuristics": 0, "Cuts": 0}  # with a good incumbent they only cost time
    for key, value in (options | settings.options).items():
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

    def watch(_: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL:
            request.on_solution(model.cbGetSolution(x))
        in_tree = where == GRB.Callback.MIP
        bound = model.cbGet(GRB.Callback.MIP_OBJBND) if in_tree else -np.inf
        if request.on_bound(bound if abs(bound) < GRB.INFINITY else -np.inf):
            model.terminate()

    model.optimize(watch)
    nodes = int(model.NodeCount)
    if model.Status in INFEASIBLE:
        return Outcome(np.inf, nodes)
    if model.SolCount:
        request.on_solution(np.asarray(x.X))
    if model.IsMIP:
        return Outcome(model.ObjBound, nodes)
    return Outcome(model.ObjVal if model.Status == GRB.OPTIMAL else -np.inf, nodes)


def _diagonal(values: np.ndarray) -> Any:
    return sparse.csr_matrix(sparse.diags_array(values))
