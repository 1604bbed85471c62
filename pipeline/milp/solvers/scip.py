"""SCIP, through pyscipopt."""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE as Event
from pyscipopt import quicksum

from pipeline.errors import PipelineError
from pipeline.milp.program import Program, Rows
from pipeline.milp.solvers.request import NumericError, Outcome, Request, SolverError
from pipeline.settings import Solver

# For a quadratic program, whose relaxation is weak and which is solved by many cheap nodes.
QUADRATIC: dict[str, bool | float | str] = {
    # SCIP would add perspective cuts, and the model would no longer be the one that it was given.
    "nlhdlr/perspective/enabled": False,
    # Tangents of the squares: one round, at every third depth.
    "constraints/nonlinear/sepafreq": 3,
    "separating/maxrounds": 1,
    "constraints/nonlinear/propfreq": -1,
    "nlp/disable": True,
    # Depth first and upwards first, which finds good solutions itself. No strong branching.
    "nodeselection/restartdfs/stdpriority": 1_000_000,
    "nodeselection/childsel": "u",
    "branching/pscost/priority": 1_000_000,
}


def solve(request: Request, settings: Solver) -> Outcome:
    model = pyscipopt.Model()
    model.hideOutput()
    x = _load(model, request.program)
    if request.program.is_quadratic:
        _tune_for_squares(model)
    options = {
        "limits/time": min(request.seconds, model.infinity()),
        "limits/gap": request.gap,
        "randomization/randomseedshift": settings.seed,
        "misc/catchctrlc": False,
        "misc/usesymmetry": 0,  # in SCIP 10, looking for symmetry can crash the process
        # A convex program is bounded at the root, after which SCIP can branch on for ever.
        "limits/nodes": -1 if request.program.integer.any() else 1,
    }
    for key, value in (options | settings.options).items():
        try:
            model.setParam(key, value)
        except (KeyError, LookupError, TypeError, ValueError):
            raise PipelineError(
                f"SCIP has no option {key}={value}. Check solver.options."
            ) from None
    if request.is_careful:
        model.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.NUMERICS)
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    if np.isfinite(request.cutoff):
        model.setObjlimit(request.cutoff)

    def bound() -> float:
        value = model.getDualbound()
        return value if abs(value) < model.infinity() else -np.inf

    def report_solution(*_: Any) -> None:
        solution = model.getBestSol()
        request.on_solution(np.array([model.getSolVal(solution, variable) for variable in x]))

    def watch(*_: Any) -> None:
        if request.on_bound(bound()):
            model.interruptSolve()

    model.attachEventHandlerCallback(report_solution, [Event.BESTSOLFOUND], name="solution")
    model.attachEventHandlerCallback(watch, [Event.NODESOLVED, Event.LPSOLVED], name="watch")
    try:
        model.optimize()
    except Exception as error:  # pyscipopt has no class of its own for SCIP's errors
        kind = SolverError if isinstance(error, MemoryError) else NumericError
        raise kind(f"SCIP failed: {error}") from None
    if model.getStatus() == "memlimit":
        raise SolverError("SCIP failed: it reached its memory limit.")
    if model.getStatus() in ("infeasible", "inforunbd"):
        return Outcome(np.inf, model.getNTotalNodes())
    if model.getNSols():
        report_solution()
    return Outcome(bound(), model.getNTotalNodes())


def _tune_for_squares(model: pyscipopt.Model) -> None:
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParams(QUADRATIC)


def _load(model: pyscipopt.Model, program: Program) -> list[Any]:
    columns = zip(program.lower.tolist(), program.upper.tolist(), program.integer, strict=True)
    x = [model.addVar(vtype="I" if whole else "C", lb=low, ub=up) for low, up, whole in columns]
    if program.priority is not None:
        for variable, priority in zip(x, program.priority.tolist(), strict=True):
            model.chgVarBranchPriority(variable, priority)

    def add(rows: Rows, terms: list[Any]) -> None:
        columns, values = rows.matrix.indices.tolist(), rows.matrix.data.tolist()
        starts = rows.matrix.indptr.tolist()
        for row, (low, up) in enumerate(zip(rows.lower, rows.upper, strict=True)):
            total = quicksum(values[k] * terms[columns[k]] for k in range(*starts[row : row + 2]))
            sides = (side if np.isfinite(side) else None for side in (low, up))
            model.addCons(pyscipopt.ExprCons(total, *sides))

    add(program.rows, x)
    objective = quicksum(program.cost[k] * x[k] for k in np.flatnonzero(program.cost))
    if program.is_quadratic:
        squares = [variable * variable for variable in x]
        add(program.discs, squares)
        # SCIP takes only linear objectives, so each square is bounded by a variable of its own.
        for k in np.flatnonzero(program.squares):
            term = model.addVar()
            model.addCons(program.squares[k] * squares[k] <= term)
            objective += term
    model.setObjective(objective)
    return x
