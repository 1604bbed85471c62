"""The setup of a study on an OpenDSS model. What the engine would not see is refused."""

from collections.abc import Iterator

import numpy as np

from pipeline.errors import PipelineError
from pipeline.models.three_phase.loss import ThreePhaseLoss
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.network.checks import check_structure, listing
from pipeline.network.dataset import OWN_SHARES, Network
from pipeline.network.three_phase.circuit import Circuit, data_digest
from pipeline.settings import LoadModel
from pipeline.solve.three_phase.search import PhaseSearch
from pipeline.study import options
from pipeline.study.locks import Ids, lock
from pipeline.study.outage import take_out
from pipeline.study.setup import Asked, Setup
from pipeline.study.three_phase.result import EngineAnswer, by_phase

UNSEEN = {"hours", "holds_voltage", *OWN_SHARES}  # variables that the engine knows nothing of


def set_up(network: Network, asked: Asked) -> Setup:
    circuit: Circuit = network["circuit"].item()
    if refusals := list(_refusals(network, circuit, asked)):
        raise PipelineError(" ".join(refusals))
    intact = lock(network, _ids(asked.locked))
    check_structure(intact, may_keep_loops=True)
    network, out = take_out(intact, _ids(asked.outage))
    _check_whole_buses(network, circuit, out)
    intact, network = (_with_kept(one, circuit, asked.substations) for one in (intact, network))
    what_ran = {
        "model": "three_phase",
        "load_model": "opendss",
        "outage": out,
        "substations": asked.substations,
    }
    kinds = PhaseProblem, PhaseSearch, EngineAnswer
    return Setup(intact, network, what_ran, ThreePhaseLoss, *kinds, finish=by_phase)


def _refusals(network: Network, circuit: Circuit, asked: Asked) -> Iterator[str]:
    options.model_of(asked.model)
    if asked.model != "distflow":
        yield f"model={asked.model} is for balanced networks. Remove it for an OpenDSS model."
    if asked.loads != LoadModel():
        yield (
            f"load_model={asked.loads.name} does not apply to an OpenDSS model. "
            "Set `model` on its loads instead."
        )
    if asked.scenarios is not None:
        yield (
            "scenarios is not supported for an OpenDSS model, which is solved as one snapshot. "
            "Choose its load with `Set LoadMult`."
        )
    if data_digest(network) != circuit.data_digest or UNSEEN.intersection(network.data_vars):
        yield (
            "The network's data was changed after reading, which the OpenDSS engine would not "
            "see. Change the script, and read it again."
        )


def _ids(ids: Ids) -> list[str]:
    """OpenDSS's names are in any case, and a line's may have its class."""
    names = [ids] if isinstance(ids, str | int | np.integer) else ids
    return [str(name).lower().removeprefix("line.") for name in names]


def _check_whole_buses(network: Network, circuit: Circuit, out: list[str]) -> None:
    is_live = circuit.wiring.fed(network.closed.values)
    is_partial = (circuit.wiring.needs_supply & ~is_live).any(0) & is_live.any(0)
    if out and is_partial.any():
        raise PipelineError(
            f"outage={listing(out)} takes only some phases from bus "
            f"{listing(network.node.values[is_partial])}, which is not supported. "
            "Name the elements on the other phases too."
        )


def _with_kept(network: Network, circuit: Circuit, substations: str) -> Network:
    """Only the file says what is a switch. `substations` decides on loops of phases without one."""
    wiring, fixed = circuit.wiring, (network.closed & ~network.switchable).values
    on_loop = wiring.branch[wiring.graph.on_loops(fixed[wiring.branch])]
    kept = np.isin(np.arange(len(fixed)), on_loop)
    if not options.keeps_substations(substations) and kept.any():
        raise PipelineError(
            f"The branches {listing(network.branch.values[kept])} are closed and not switchable, "
            "and form a loop. Open one, give it a switch, or use substations=keep."
        )
    return network.assign(kept=("branch", kept))
