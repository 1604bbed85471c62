"""From a compiled circuit to a network of buses that carries it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Ints, Mask
from pipeline.errors import PipelineError
from pipeline.network.checks import check_network, check_size, refuse
from pipeline.network.dataset import Network, make_network
from pipeline.network.graph import Graph, merged_positions
from pipeline.network.three_phase.circuit import Circuit, Probes, data_digest
from pipeline.network.three_phase.engine import HOLD_CONTROLS
from pipeline.network.three_phase.wiring import PHASES, Wiring
from pipeline.readers.opendss import audit, notes
from pipeline.readers.opendss.branches import Branch
from pipeline.readers.opendss.buses import Buses
from pipeline.readers.opendss.elements import delivery_elements, has_controls
from pipeline.readers.opendss.neutrals import Neutrals
from pipeline.readers.opendss.script import Script
from pipeline.readers.opendss.switches import Switches

WHOLE_MATRIX = 2


class NoPowerFlow(Exception):
    """The initial state does not converge to this tolerance."""


class Reading:
    """Settles the controls, holds them, and asks the engine for the rest."""

    def __init__(self, script: Script, name: str, every_line: bool, tolerance: float) -> None:
        self.script, self.name, self.notes = script, name, script.notes
        engine = script.engine
        self._settle(tolerance)
        self.has_controls = has_controls(engine)
        self.switches = switches = Switches(engine, every_line)
        self.holding = (HOLD_CONTROLS, *switches.enabling(), *switches.opening())

        # Impedances are read with everything closed, as an open terminal hides them.
        engine.run(*self.holding, *switches.closing())
        engine.dss.YMatrix.BuildYMatrixD(WHOLE_MATRIX, True)
        self.elements, self.current_count = delivery_elements(engine)
        engine.run(*(one for name in switches.open_in_file for one in switches.as_in_file(name)))
        refuse(audit.of_elements(engine, self.elements))
        if not (solution := engine.solve()):
            raise NoPowerFlow
        self.volts, self.buses = solution.volts, Buses(engine)
        check_size(len(self.buses.names), "buses")

        branches = [
            branch
            for element in self.elements
            for branch in Branch.all_of(element, switches.is_open(element))
        ]
        if not branches:
            raise PipelineError("The circuit has no line or transformer between two buses.")
        ends = np.stack([self.buses.names.get_indexer(branch.buses) for branch in branches], 1)
        self.rank, nominal_kv = self.buses.outwards(branches, ends)
        self.neutrals = Neutrals(self.buses, self.elements, _conductors(branches))
        self.meters = self.neutrals.meters()
        found_kv = abs(self.meters @ self.volts).reshape(self.buses.node.shape).max(0) / 1000
        self.base_kv = self.buses.bases(found_kv, nominal_kv)
        closed = np.array([branch.is_closed for branch in branches])
        switchable = np.array([self._is_switch(branch) for branch in branches])
        self.kept = _in_service(np.asarray(self.buses.is_source.any(0)), ends, closed, switchable)
        is_kept = self.kept[ends].all(0)
        self.branches = list(compress(branches, is_kept))
        self.closed, self.switchable = closed[is_kept], switchable[is_kept]
        self.ends = ends[:, is_kept]

    def network(self) -> Network:
        buses, kept, branches = self.buses, self.kept, self.branches
        links = self._links()
        impedances = [branch.impedance(own) for branch, own in zip(branches, links, strict=True)]
        wiring = self._wiring(links, impedances)
        is_fed = np.zeros_like(buses.is_source)
        is_fed[:, kept] = wiring.needs_supply
        refuse(audit.of_supply(buses, self.volts, self.base_kv, is_fed, self.neutrals.on_line))
        had_supply = np.asarray(is_fed.any(0))
        load, generation = (kva[kept] for kva in (buses.load_kva * had_supply, buses.gen_kva))
        nodes = {
            "node": buses.names[kept],
            "is_source": wiring.is_source.any(0),
            "base_kv": np.sqrt(3) * self.base_kv[kept],
            "p_kw": load.real,
            "q_kvar": load.imag,
            "gen_kw": generation.real,
            "gen_kvar": generation.imag,
            "x": buses.place[0, kept],
            "y": buses.place[1, kept],
        }
        to_kv, at_kv = self.base_kv[self.ends[1]], self.base_kv[self._receiving()]
        ohms = np.array([_balanced(matrix) for matrix in impedances]) * (to_kv / at_kv) ** 2
        amperes = np.array([branch.element.amperes for branch in branches])
        transforms = np.array([branch.is_transformer for branch in branches])
        is_marked = [branch.element.name in self.switches.marked for branch in branches]
        columns = {
            "branch": [branch.id for branch in branches],
            "from_node": buses.names[self.ends[0]],
            "to_node": buses.names[self.ends[1]],
            "r_ohm": np.maximum(ohms.real, 0),
            "x_ohm": ohms.imag,
            "closed": self.closed,
            "switchable": self.switchable,
            "max_a": np.where(transforms, np.nan, amperes),
            "from_max_a": amperes,
            "element": np.select([transforms, is_marked], ["transformer", "switch"], "line"),
            "branch_name": [branch.element.name for branch in branches],
        }
        network = make_network(self.name, nodes, columns)
        check_network(network)
        circuit = Circuit(
            settling=tuple(self.script.commands),
            holding=self.holding,
            closed=self.closed,
            gear=[self.switches.gear(b.element, b.terminals, b.is_closed) for b in branches],
            node_names=self.script.engine.node_names(),
            wiring=wiring,
            probes=self._probes(links),
            has_controls=self.has_controls,
            data_digest=data_digest(network),
            engine=self.script.engine,
        )
        remarks = [
            *self.notes,
            *notes.on_switches(self.switches, branches),
            *notes.on_supply(buses, is_fed),
            *notes.on_voltages(buses, self.neutrals, self.base_kv, had_supply),
        ]
        return network.assign(circuit=((), np.array(circuit))).assign_attrs(notes=remarks)

    def _settle(self, tolerance: float) -> None:
        script, engine = self.script, self.script.engine
        if not engine.dss.NumCircuits:
            raise PipelineError("It defines no circuit. Give the master file, with `New Circuit`.")
        refuse(audit.of_circuit(engine))
        for command in script.settling(tolerance):
            script.run(command)
        if engine.controls_hunt:
            self.notes.append("The controls do not settle at the start, and are held as they stop.")
        elif not engine.circuit.Solution.Converged:
            raise NoPowerFlow

    def _is_switch(self, branch: Branch) -> bool:
        return branch.element.name in self.switches.names and not branch.is_partly_open

    def _receiving(self) -> Ints:
        """The bus at the second end of each branch's conductors."""
        return np.where(self._is_reversed(), *self.ends)

    def _is_reversed(self) -> Mask:
        """The transformers whose first winding is the one farther from the sources."""
        is_farther = np.greater(*self.rank[self.ends])
        return is_farther & [branch.is_transformer for branch in self.branches]

    def _links(self) -> list[Ints]:
        """Windings between two phases share theirs in a bank, where each needs just one link."""
        links = list(map(Branch.links, self.branches, self._is_reversed().tolist()))
        linked: set[tuple[frozenset[str], int]] = set()
        for at in np.argsort([branch.spans_phases for branch in self.branches], kind="stable"):
            branch = self.branches[at]
            nodes = branch.element.nodes.ravel()[links[at][1]].tolist()
            keys = [(frozenset(branch.buses), node) for node in nodes]
            if branch.spans_phases:
                links[at] = links[at][:, [key not in linked for key in keys]]
            if branch.is_closed:
                linked.update(keys)
        return links

    def _wiring(self, links: Sequence[Ints], impedances: Sequence[Complexes]) -> Wiring:
        buses, kept = self.buses, self.kept
        nodes = np.hstack(
            [b.element.nodes.ravel()[own] for b, own in zip(self.branches, links, strict=True)]
        )
        points = (buses.number[nodes] - 1) * kept.sum() + (kept.cumsum() - 1)[buses.of_node[nodes]]
        branch = np.repeat(np.arange(len(links)), [own.shape[1] for own in links])
        resistance = sparse.block_diag([(z + z.T).real / 2 for z in impedances if z.size], "csr")
        is_source = buses.is_source[:, kept]
        bare = Wiring(is_source, is_source, branch, points, sparse.csr_array(resistance))
        return Wiring(is_source, bare.fed(self.closed), branch, points, bare.resistance)

    def _probes(self, links: Sequence[Ints]) -> Probes:
        node, owner = np.zeros(self.current_count, dtype=int), np.full(self.current_count, -1)
        for at, branch in reversed(list(enumerate(self.branches))):
            node[branch.element.currents], owner[branch.element.currents] = branch.element.nodes, at
        pairs = zip(self.branches, links, strict=True)
        return Probes(
            node=self.buses.node[:, self.kept],
            meters=self.meters[np.tile(self.kept, len(PHASES))],
            base_volts=1000 * self.base_kv[self.kept],
            at_ends=np.stack([branch.currents() for branch in self.branches], axis=-1),
            of_conductor=np.hstack([b.element.currents.ravel()[own[1]] for b, own in pairs]),
            current_node=node,
            current_branch=owner,
        )


def _in_service(is_source: Mask, ends: Ints, closed: Mask, switchable: Mask) -> Mask:
    """The buses with supply, and the dead ones through which supply could pass to them."""
    graph = Graph.merging(is_source, ends)
    is_fed = graph.fed(closed)
    area = graph.components((closed | switchable) & ~is_fed[graph.ends].any(0))
    borders = graph.ends[:, switchable & (is_fed[graph.ends].sum(0) == 1)]
    ways_in = np.bincount(area[borders[~is_fed[borders]]], minlength=graph.size)
    return (is_fed | (ways_in[area] > 1))[merged_positions(is_source)]


def _conductors(branches: Sequence[Branch]) -> Ints:
    """The pairs of the engine's nodes that something other than a winding can join."""
    pairs = [b.element.nodes.ravel()[b.links(False)] for b in branches if not b.is_transformer]
    return np.hstack([np.zeros((2, 0), dtype=int), *pairs])


def _balanced(impedance: Complexes) -> complex:
    """The positive-sequence impedance of three phases; of fewer, the mean self impedance."""
    size, own = len(impedance), np.trace(impedance)
    return own / 3 - (impedance.sum() - own) / 6 if size == 3 else own / max(size, 1)
