"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import PipelineError
from pipeline.milp.program import Program
from pipeline.milp.solvers.escape import with_escape
from pipeline.milp.solvers.request import NumericError, Outcome, Request, SolverError
from pipeline.milp.solvers.watcher import run_watched
from pipeline.settings import Solver

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
STOPPED = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
UNSOUND = (Status.kSolveError, Status.kPresolveError, Status.kPostsolveError)

# Search trees are small here, so what counts is the work at the root and at each node.
TUNING = {
    "mip_pscost_minreliable": 2,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    # Not for speed: in HiGHS 1.16, dual-fixing probing cuts off feasible states of these models.
    "presolve_rule_off": 1 << 20,
}
CAREFUL = {"presolve": "off"}  # a tighter feasibility tolerance brings false proofs of its own
# Beyond this, as with many scenarios, strong branching costs more than the nodes that it saves.
COLUMNS_PER_BINARY = 40
# With an incumbent from branch exchange, HiGHS's own heuristics only cost time.
NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def load(program: Program, options: dict[str, Any]) -> highspy.Highs:
    """The program's linear relaxation."""
    highs = highspy.Highs()
    for key, value in ({"output_flag": False} | options).items():
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise PipelineError(f"HiGHS has no option {key}={value}. Check solver.options.")
    columns = np.arange(len(program.cost))
    highs.addVars(len(columns), program.lower, program.upper)
    highs.changeColsCost(len(columns), columns, program.cost)
    rows, matrix = program.rows, program.rows.matrix
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    check(highs.addRows(len(rows), rows.lower, rows.upper, *entries))
    return highs


def check(status: highspy.HighsStatus) -> None:
    """Of adding rows."""
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model's coefficients. Check the network's units.")


def solve(request: Request, settings: Solver) -> Outcome:
    program = request.program
    options = TUNING | {
        "time_limit": request.seconds,
        "mip_rel_gap": request.gap,
        "random_seed": settings.seed,
        "threads": settings.threads or 0,
    }
    columns, start = len(program.cost), None
    if columns > COLUMNS_PER_BINARY * program.integer.sum():
        options["mip_pscost_minreliable"] = 0
    if np.isfinite(request.cutoff):
        program, start = with_escape(program, request.cutoff)
        options |= NO_HEURISTICS | {"mip_rel_gap": 0.0}  # the cutoff holds the gap
    highs = load(program, options | settings.options | (CAREFUL if request.is_careful else {}))
    integers = np.flatnonzero(program.integer)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start)), start)

    def report(solution: ArrayLike) -> bool:
        x, escape = np.split(np.array(solution), [columns])
        if is_real := escape.sum() < 0.5:
            request.on_solution(x)
        return bool(is_real)

    searched = float(highs.getOptionValue("objective_bound")[1])  # a user's own cutoff
    if not run_watched(highs, report, lambda bound: request.on_bound(min(bound, searched))):
        return Outcome(-np.inf, 0)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == Status.kMemoryLimit:
        raise SolverError("HiGHS failed: it reached its memory limit.")
    if status in UNSOUND:
        raise NumericError(f"HiGHS failed: {highs.modelStatusToString(status)}.")
    bound = info.mip_dual_bound if len(integers) else info.objective_function_value
    if status in INFEASIBLE and start is None:
        bound = np.inf
    elif status == Status.kOptimal:
        # Presolve can finish alone, without a call back.
        if not report(highs.getSolution().col_value) and bound >= request.cutoff - 1e-6:
            bound = np.inf
    elif status not in STOPPED or not len(integers):
        bound = -np.inf
    return Outcome(min(bound, searched), max(info.mip_node_count, 0))
