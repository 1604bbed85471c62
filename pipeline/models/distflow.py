"""The exact AC branch-flow model, on the hull of each chain's choices.

Voltage is |V|², and flow is P + jQ. A group has one remainder Δ, its `excess`, over its base
tangents (see `pieces`). Each of its outputs is linear + low · Δ + (high − low) · spread, with
0 ≤ spread ≤ Δ. Further tangents arrive as cuts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Floats, Mask, greatest
from pipeline.milp.expressions import Matrix, scaled
from pipeline.milp.program import Rows
from pipeline.models.base import Brief
from pipeline.models.hull.bounds import MARGIN, derive_bounds, max_squared_currents, most_loss_kw
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.floors import with_floor
from pipeline.models.hull.groups import Points
from pipeline.models.hull.inputs import Inputs
from pipeline.models.hull.model import LIMIT_WEIGHT, NEAR_LIMIT, Cut, HullModel, as_rows
from pipeline.models.hull.parallels import define_same_angle
from pipeline.models.hull.paths import define_path_drop
from pipeline.models.hull.pieces import Circuit, Form, L, Linearised, V
from pipeline.models.hull.tangents import SIDE_EFFECT
from pipeline.network.grid import Grid
from pipeline.network.tree import Tree

NO_SPREAD = 1e-11
ANY_LIMIT = 0.999


class DistFlow(HullModel):
    def __init__(self, brief: Brief) -> None:
        problem, flow = brief.problem, brief.start.flow
        self.is_ac = not problem.grid.current.any()
        # Where the answer lies on the limits, the rows for them come at once.
        self._is_on_limits = problem.may_shed or flow is None or flow.violation > 0
        most_heat = self._add_hull(brief)
        limits = self._add_groups(most_heat)
        outputs = self.outputs
        program = self._join([outputs["p"], outputs["q"]], [outputs["v"]], outputs["loss"])
        self.program = program.with_rows(program.within_range(limits))
        self.sets = self._ordered(self._own_draw)
        most_price = problem.switching_cost * problem.grid.switchable.sum()
        self.ceiling_kw = 1 + most_loss_kw(self.grid) + most_price

    def loss_kw(self, tree: Tree) -> float:
        flow = tree.flow if self.is_ac else Tree(self.grid, tree.closed).settled().flow
        return flow.loss_kw if flow else np.inf

    def operating_point(self, tree: Tree) -> tuple[Complexes, Complexes]:
        chains, (voltage, current) = self.chains, tree.operating_point
        v, outlet = abs(voltage * tree.gain) ** 2, tree.position[chains.outlet_node]
        received = (voltage * current.conj())[:, outlet] - chains.outlet_shunt * v[:, outlet]
        if (flow := tree.flow) and chains.is_meshed.any():  # the tree need not feed their outlets
            node, branch = chains.outlet_node, chains.outlet_branch
            end = (self.grid.ends[1, branch] == node).astype(int)
            received = -flow.voltage[:, node] * flow.terminal[:, end, branch].conj()
        return v[:, tree.position[chains.nodes]], received

    def _add_hull(self, brief: Brief) -> Floats:
        """The pieces and their inputs. Returns the most heat of each (scenario, piece)."""
        may_shed = brief.problem.may_shed
        chains = Chains(_without_constant_current(brief.start), brief.reduce, may_shed)
        brief.look_at_clock()
        circuit = Circuit.whole(chains)
        total, by_piece = circuit.entries.total, (len(chains.grid.weights), -1)
        own_heat = circuit.heating * abs(circuit.entries.below(circuit.power)) ** 2
        bounds, steps, _ = derive_bounds(chains, circuit)
        if self.is_ac and not may_shed:
            bounds = with_floor(bounds, chains, circuit, brief.known_kw)
        super().__init__(brief, chains, bounds, total(np.stack([circuit.heating, own_heat])))
        define_same_angle(self.inputs)
        if self._is_on_limits:
            define_path_drop(self.inputs, steps)
        self.only_loads = circuit.only_loads
        self._own_draw = total(circuit.power + circuit.admittance).reshape(by_piece)
        return total(circuit.heating * max_squared_currents(chains, circuit)).reshape(by_piece)

    def _add_groups(self, most_heat: Floats) -> Rows:
        """Each group's heat and outputs. Returns the limits that come at once."""
        base, heats = self.chooser.base, self.chooser.heats
        excess = self.unit * self.lp.each(self._add_excess(heats))
        heat, forms, limits = [], [], [Cut(np.arange(0), excess[:0])]
        for points in self._batches(base):
            self.brief.look_at_clock()
            tangent = _Tangent(self.inputs, points)
            heat.append(tangent.linearised.heat)
            forms.append(tangent.outputs())
            if self._is_on_limits:
                limits += tangent.limits(excess[points.rows], within=ANY_LIMIT)
        self._add_outputs(
            {
                name: Form(*map(np.concatenate, zip(*(some[name] for some in forms), strict=True)))
                for name in forms[0]
            },
            excess,
        )
        self.heat = self.inputs.form(base, np.concatenate(heat)) + self.lp.widened(excess)
        if not self.only_loads:
            self._define_heat_limit(base, most_heat)
        if self._is_on_limits:
            self._define_outlet_limit()
        return as_rows(cut._replace(room=self.lp.widened(cut.room)) for cut in limits)

    def _add_outputs(self, forms: dict[str, Form], excess: Matrix) -> None:
        """spread_max: spread ≤ excess"""
        lp, groups = self.lp, self.groups
        # Nothing depends on what a source delivers.
        delivers = np.tile(self.chains.is_source[groups.root], groups.scenarios)
        self.has_spread = {
            name: (form.high - form.low > NO_SPREAD) & ~(delivers & (name in ("p", "q")))
            for name, form in forms.items()
        }
        sizes = {"output": len(forms), "scenario": groups.scenarios, "group": groups.count}
        room = np.where([*self.has_spread.values()], np.inf, 0).reshape(*sizes.values())
        labels = lp.variable("spread", 0, room, **sizes).reshape(len(forms), -1)
        excess, self.outputs, limits = lp.widened(excess), dict[str, Matrix](), []
        for (name, form), own in zip(forms.items(), labels, strict=True):
            spread = self.unit * lp.each(own)
            remainder = scaled(form.low, excess) + scaled(form.high - form.low, spread)
            self.outputs[name] = self.inputs.form(self.chooser.base, form.linear) + remainder
            limits.append(spread - scaled(self.has_spread[name], excess))
        lp.constrain("spread_max", sparse.vstack(limits) / self.unit, "<=", **sizes)

    def _define_heat_limit(self, points: Points, most_heat: Floats) -> None:
        """heat_max: curbs the false loss with which a relaxation can absorb power or voltage."""
        sizes = {"scenario": self.groups.scenarios, "group": self.groups.count}
        most = (1 + MARGIN) * most_heat[points.scenario, points.piece]
        rows = self.heat - self.inputs.form(points, np.outer(most, [1, 0, 0, 0]))
        self.lp.constrain("heat_max", rows / self.unit, "<=", **sizes)

    def _define_outlet_limit(self) -> None:
        """outlet_min: false loss would buy a stub its voltage."""
        groups, through = self.groups, self.chains.through
        sizes = {"scenario": groups.scenarios, "through": len(through)}
        rows = np.flatnonzero(np.tile(groups.leader >= groups.junctions, groups.scenarios))
        least = self.inputs.bounds.v_low[0][:, self.chains.outlet[through]]
        each = np.arange(len(rows)).reshape(least.shape)
        floor = self.lp.terms(len(rows), (each, self.inputs.on[through], least))
        self.lp.constrain("outlet_min", self.outputs["v"][rows] - floor, ">=", **sizes)

    def cuts(self, points: Points, with_outputs: Mask, is_solution: bool) -> Iterator[Cut]:
        """Δ ≥ 0, and low · Δ ≤ output − linear ≤ high · Δ, for these tangents' own Δ."""
        tangent = _Tangent(self.inputs, points)
        remainder = self.heat[points.rows] - tangent.heat()
        yield Cut(np.flatnonzero(tangent.heats), remainder[tangent.heats] / self.unit)
        # Where all nodes only draw, the solver gains only from less power and more voltage.
        both_sides = is_solution or not self.only_loads
        for name, form in tangent.outputs().items():
            if len(wanted := np.flatnonzero(with_outputs & self.has_spread[name][points.rows])):
                rest = self.outputs[name][points.rows] - self.inputs.form(points, form.linear)
                weight = (1 if name == "loss" else SIDE_EFFECT) / self.unit
                if both_sides or name != "v":
                    yield Cut(wanted, weight * (rest - scaled(form.low, remainder))[wanted])
                if both_sides or name == "v":
                    yield Cut(wanted, weight * (scaled(form.high, remainder) - rest)[wanted])
        yield from tangent.limits(remainder)


def _without_constant_current(start: Tree) -> Grid:
    """|V| is no linear function of |V|², so constant current takes its tangent at this state."""
    grid, around = start.grid, np.where(start.fed, start.flow.magnitude, 1) if start.flow else 1.0
    return replace(
        grid,
        power=grid.power + grid.current * around / 2,
        current=np.zeros_like(grid.current),
        admittance=grid.admittance + grid.current / around / 2,
    )


class _Tangent:
    """Some groups, each linearised at a point of its own."""

    def __init__(self, inputs: Inputs, points: Points) -> None:
        self.inputs, self.points = inputs, points
        self.circuit = Circuit(inputs.chains, points.piece, points.scenario)
        self.linearised = Linearised(self.circuit, points.v.real, points.outflow)
        self.heats = np.bincount(points.owner[self.circuit.entries.owner], self.circuit.heating) > 0

    def heat(self) -> Matrix:
        return self.inputs.form(self.points, self.linearised.heat)

    def outputs(self) -> dict[str, Form]:
        """Forms whose `low` and `high` hold for whole groups."""
        first = self.points.first
        return {
            name: Form(
                form.linear,
                np.where(self.heats, np.minimum.reduceat(form.low, first), 0),
                np.where(self.heats, np.maximum.reduceat(form.high, first), 0),
            )
            for name, form in self.linearised.outputs().items()
        }

    def limits(self, remainder: Matrix, within: float = NEAR_LIMIT) -> Iterator[Cut]:
        """The room left, limit · z − quantity, at each piece's entry nearest each kind of limit."""
        circuit, point = self.circuit, self.linearised
        grid, entries = circuit.grid, circuit.entries
        for unknown, value, limit, sign, reach in (
            (V, point.v, grid.v_min[entries.node] ** 2, -1, within),
            (V, point.v, grid.v_max[entries.node] ** 2, 1, NEAR_LIMIT),
            (L, point.squared_current, circuit.max_squared_current, 1, within),
        ):
            # A chain's first entry is its junction, which that junction's home covers.
            over = np.where(entries.loaded | (entries.parent >= 0), sign * (value / limit - 1), -1)
            worst = greatest(over, entries.first)
            near = over[worst] > -reach
            if near.any():
                weights = np.zeros(len(over))
                weights[worst[near]] = sign / limit[worst[near]]
                form = point.form({unknown: weights})
                form.linear[:, 0] -= sign + MARGIN
                rows = np.where(near, np.cumsum(near) - 1, -1)
                excess = self.inputs.form(self.points, form.linear, rows)
                excess += scaled(np.minimum(form.low[near], 0), remainder[self.points.owner[near]])
                yield Cut(self.points.owner[near], -LIMIT_WEIGHT * excess)
