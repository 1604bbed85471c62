"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np

from pipeline.errors import PipelineError
from pipeline.program import Program, Rows
from pipeline.solve.backends.request import Outcome, Request, UnavailableError

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible, Status.kObjectiveBound)
STOPPED = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)

# Search trees are small here, so what counts is the work at the root and at each node.
TUNING = {
    "mip_pscost_minreliable": 2,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
}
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
    add_rows(highs, program.rows)
    return highs


def add_rows(highs: highspy.Highs, rows: Rows) -> None:
    matrix = rows.matrix
    starts = matrix.indptr[:-1]
    status = highs.addRows(
        len(rows), rows.lower, rows.upper, matrix.nnz, starts, matrix.indices, matrix.data
    )
    if status == highspy.HighsStatus.kError:
        raise PipelineError("HiGHS refused the model's coefficients. Check the network's units.")


def solve(request: Request) -> Outcome:
    program, settings = request.program, request.settings
    if program.is_quadratic:
        raise UnavailableError("HiGHS cannot solve a quadratic model.", "Use solver=scip.")
    options = TUNING | (NO_HEURISTICS if np.isfinite(request.cutoff) else {})
    options |= {
        "time_limit": request.seconds,
        "mip_rel_gap": request.gap,
        "objective_bound": request.cutoff,
        "random_seed": settings.seed,
        "threads": settings.threads or 0,
    }
    # HiGHS keeps one pool of threads a process, and refuses a run that asks for another size.
    highspy.Highs.resetGlobalScheduler(True)
    highs = load(program, options | settings.options)
    integers = np.flatnonzero(program.integer)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))

    def watch(event: Any) -> None:
        event.data_in.user_interrupt = request.on_bound(event.data_out.mip_dual_bound)

    highs.cbMipInterrupt.subscribe(watch)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: request.on_solution(np.array(event.data_out.mip_solution))
    )
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    nodes = max(info.mip_node_count, 0)
    if status in INFEASIBLE:
        return Outcome(np.inf, nodes)
    if status == Status.kOptimal:
        # Presolve can finish alone, without a call back.
        request.on_solution(np.array(highs.getSolution().col_value))
        return Outcome(info.mip_dual_bound if len(integers) else highs.getObjectiveValue(), nodes)
    return Outcome(info.mip_dual_bound if status in STOPPED and len(integers) else -np.inf, nodes)
