"""The buses of a compiled circuit: their phases, bases, loads and places."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Complexes, Floats, Ints
from pipeline.network.three_phase.engine import Engine
from pipeline.network.three_phase.wiring import PHASES
from pipeline.readers.opendss.branches import Branch
from pipeline.readers.opendss.elements import bus_names, is_phase, members, open_conductors

GENERATORS = ("generator", "pvsystem", "storage", "indmach012")
FITTING = 0.075  # a base further than this from a bus's nominal and real voltage is not its own


class Buses:
    """Read from a solved circuit. Arrays are over the buses, or (phase, bus)."""

    def __init__(self, engine: Engine) -> None:
        circuit = engine.circuit
        self.names = pd.Index([name.lower() for name in circuit.AllBusNames])
        size = len(self.names)
        bus, number = _split(engine.node_names())
        self.of_node = np.append(-1, self.names.get_indexer(bus))  # ground first
        self.number = np.append(0, number)
        self.node = np.zeros((len(PHASES), size), dtype=int)
        on_phase = np.flatnonzero(is_phase(self.number))
        self.node[self.number[on_phase] - 1, self.of_node[on_phase]] = on_phase

        self.stated_kv, self.place = np.zeros(size), np.full((2, size), np.nan)
        for at in range(size):
            circuit.SetActiveBusi(at)
            active = circuit.ActiveBus
            self.stated_kv[at] = active.kVBase
            if active.Coorddefined:
                self.place[:, at] = active.x, active.y

        self.is_source = np.zeros((len(PHASES), size), dtype=bool)
        self.source_kv: dict[int, float] = {}
        for source in members(engine, "vsource"):
            nodes = source.NodeRef[: source.NumPhases]
            nodes = nodes[is_phase(self.number[nodes]) & ~open_conductors(source)[0, : len(nodes)]]
            self.is_source[self.number[nodes] - 1, self.of_node[nodes]] = True
            kv = float(source.Properties("BasekV").Val) / np.sqrt(3 if len(nodes) > 1 else 1)
            self.source_kv |= dict.fromkeys(self.of_node[nodes].tolist(), kv)

        self.has_power = np.zeros(len(self.number), dtype=bool)  # of each of the engine's nodes
        self.load_kva, self.gen_kva = self._loads(engine), np.zeros(size, dtype=complex)
        for element in (one for kind in GENERATORS for one in members(engine, kind)):
            self.gen_kva[self._bus(element)] -= element.Powers.view(complex).sum()

    def _loads(self, engine: Engine) -> Complexes:
        """At nominal voltage."""
        kva, circuit = np.zeros(len(self.names), dtype=complex), engine.circuit
        for load in circuit.Loads:
            scale = 1 if load.Status else circuit.Solution.LoadMult  # a status of 0 is variable
            if not open_conductors(element := circuit.ActiveCktElement)[0, : load.Phases].all():
                kva[self._bus(element)] += scale * (load.kW + 1j * load.kvar)
        return kva

    def _bus(self, element: Any) -> int:
        self.has_power[element.NodeRef] = True
        return self.names.get_loc(bus_names(element)[0])

    def outwards(self, branches: Sequence[Branch], ends: Ints) -> tuple[Floats, Floats]:
        """Each bus's rank on the way from the sources, and its nominal kV to ground.

        Closed branches come first. A bus that nothing reaches has NaN.
        """
        rank, kv = np.full((2, len(self.names)), np.nan)
        order = list(self.source_kv)
        rank[order], kv[order] = 0, list(self.source_kv.values())
        leaving: list[list[tuple[Branch, int]]] = [[] for _ in self.names]
        winding_kv: dict[tuple[int, int], float] = {}  # of a bank, the highest
        for branch, tail, head in zip(branches, *ends.tolist(), strict=True):
            for near, far, terminal in ((tail, head, branch.far[0]), (head, tail, 0)):
                leaving[near].append((branch, far))
                if branch.is_transformer:
                    own = branch.element.winding_kv[terminal]
                    winding_kv[near, far] = max(own, winding_kv.get((near, far), 0))
        for closed_only in (True, False):
            for bus in order:
                for branch, other in leaving[bus]:
                    if np.isnan(rank[other]) and (branch.is_closed or not closed_only):
                        rank[other], kv[other] = len(order), winding_kv.get((bus, other), kv[bus])
                        order.append(other)
        return rank, kv

    def bases(self, found_kv: Floats, nominal_kv: Floats) -> Floats:
        """The file's kV to ground where it fits the bus, and else the nominal one."""
        fits = np.isclose([found_kv, nominal_kv], self.stated_kv, FITTING, 0).any(0)
        return np.where(fits & (self.stated_kv > 0), self.stated_kv, nominal_kv)


def _split(nodes: list[str]) -> tuple[list[str], list[int]]:
    pairs = [node.rpartition(".") for node in nodes]
    return [pair[0] for pair in pairs], [int(pair[2]) for pair in pairs]
