"""`limits.widen`: an answer for a grid that no switching brings within its limits."""

from pipeline.network.dataset import Network, optional
from pipeline.network.grid import Grid
from pipeline.solve.standing import Standing
from pipeline.study.checked import check
from pipeline.study.result import violations

# Each limit's variable, and how far beyond the least bad state's value it goes.
MARGINS = {
    "v_min": ("v_min_pu", -0.003),
    "v_max": ("v_max_pu", 0.003),
    "max_loading": ("loading_limit", 0.01),
}
UNPROVED = "Limits were widened as no state within them was found. One may still exist."


def widened(network: Network, grid: Grid, search: Standing) -> Network:
    """With limits that the least bad state keeps. `attrs["widened_limits"]` lists the changes."""
    flow = search.leader and check(grid, search.leader.closed)
    if not (flow and (changes := violations(network, flow))):
        return network
    network = network.assign(loading_limit=("branch", optional(network, "loading_limit")))
    columns = {key: network[key].astype(float) for key, _ in MARGINS.values()}
    for change in changes:
        key, margin = MARGINS[change["limit"]]
        change["widened_to"] = change["value"] + margin
        columns[key].loc[change.get("node") or change["branch"]] = change["widened_to"]
    notes = network.attrs.get("notes", []) + [UNPROVED] * (not search.is_proved)
    return network.assign(columns).assign_attrs(widened_limits=changes, notes=notes)
