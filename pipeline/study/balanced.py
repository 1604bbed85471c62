"""The setup of a study on a balanced network."""

from pipeline.errors import PipelineError
from pipeline.network.checks import check_structure, listing
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.readers.scenarios import with_scenarios
from pipeline.study import options
from pipeline.study.locks import lock
from pipeline.study.outage import take_out
from pipeline.study.reach import within_reach
from pipeline.study.setup import Asked, Setup
from pipeline.study.substations import check_kept_loops, keeping, kept_branches


def set_up(network: Network, asked: Asked) -> Setup:
    model, substations = asked.model, asked.substations
    model_type, keeps = options.model_of(model), options.keeps_substations(substations)
    intact = lock(network, asked.locked)
    check_structure(intact, keeps)
    if asked.scenarios is not None:
        series = asked.scenario_minutes, asked.scenario_unit
        intact = with_scenarios(intact, asked.scenarios, *series)
    kept = kept_branches(intact) & keeps
    if model != "distflow" and Grid.of(keeping(intact, kept)).meshed.any():
        note = f"model={model} takes no kept loop, so this run has substations=free."
        intact = intact.assign_attrs(notes=[*intact.attrs.get("notes", []), note])
        substations, kept = "free", kept & False
    network, out = take_out(intact, asked.outage)
    intact, network = keeping(intact, kept), keeping(network, kept)

    grid = within_reach(Grid.of(network))
    check_kept_loops(network, grid)
    if model != "distflow":
        _check_plain(model, network, grid, out)
    what_ran = {
        "model": model,
        "load_model": asked.loads.name,
        "outage": out,
        "substations": substations,
    }
    return Setup(intact, network, what_ran, model_type)


def _check_plain(model: str, network: Network, grid: Grid, out: list[str]) -> None:
    """The paper's models are for one load level on a tree."""
    if out or "hours" in network:
        raise PipelineError(f"model={model} takes no outage and no scenarios. Use model=distflow.")
    nodes, branches = network.node.values, network.branch.values
    for what, ids in (
        ("generator that holds its voltage, as at node", nodes[grid.holds_voltage]),
        ("negative resistance, as in branch", branches[grid.impedance.real < 0]),
        ("loop that no switch opens, as of the branches", branches[grid.meshed]),
    ):
        if len(ids):
            raise PipelineError(
                f"model={model} takes no {what} {listing(ids)}. Use model=distflow."
            )
