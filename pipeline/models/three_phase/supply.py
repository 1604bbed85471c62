"""The model's switches: which conductors bring supply to which blocks."""

from collections.abc import Iterator

import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.milp.builder import Builder
from pipeline.milp.expressions import Matrix
from pipeline.models.base import Switches
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.network.graph import ROOT, Graph
from pipeline.network.three_phase.wiring import Blocks


class Topology:
    """The blocks, and the graph that the radiality formulation governs.

    Without the root, the blocks fall into *layers*, as a rule one for each phase of a feeder.
    Layers with the same switches in the same places share their arcs.
    """

    def __init__(self, problem: PhaseProblem, reduce: bool) -> None:
        grid, blocks = problem.grid, problem.grid.blocks
        self.fixed = grid.fixed.copy()
        if reduce and not problem.may_shed:  # a switch that alone feeds its blocks stays closed
            is_free = blocks.graph.on_loops(np.ones(len(blocks.switch), dtype=bool))
            is_free |= ~blocks.is_needed[blocks.graph.ends].all(0)
            self.fixed[np.setdiff1d(blocks.switch, blocks.switch[is_free])] = True
        self.is_switch = grid.switchable & ~self.fixed
        self.blocks = Blocks.of(grid.circuit.wiring, self.fixed, self.is_switch, grid.needs_supply)
        self.is_sure = self.blocks.is_needed & (not problem.may_shed)  # fed in every state
        self.is_sure[ROOT] = True
        self.graph, self.arc_of = _without_twins(self.blocks.graph, self.blocks.switch)


class Supply:
    """The labels of the variables. What has supply in every state has the constant one."""

    def __init__(self, lp: Builder, problem: PhaseProblem, topology: Topology, arcs: Ints) -> None:
        self.lp, self.topology, self.arcs = lp, topology, arcs[topology.arc_of]
        self.grid = grid = problem.grid
        blocks, is_switch = topology.blocks, topology.is_switch
        self.section = grid.sections(topology.fixed)
        phase, bus = np.nonzero(blocks.of_point >= 0)
        self.of_block = np.zeros(blocks.graph.size, dtype=int)  # its section
        self.of_block[blocks.of_point[phase, bus]] = self.section[bus]

        is_lit = np.isin(np.arange(self.section.max() + 1), self.of_block[topology.is_sure])
        self.lit = self._where(~is_lit, "lit", is_binary=True)
        self.on = self._where(~blocks.is_needed, "on")
        self.on[blocks.is_needed] = self.lit[self.of_block[blocks.is_needed]]
        self.closed = self._where(is_switch, "closed", is_binary=True)
        self.closed[~is_switch] = np.where(topology.fixed, self.lit[self._ends[0]], -1)[~is_switch]
        self.feeds = self.arcs
        if not topology.is_sure.all():
            self.feeds = lp.variable("feeds", 0, 1, conductor=len(self.arcs), direction=2)
            self.parted = self._where(is_switch, "parted")

    def define(self) -> Switches:
        """ganged: each conductor of a closed switch feeds one way, and of an open one neither."""
        lp, each, blocks = self.lp, self.lp.each, self.topology.blocks
        carries = each(self.feeds[:, 0]) + each(self.feeds[:, 1])
        idle = each(self.closed[blocks.switch]) - carries
        is_whole = self.topology.is_sure.all()
        lp.constrain("ganged", idle, "=" if is_whole else ">=", conductor=len(blocks.switch))
        if is_whole:
            return Switches.all_fed(lp, each(self.closed))
        for name, rows, sign in self._with_dark_blocks(idle):
            lp.constrain(name, rows, sign, **{f"{name}_row": rows.shape[0]})
        dark = lp.constant(np.ones(len(self.section))) - each(self.lit[self.section])
        return Switches(each(self.closed), each(self.parted), dark)

    def _with_dark_blocks(self, idle: Matrix) -> Iterator[tuple[str, Matrix, str]]:
        """The arcs span the dark blocks too, and `feeds` is the part of them that has supply."""
        lp, each, graph = self.lp, self.lp.each, self.topology.blocks.graph
        size, sections, is_switch = graph.size, len(self.lit), self.topology.is_switch
        yield "within", each(self.feeds.ravel()) - each(self.arcs.ravel()), "<="
        yield "from_live", each(self.feeds.ravel()) - each(self.on[graph.ends.T.ravel()]), "<="
        incoming = lp.terms(size, (graph.ends[::-1].T, self.feeds, 1))
        yield "one_feed", (incoming - each(self.on))[1:], "="
        yield "on_max", each(self.on) - each(self.lit[self.of_block]), "<="
        yield "lit_max", each(self.lit) - lp.terms(sections, (self.of_block, self.on, 1)), "<="
        closed, parted = each(self.closed[is_switch]), each(self.parted[is_switch])
        for end in (0, 1):
            dark = lp.constant(np.ones(idle.shape[0])) - each(self.on[graph.ends[end]])
            lit = each(self.lit[self._ends[end, is_switch]])
            yield f"idle_max_{end}", idle - dark, "<="
            yield f"closed_max_{end}", closed - lit, "<="
            yield f"parted_min_{end}", parted + closed - lit, ">="

    @property
    def _ends(self) -> Ints:
        return self.section[self.grid.ends]

    def _where(self, is_free: Mask, name: str, is_binary: bool = False) -> Ints:
        labels, size = np.full(len(is_free), self.lp.one), {f"{name}_of": int(is_free.sum())}
        if is_free.any():
            lp = self.lp
            labels[is_free] = (
                lp.binaries(name, **size) if is_binary else lp.variable(name, 0, 1, **size)
            )
        return labels


def _without_twins(graph: Graph, switch: Ints) -> tuple[Graph, Ints]:
    """One of each set of equal layers, and for each edge the one that stands for it."""
    layer = graph.components((graph.ends != ROOT).all(0))[graph.ends.max(0)]
    stands_for, first_with = np.arange(len(switch)), dict[tuple[int, ...], Ints]()
    for edges in (np.flatnonzero(layer == one) for one in np.unique(layer)):
        numbers = {ROOT: ROOT}
        ends = [numbers.setdefault(int(end), len(numbers)) for end in graph.ends[:, edges].flat]
        stands_for[edges] = first_with.setdefault((*switch[edges], *ends), edges)
    kept, arc_of = np.unique(stands_for, return_inverse=True)
    nodes = np.union1d([ROOT], graph.ends[:, kept])
    return Graph(len(nodes), np.searchsorted(nodes, graph.ends[:, kept])), arc_of
