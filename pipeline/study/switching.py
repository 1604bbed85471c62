"""The switching plan: an order of operations from the initial state to the answer.

Of many load levels the search sees only the hardest, and the order that it finds is checked on all.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, Mask
from pipeline.errors import PipelineError
from pipeline.network.dataset import optional
from pipeline.network.grid import Grid
from pipeline.study.checked import FEW_LEVELS, check
from pipeline.study.planner import Figures, Planner, Step, figures
from pipeline.study.result import Result, grid_of
from pipeline.study.three_phase.planner import PhasePlanner

COLUMNS = (
    "step",
    "action",
    "branch",
    "loss_kw",
    "min_voltage_pu",
    "max_loading",
    "violations",
    "briefly_unsupplied",
    "switch",
)
HARDEST = 4  # levels, for each limit in a state
SEARCHES = 3  # each with the levels at which the last one's order broke a limit


def switching_plan(result: Result) -> pd.DataFrame:
    """One row an operation, with the AC power flow of the state after it.

    `violations` names what is wrong at that step: `v_min`, `v_max`, `max_loading`, `phase_shift`
    or `no_power_flow`. For `phase_shift`, `briefly_unsupplied` names the nodes that are cut off
    until the next step. `attrs["cut_short"]` is true where the effort bound ended the search.
    """
    if "closed" not in result:
        raise PipelineError("This result holds no configuration to switch to. Check its status.")
    grid, is_real = grid_of(result), ~optional(result, "is_internal")
    if len(grid.weights) > FEW_LEVELS:
        planner, steps = _over_many_levels(result, grid, is_real)
    else:
        planner = (PhasePlanner if "circuit" in result else Planner)(
            grid, result.closed.values, is_real
        )
        steps = planner.steps()
    ids = result.branch.values[planner.switches]
    rows = [
        (
            number,
            "close" if state[switch] else "open",
            str(ids[switch]),
            check.loss_kw,
            check.min_voltage_pu,
            check.max_loading,
            " ".join(check.violations),
            ", ".join(result.node.values[list(check.cut_off)]),
            switch_name(result, planner.switches[switch], closes=state[switch]),
        )
        for number, (switch, state, check) in enumerate(steps, 1)
    ]
    plan = pd.DataFrame(rows, columns=COLUMNS)
    plan.attrs["cut_short"] = planner.cut_short
    return plan


def switch_name(result: Result, branch: int, closes: bool) -> str:
    """What to operate, in the names of the user's file."""
    if physical := optional(result, "closes_at" if closes else "opens_at")[branch]:
        return str(physical)
    ids = [result[end].values[branch] for end in ("from_node", "to_node")]
    names = optional(result, "node_name")[result.indexes["node"].get_indexer(ids)]
    tail, head = (name or node for name, node in zip(names, ids, strict=True))
    name = optional(result, "branch_name")[branch] or result.branch.values[branch]
    return f"{name} between {tail} and {head}"


def _over_many_levels(result: Result, grid: Grid, is_real: Mask) -> tuple[Planner, list[Step]]:
    """An order found on the hardest levels, with each step's figures from all of them."""
    levels = np.empty(0, dtype=int)
    for prefix in ("initial_", ""):
        if prefix + "voltage_pu" in result:
            own = (result[prefix + name].values for name in ("voltage_pu", "loading"))
            levels = np.union1d(levels, _hardest(grid, *own))
    known: dict[bytes, tuple[Figures, Ints]] = {}
    if not result.violations:  # the last step's state has been checked
        last = result.loss_kw, result.min_voltage_pu, result.max_loading or np.nan, ()
        known[result.closed.values.tobytes()] = last, levels

    def on_all_levels(closed: Mask) -> tuple[Figures, Ints]:
        if (key := closed.tobytes()) not in known:
            known[key] = (np.nan, np.nan, np.nan, ("no_power_flow",)), levels
            if flow := check(grid, closed):
                voltage = np.where(flow.fed, flow.magnitude, np.nan)
                known[key] = figures(flow, is_real), _hardest(grid, voltage, flow.loading)
        return known[key]

    for _ in range(SEARCHES):
        planner = Planner(grid.at(levels), result.closed.values, is_real)
        steps, missed = [], []
        for step in planner.steps():
            (loss, voltage, loading, broken), hardest = on_all_levels(planner.closed(step.state))
            if set(broken) - set(step.check.violations):
                missed.append(hardest)
            broken = ("phase_shift",) * ("phase_shift" in step.check.violations) + broken
            whole = replace(
                step.check,
                loss_kw=loss,
                min_voltage_pu=voltage,
                max_loading=loading,
                violations=broken,
            )
            steps.append(step._replace(check=whole))
        if not missed:
            break
        levels = np.union1d(levels, np.concatenate(missed))
    planner.cut_short |= bool(missed)
    return planner, steps


def _hardest(grid: Grid, voltage: Floats, loading: Floats) -> Ints:
    """For each limit, the worst levels of the nodes or branches that come nearest to it."""
    levels = []
    for over in (grid.v_min - voltage, voltage - grid.v_max, loading - grid.max_loading):
        nearest = np.argsort(-over.max(0))  # NaN, for no supply or no rating, comes last
        levels.append(pd.unique(over.argmax(0)[nearest])[:HARDEST])
    return np.concatenate(levels)
