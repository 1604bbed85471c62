"""The state at which the model is exact. Its voltages and demands are held in all others."""

from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Mask
from pipeline.models.three_phase.strands import incidence
from pipeline.network.three_phase.engine import Solution
from pipeline.network.three_phase.grid import TURN, PhaseFlow, PhaseGrid
from pipeline.network.tree import Tree


class Centre(NamedTuple):
    """Flows are complex powers, in per unit, at the second end of each conductor."""

    demand: Complexes  # of each point of the graph: all that it does not pass on
    weights: sparse.csr_array  # the series loss in kW is flowᴴ · weights · flow

    @classmethod
    def of(cls, tree: Tree, is_frozen: Mask) -> "Centre":
        """A point that is dark in this state is taken as it is in the file."""
        grid, flow = cast(PhaseGrid, tree.grid), cast(PhaseFlow | None, tree.flow)
        circuit, wiring = grid.circuit, grid.circuit.wiring
        volts = TURN.conj()[:, None] * circuit.probes.base_volts
        demand = np.zeros(wiring.graph.size, dtype=complex)
        known: list[tuple[Solution | None, Mask]] = [(circuit.initial, wiring.needs_supply)]
        for solution, is_live in known + ([(flow.solution, flow.is_live)] if flow else []):
            if solution:
                found = solution.volts[circuit.probes.node]
                received = -solution.amperes[circuit.probes.of_conductor].conj()
                flows = found.ravel()[wiring.ends[1]] * received / (1000 * grid.base_kva)
                points = wiring.place[is_live]
                demand[points] = (incidence(wiring.graph) @ (flows * ~is_frozen))[points]
                volts = np.where(is_live & (abs(found) > 0.1 * abs(volts)), found, volts)
        to_amperes = sparse.diags_array(1000 * grid.base_kva / volts.ravel()[wiring.ends[1]])
        return cls(
            demand, sparse.csr_array(to_amperes.conj() @ wiring.resistance @ to_amperes / 1000)
        )

    def loss_kw(self, flows: Complexes) -> float:
        return float((flows.conj() @ (self.weights @ flows)).real)
