"""The three-phase loss, mutual resistances included, with voltages and demands held.

It holds every state that is radial by phase, and knows no limits. It is exact at its centre alone,
so its bound is its own, and none on the engine's loss. With g the strands' flows,

    loss = constant + Σ offsetᴴ W offset · on + 2 Re(offsetᴴ W g) + gᴴ W g

The last term splits into one for each strand alone and a coupled rest. A strand with switches is
open at one of them or closed one way, and its own term is the convex hull of these choices.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Floats, parts, sum_at
from pipeline.milp.expressions import Matrix, expression, scaled
from pipeline.milp.program import Rows
from pipeline.models.base import Brief, Model
from pipeline.models.three_phase.centre import Centre
from pipeline.models.three_phase.problem import PhaseProblem
from pipeline.models.three_phase.squares import Squares
from pipeline.models.three_phase.strands import Strands, incidence
from pipeline.models.three_phase.supply import Supply, Topology
from pipeline.network.graph import ROOT
from pipeline.network.tree import Tree

MARGIN = 1e-5  # per unit, on the bounds of flows
NEGLIGIBLE_KW = 1e-7  # a term that cannot reach this is left out
LADDER = 1e-3, 0.3  # shares of the loss between which each term starts with tangents


class ThreePhaseLoss(Model):
    def __init__(self, brief: Brief) -> None:
        self.problem = problem = cast(PhaseProblem, brief.problem)
        self.wiring, start = problem.grid.circuit.wiring, brief.start
        self.topology = topology = Topology(problem, brief.reduce)
        self.strands = strands = Strands(self.wiring, topology, start.closed, brief.reduce)
        self.centre = Centre.of(start, strands.is_frozen)
        self.offset = strands.offsets(self.centre.demand)
        self.constant_kw = 0.0
        if start.flow and problem.is_radial(start.closed):
            self.constant_kw = start.flow.loss_kw - self.loss_kw(start)
        super().__init__(brief, topology.graph)

        self.supply = Supply(self.lp, problem, topology, self.arcs.labels.values)
        self.own_weight, self.coupled = self._split_weights()
        self._add_variables()
        switches = self.supply.define()
        self._define_balance()
        loss = self._linear_loss() + self._define_choices()
        self.squares = self._squares()
        loss += _total(np.ones(len(self.squares.low)), self.squares.heat)
        program = self._minimising(expression(self.lp.model, loss, {}), switches)
        scale = max(start.flow.loss_kw if start.flow else 0, 1e-3)
        ladder = self.squares.ladder(*np.multiply(LADDER, scale))
        is_free = problem.minimises_unserved
        self.program = program if is_free else program.with_rows(program.within_range(ladder))

    def loss_kw(self, tree: Tree) -> float:
        flows = self.strands.flows(tree.closed, self.centre.demand)
        return self.constant_kw + self.centre.loss_kw(flows)

    def separate(self, x: Floats, tolerance_kw: float) -> Rows:
        if self.problem.minimises_unserved:
            return super().separate(x, tolerance_kw)
        return self.squares.broken_by(x, tolerance_kw)

    def tangents(self, trees: Sequence[Tree], tolerances_kw: Floats) -> Rows:
        rows = [super().tangents(trees, tolerances_kw)]
        for tree, tolerance in zip(trees, tolerances_kw, strict=True):
            if not self.problem.minimises_unserved and self.problem.is_radial(tree.closed):
                x = self._flows_as_solution(tree)
                slopes = np.where(self.squares.z @ x > 0, self.squares.y @ x, np.nan)
                rows.append(self.squares.at(slopes, tolerance / 4))
        return Rows.stack(*rows)

    def _split_weights(self) -> tuple[Floats, sparse.csr_array]:
        """gᴴ W g = Σ own · |g|² + |coupled · g|², taken for the branches with the same strands."""
        strands, count = self.strands, len(self.strands.first)
        members = np.flatnonzero(strands.sign)
        signs = sparse.diags_array(strands.sign[members])
        weights = sparse.csr_array(signs @ self.centre.weights[members][:, members] @ signs)
        by_strands: dict[tuple[int, ...], Complexes] = {}
        _, first, sizes = np.unique(self.wiring.branch[members], True, False, True)
        for start, stop in zip(first.tolist(), (first + sizes).tolist(), strict=True):
            own = strands.of_conductor[members[start:stop]]
            order = np.argsort(own)
            key, matrix = tuple(own[order]), weights[start:stop, start:stop].toarray()
            by_strands[key] = by_strands.get(key, 0) + matrix[np.ix_(order, order)]
        own_weight, coupled = np.zeros(count), [sparse.csr_array((0, count), dtype=complex)]
        for key, matrix in by_strands.items():
            values, vectors = np.linalg.eigh(matrix)
            np.add.at(own_weight, list(key), least := max(values[0], 0))
            is_felt = values - least > 1e-6 * values[-1]
            rest = vectors.conj().T[is_felt] * np.sqrt(values[is_felt] - least)[:, None]
            coupled.append(sparse.csr_array(rest) @ sparse.eye_array(count, format="csr")[[*key]])
        return own_weight, sparse.vstack(coupled, format="csr")

    def _add_variables(self) -> None:
        """A strand's flow lies within all that its layer draws, and all that it generates."""
        lp, strands, graph = self.lp, self.strands, self.wiring.graph
        layer = graph.components(strands.is_modelled & (graph.ends != ROOT).all(0))
        demand = parts(self.centre.demand) * (np.arange(graph.size) != ROOT)
        least, most = (
            sum_at(layer, pick(demand, 0), graph.size)[:, layer[graph.ends.max(0)]] + margin
            for pick, margin in ((np.minimum, -MARGIN), (np.maximum, MARGIN))
        )
        members, count = np.flatnonzero(strands.sign), len(strands.first)
        offset = parts(self.offset * strands.sign)
        self.low, self.high = np.full((2, 2, count), -np.inf), np.full((2, 2, count), np.inf)
        for way, (low, high) in enumerate(((least, most), (-most, -least))):  # (way, part, strand)
            at = strands.of_conductor[members]
            np.maximum.at(self.low[way].T, at, (low - offset)[:, members].T)
            np.minimum.at(self.high[way].T, at, (high - offset)[:, members].T)
        self.reach = 2 * (most - least)[:, strands.first]  # of the size of a flow, by part

        of_edge = strands.of_conductor[self.topology.blocks.conductor]
        self.switched = np.unique(of_edge[of_edge >= 0])
        self.plain = np.setdiff1d(np.arange(count), self.switched)
        sizes = {"way": 2, "part": 2, "switched": len(self.switched)}
        reach = self.reach[:, self.switched]
        self.flow = lp.variable("flow", -self.reach, self.reach, part=2, strand=count)
        self.through = lp.variable("through", 0, 1, way=2, switched=len(self.switched))
        self.through_flow = lp.variable("through_flow", -reach, reach, **sizes)
        terms = 4 * len(self.switched) + 2 * len(self.plain) + 2 * self.coupled.shape[0]
        self.heat = lp.variable("heat", 0, np.inf, term=terms)

    def _define_balance(self) -> None:
        """strand_sum: a strand's flow is that of its ports. balance: a tree gets its demand."""
        lp, strands, graph = self.lp, self.strands, self.wiring.graph
        points = np.flatnonzero((strands.block >= 0) & (strands.tree != strands.tree[ROOT]))
        trees, tree = np.unique(strands.tree[points], return_inverse=True)
        gathering = Matrix((np.ones(len(points)), (tree, points)), (len(trees), graph.size))
        arriving = gathering @ incidence(graph)[:, strands.ports]
        sums, balances = [], []
        for flow, demand in zip(self.flow, parts(self.centre.demand), strict=True):
            ports = lp.each(flow[strands.of_conductor[strands.ports]])
            drawn = lp.terms(
                len(trees), (tree, self.supply.on[strands.block[points]], demand[points])
            )
            sums.append(lp.each(flow) - strands.of_ports @ ports)
            balances.append(arriving @ ports - drawn)
        lp.constrain("strand_sum", _stacked(sums), "=", part=2, strand=len(strands.first))
        lp.constrain("balance", _stacked(balances), "=", part=2, tree=len(trees))

    def _linear_loss(self) -> Matrix:
        strands, lp = self.strands, self.lp
        pull = self.centre.weights @ self.offset
        on = self.supply.on[strands.block[self.wiring.graph.ends[0]]]
        members = np.flatnonzero(strands.sign)
        return lp.terms(
            1,
            (0, lp.one, self.constant_kw),
            (0, on, (self.offset.conj() * pull).real),
            (
                0,
                self.flow[:, strands.of_conductor[members]],
                2 * parts(pull * strands.sign)[:, members],
            ),
        )

    def _define_choices(self) -> Matrix:
        """Returns the own terms of the strands that are open.

        one_choice: open at one conductor, or closed one way.   along: that way, at each conductor.
        flow_split, flow_min, flow_max: the flow is the open conductor's, or else that way's.
        """
        lp, strands, count = self.lp, self.strands, len(self.switched)
        edges = np.flatnonzero(strands.sign[self.topology.blocks.conductor])
        conductor, feeds = self.topology.blocks.conductor[edges], self.supply.feeds[edges]
        strand, sign = strands.of_conductor[conductor], strands.sign[conductor]
        own = np.searchsorted(self.switched, strand)
        opened = lp.constant(np.ones(len(edges))) - lp.each(feeds[:, 0]) - lp.each(feeds[:, 1])
        by_strand = Matrix((np.ones(len(own)), (own, np.arange(len(own)))), (count, len(own)))
        choices = by_strand @ opened + lp.each(self.through[0]) + lp.each(self.through[1])
        lp.constrain("one_choice", choices - lp.constant(np.ones(count)), "=", switched=count)
        forwards = np.where(sign > 0, feeds.T, feeds.T[::-1])
        along = lp.each(self.through[:, own].ravel()) - lp.each(forwards.ravel())
        lp.constrain("along", along, "<=", way=2, member=len(own))

        when_open = -self.offset[conductor] * sign
        splits = [
            lp.each(self.flow[part, self.switched])
            - by_strand @ scaled(value, opened)
            - lp.terms(count, (np.arange(count), self.through_flow[:, part], 1))
            for part, value in enumerate(parts(when_open))
        ]
        lp.constrain("flow_split", _stacked(splits), "=", part=2, switched=count)
        flows, through = lp.each(self.through_flow.ravel()), lp.each(self._through_by_part)
        for name, bound, side in (("flow_min", self.low, ">="), ("flow_max", self.high, "<=")):
            rows = flows - scaled(bound[..., self.switched].ravel(), through)
            lp.constrain(name, rows, side, way=2, part=2, switched=count)
        return _total(self.own_weight[strand] * abs(when_open) ** 2, opened)

    def _squares(self) -> Squares:
        lp, root = self.lp, np.sqrt(self.own_weight)
        real, imaginary = map(lp.each, self.flow)
        coupled, size = self.coupled, abs(self.coupled) @ np.hypot(*self.reach)
        y = _stacked(
            [
                scaled(np.tile(root[self.switched], 4), lp.each(self.through_flow.ravel())),
                scaled(np.tile(root[self.plain], 2), lp.each(self.flow[:, self.plain].ravel())),
                coupled.real @ real - coupled.imag @ imaginary,
                coupled.real @ imaginary + coupled.imag @ real,
            ]
        )
        always = np.r_[(root * self.reach)[:, self.plain].ravel(), size, size]
        z = lp.each(np.r_[self._through_by_part, np.full(len(always), lp.one)])
        low, high = (
            np.r_[(root * bound)[..., self.switched].ravel(), side * always]
            for bound, side in ((self.low, -1), (self.high, 1))
        )
        counts = np.maximum(low**2, high**2) > NEGLIGIBLE_KW
        return Squares(lp.each(self.heat[counts]), y[counts], z[counts], low[counts], high[counts])

    @property
    def _through_by_part(self) -> np.ndarray:
        return np.repeat(self.through, 2, axis=0).ravel()

    def _flows_as_solution(self, tree: Tree) -> Floats:
        """The variables of the squares in this state. A closed strand counts the way it can go."""
        strands, x = self.strands, np.zeros(self.squares.y.shape[1])
        flows = strands.flows(tree.closed, self.centre.demand)
        flow = parts(strands.of_ports @ flows[strands.ports])
        conductors = self.topology.blocks.conductor
        opened = strands.of_conductor[conductors[~tree.closed[self.wiring.branch[conductors]]]]
        is_through = ((self.low <= flow) & (flow <= self.high))[..., self.switched].all(1)
        is_through &= ~np.isin(self.switched, opened)
        x[self.lp.one], x[self.flow], x[self.through] = 1, flow, is_through
        x[self.through_flow] = is_through[:, None] * flow[:, self.switched]
        return x


def _stacked(matrices: list[Matrix]) -> Matrix:
    return sparse.vstack(matrices, format="csr")


def _total(weights: Floats, rows: Matrix) -> Matrix:
    return Matrix(weights[None]) @ rows
