"""Seeded random unbalanced feeders as OpenDSS scripts, and brute force over their switches.

The brute force shares nothing with the product but the engine.
"""

from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
from dss import DSS

from pipeline import read_network

EXAMPLE = Path(__file__).parents[1] / "examples" / "unbalanced" / "master.dss"
TRAITS = ("sources", "regulators", "generation", "ratings", "meshed", "crossed", "dead", "poles")
MOST_SWITCHES = 9
LINE_CODES = """
New LineCode.3 nphases=3 rmatrix=[.29|.10 .30|.09 .10 .28] xmatrix=[.66|.31 .65|.24 .26 .67]
New LineCode.2 nphases=2 rmatrix=[.62|.13 .60] xmatrix=[.84|.29 .85]
New LineCode.1 nphases=1 rmatrix=[.83] xmatrix=[.84]
"""
# A source and two feeders with a tie, to which tests add what they are about.
SMALL = """
New Circuit.small basekv=12.47 bus1=s
New Line.a bus1=s bus2=a r1=.5 x1=.4 r0=1 x0=1
New Line.b bus1=s bus2=b r1=.5 x1=.4 r0=1 x0=1
New Line.ac bus1=a bus2=c switch=yes
New Line.bc bus1=b bus2=c switch=yes
Open Line.bc 1
New Load.a bus1=a kv=12.47 kw=2000
New Load.b bus1=b kv=12.47 kw=300
New Load.c bus1=c kv=12.47 kw=900
"""


def read(folder, text, **given):
    (folder / "master.dss").write_text(text)
    return read_network(folder / "master.dss", **given)


_CONTEXT = DSS.NewContext()
_CONTEXT.AllowChangeDir = _CONTEXT.AllowEditor = False


def run(*commands):
    """The circuit after these commands, in an engine that is the tests' own."""
    _CONTEXT.Text.Commands("\n".join(["Clear", *commands]))
    return _CONTEXT.ActiveCircuit


class Line(NamedTuple):
    name: str
    conductors: list  # of pairs of (bus, phase)
    is_switch: bool
    is_closed: bool
    amperes: float


class State(NamedTuple):
    opened: frozenset
    loss_kw: float
    unserved_kw: float
    switchings: int
    min_voltage_pu: float
    max_loading: float


@dataclass
class Feeder:
    seed: int
    traits: set = None
    lines: list = field(default_factory=list)

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        drawn = {trait for trait in TRAITS if random.random() < 0.35}
        self.traits = traits = drawn if self.traits is None else self.traits
        self.text = ["New Circuit.random basekv=12.47 bus1=s pu=1.02", LINE_CODES]
        self.phases, self.sources, self.load_kw = {"s": (1, 2, 3)}, ["s"], {}
        if "sources" in traits:
            self.text.append("New Vsource.t basekv=12.47 bus1=t pu=1.01")
            self.phases["t"], self.sources = (1, 2, 3), ["s", "t"]
        if "regulators" in traits:
            self._regulators()
        for number in range(8):
            self._bus(f"b{number}", 3 if number < 4 else random.integers(1, 3))
        self._ties()
        self.text += ["Set VoltageBases=[12.47]", "CalcVoltageBases"]

    @property
    def script(self):
        return "\n".join(self.text)

    @property
    def switches(self):
        return [line for line in self.lines if line.is_switch]

    def _regulators(self):
        self.phases["r"] = (1, 2, 3)
        for phase in (1, 2, 3):
            self.text += [
                f"New Transformer.r{phase} phases=1 buses=[s.{phase} r.{phase}] kvs=[7.2 7.2] "
                "kvas=[9000 9000] xhl=.01 %loadloss=.01",
                f"New RegControl.r{phase} transformer=r{phase} winding=2 vreg=125 band=2",
            ]
            pair = ("s", phase), ("r", phase)
            self.lines.append(Line(f"transformer.r{phase}", [pair], False, True, np.inf))

    def _bus(self, bus, count):
        random = self.random
        parent = random.choice([one for one in self.phases if len(self.phases[one]) >= count])
        own = tuple(sorted(random.choice(self.phases[parent], count, replace=False).tolist()))
        self.phases[bus], self.load_kw[bus] = own, 0
        is_switch = random.random() < 0.6 and len(self.switches) < MOST_SWITCHES - 4
        if "poles" in self.traits and bus == "b1":  # a switch for each phase
            for phase in own:
                self._line(parent, bus, [phase], [phase], True, True)
        else:
            self._line(parent, bus, own, own, is_switch, True)
        for phase in own:
            kw = round(random.uniform(20, 450))
            self.load_kw[bus] += kw
            self.text.append(
                f"New Load.{bus}_{phase} bus1={bus}.{phase} phases=1 kv=7.2 kw={kw} "
                f"pf={random.uniform(0.85, 1):.2f} model={random.choice([1, 1, 2, 5])} vminpu=.7"
            )
        if "generation" in self.traits and random.random() < 0.4:
            kind = random.choice(["Generator.{} kw=600 pf=1", "Capacitor.{} kvar=300"]).format(bus)
            self.text.append(f"New {kind} bus1={bus}.{own[0]} phases=1 kv=7.2")

    def _ties(self):
        random, buses = self.random, list(self.phases)
        while len(self.switches) < MOST_SWITCHES:
            tail, head = random.choice(buses, 2, replace=False)
            if not (shared := sorted({*self.phases[tail]} & {*self.phases[head]})):
                continue
            far = shared
            if "crossed" in self.traits and len(shared) < 3:
                far = random.choice(self.phases[head], len(shared), replace=False).tolist()
            if "dead" in self.traits and len(self.switches) == MOST_SWITCHES - 2:
                self._line(tail, "dead", shared, shared, True, False)
                tail = "dead"
            is_closed = "meshed" in self.traits and far == shared and random.random() < 0.4
            self._line(tail, head, shared, far, True, is_closed and tail != "dead")

    def _line(self, tail, head, near, far, is_switch, is_closed):
        random, name = self.random, f"l{len(self.lines)}"
        amperes = round(random.uniform(120, 400)) if "ratings" in self.traits else np.inf
        ends = [".".join(map(str, end)) for end in ([tail, *near], [head, *far])]
        self.text.append(
            f"New Line.{name} bus1={ends[0]} bus2={ends[1]} {'switch=yes ' * bool(is_switch)}"
            f"linecode={len(near)} length={random.uniform(0.3, 2):.2f} "
            + f"normamps={amperes}"
            * (amperes < np.inf)
        )
        self.text += [f"Open Line.{name} 1", f"Open Line.{name} 2"] * (not is_closed)
        conductors = [((tail, a), (head, b)) for a, b in zip(near, far, strict=True)]
        self.lines.append(Line(name, conductors, is_switch, is_closed, amperes))

    def supplied(self, opened):
        """The points with supply, and whether they are a forest."""
        graph = nx.MultiGraph(
            [pair for line in self.lines if line.name not in opened for pair in line.conductors]
            + [("root", (source, phase)) for source in self.sources for phase in (1, 2, 3)]
        )
        fed = graph.subgraph(nx.node_connected_component(graph, "root"))
        return set(fed) - {"root"}, nx.is_tree(fed)

    def states(self, outage=None):
        """Each state that is radial by phase. After an outage, whole buses may be dark."""
        circuit = run(self.script, "Set Tolerance=1e-9 MaxIter=200 MaxControlIter=99", "Solve")
        _CONTEXT.Text.Command = "Set ControlMode=Off"
        needed = {(bus, phase) for bus, own in self.phases.items() for phase in own}
        free = [line for line in self.switches if line.name != outage]
        for setting in product((False, True), repeat=len(free)):
            moved = [line for line, moves in zip(free, setting, strict=True) if moves]
            opened = {line.name for line in free if line.is_closed == (line in moved)}
            opened |= {outage} - {None}
            fed, is_forest = self.supplied(opened)
            lit = {bus for bus, _ in fed}
            is_whole = all(bus not in lit and outage for bus, _ in needed - fed)
            if is_forest and is_whole and all(_touches(line, lit) for line in moved):
                unserved = sum(kw for bus, kw in self.load_kw.items() if bus not in lit)
                loss, *limits = self._solve(circuit, opened, fed)
                yield State(frozenset(opened), loss, unserved, len(moved), *limits)

    def _solve(self, circuit, opened, fed):
        lines = [line for line in self.lines if not line.name.startswith("transformer")]
        for line, end in product(lines, (1, 2)):
            verb = "Open" if line.name in opened else "Close"
            _CONTEXT.Text.Command = f"{verb} Line.{line.name} {end}"
        _CONTEXT.YMatrix.SolutionInitialized = False
        circuit.Solution.Solve()
        if not circuit.Solution.Converged:
            return np.inf, 0, np.inf
        volts = dict(zip(circuit.AllNodeNames, circuit.AllBusVmag, strict=True))
        loading = 0
        for line in lines:
            circuit.SetActiveElement(f"Line.{line.name}")
            loading = max(
                loading, circuit.ActiveCktElement.CurrentsMagAng[::2].max() / line.amperes
            )
        lowest = min(volts[f"{bus}.{phase}"] for bus, phase in fed) / (12470 / np.sqrt(3))
        return circuit.Losses[0] / 1000, lowest, loading


def _touches(line, buses):
    return any(bus in buses for bus, _ in line.conductors[0])


def within_limits(states, v_min=0.9):
    return [one for one in states if one.min_voltage_pu >= v_min and one.max_loading <= 1]
