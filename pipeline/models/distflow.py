"""The exact AC branch-flow model, on the convex hull of each chain's choices.

Pieces (see `chains` and `pieces`) form *groups*: each through piece is one, and a junction's home
and stubs are one. A group has one remainder Δ, called `excess`, over its base tangents. Each of
its outputs is linear + low · Δ + (high − low) · spread, with 0 ≤ spread ≤ Δ. Further tangents
arrive as cuts.
"""

from collections.abc import Sequence
from dataclasses import replace

import linopy
import numpy as np

from pipeline.arrays import Complexes, Floats, Ints, Mask, ranges
from pipeline.expressions import Matrix, axes, expression, scaled, width
from pipeline.models.base import Model
from pipeline.models.bounds import derive_bounds
from pipeline.models.coverage import Coverage
from pipeline.models.pieces import Circuit, Form, L, Linearised, V
from pipeline.network.chains import Chains
from pipeline.network.tree import Tree
from pipeline.problem import Problem
from pipeline.program import Rows

# These weights only decide which valid cuts are worth adding.
SIDE_EFFECT = 0.05  # kW of loss, roughly, for an error of 1 kW in another output
LIMIT_WEIGHT = 100.0  # units of excess for a limit broken by 100 %
NEAR_LIMIT = 0.01
ON = 1e-6  # a piece's state above which it counts as partly on
NO_SPREAD = 1e-11

import os


def tune(k, d):
    return float(os.environ.get(k, d))


class DistFlow(Model):
    def __init__(self, problem: Problem, start: Tree, reduce: bool) -> None:
        super().__init__(problem, start, reduce)
        self.grid = grid = problem.grid
        self.is_ac = not grid.current.any()
        if not self.is_ac:
            # |V| is no linear function of |V|², so constant current takes its tangent at `start`.
            around = start.flow.magnitude if start.flow else 1.0
            self.grid = replace(
                grid,
                power=grid.power + grid.current * around / 2,
                current=np.zeros_like(grid.current),
                admittance=grid.admittance + grid.current / around / 2,
            )
        self.chains = chains = Chains(self.grid, reduce)
        self.graph = chains.graph
        self.scenarios, self.junctions = len(grid.weights), len(chains.nodes)
        self.group = chains.junction.copy()
        self.group[chains.through] = self.junctions + np.arange(len(chains.through))
        self.groups = self.junctions + len(chains.through)
        self._members = np.argsort(self.group, kind="stable")
        self._sizes = np.bincount(self.group)
        self._feeding_junction = np.r_[: self.junctions, chains.junction[chains.through]]

    def loss_kw(self, tree: Tree) -> float:
        flow = tree.flow if self.is_ac else Tree(self.grid, tree.closed).flow
        return flow.loss_kw if flow else np.inf

    def formulate(self, nearby: Sequence[Tree]) -> linopy.LinearExpression:
        grid, chains = self.grid, self.chains
        everywhere = np.arange(self.scenarios * len(self.group))
        circuit = Circuit(grid, chains, *np.divmod(everywhere, len(self.group))[::-1])
        self.bounds = derive_bounds(chains, circuit)
        v, outflow = self._base_point(nearby)
        self._start_coverage(circuit, v, outflow)
        base = _Tangent(self, np.arange(v.size), v.ravel(), outflow.ravel())
        start_loss = self.start.flow.loss_kw / grid.base_kva if self.start.flow else 0
        self.unit = max(start_loss, 1e-4) / self.groups

        self._add_inputs()
        self._add_outputs(base)
        self.closed = self.terms(
            len(grid.closed),
            (np.arange(len(grid.closed)), self.one, grid.usable),
            (np.where(chains.side == 0, chains.opened, -1), self.on, -1),
        )
        self._define_states()
        self._define_balance()
        self._define_voltage()
        self._define_input_limits()
        weights = np.repeat(grid.weights * grid.base_kva, self.groups)
        return expression(self.lp, Matrix(weights[None]) @ self.outputs["loss"], {})

    def separate(self, x: Floats, tolerance_kw: float) -> Rows:
        chains, bounds = self.chains, self.bounds
        padded = np.append(x, 0)  # an absent variable has label −1
        on = padded[self.on[chains.through]]
        share = np.maximum(on, ON)
        sag = padded[self.sag]
        sag = np.hstack([sag[:, : self.junctions], sag[:, chains.through] / share])
        junction = self._feeding_junction
        v = np.maximum(bounds.v_high[:, junction] - sag, bounds.v_low[:, junction])
        p, q = np.clip(
            padded[self.flow][..., chains.through] / share, bounds.flow_low, bounds.flow_high
        )
        outflow = self._for_groups(p + 1j * q)
        rows = np.flatnonzero(np.tile(np.r_[np.ones(self.junctions), on] > ON, self.scenarios))
        tangent = _Tangent(self, rows, v.ravel()[rows], outflow.ravel()[rows])
        everywhere = np.ones(len(rows), dtype=bool)
        cuts = Rows.stack(tangent.cuts(everywhere, both_sides=True), tangent.limits())
        return cuts[cuts.violation(x) > self._share_of(tolerance_kw) / self.unit + 1e-6]

    def tangents(self, trees: Sequence[Tree], tolerances_kw: Floats) -> Rows:
        picked = []
        for tree, tolerance in zip(
            trees, self._share_of(tolerances_kw) * tune("TT", 5), strict=True
        ):
            v, outflow = self._point(tree)
            where = self._coordinates(v, outflow)
            with_outputs = self._output_coverage.add(where, tolerance / SIDE_EFFECT * tune("TO", 1))
            rows = np.flatnonzero(self._heat_coverage.add(where, tolerance) | with_outputs)
            picked.append((rows, v.ravel()[rows], outflow.ravel()[rows], with_outputs[rows]))
        rows, v, outflow, with_outputs = map(np.concatenate, zip(*picked, strict=True))
        if not len(rows):
            return Rows.none(width(self.lp))
        tangent = _Tangent(self, rows, v, outflow)
        return Rows.stack(tangent.cuts(with_outputs, not self.bounds.only_loads), tangent.limits())

    # Variables

    def _add_inputs(self) -> None:
        """on: `one` for a home, `opened` for a stub, `arcs` for a through piece.

        sag = on · (v_high − v) at the piece's root; flow is P and Q at the outlet.
        """
        chains, bounds, through = self.chains, self.bounds, self.chains.through
        switches = np.unique(chains.opened[chains.opened >= 0])
        opened = self.lp.add_variables(coords={"switch": switches}, name="opened", binary=True)
        self.on = np.full(len(self.group), self.one)
        is_stub = chains.opened >= 0
        self.on[is_stub] = opened.labels.values[np.searchsorted(switches, chains.opened[is_stub])]
        arc = np.searchsorted(chains.closable, chains.chain[through])
        self.on[through] = self.arcs.labels.values[arc, chains.side[through]]

        self.v_high = bounds.v_high[:, chains.junction]
        self.v_range = self.v_high - bounds.v_low[:, chains.junction]
        scenario = {"scenario": self.scenarios}
        self.sag = self.variable("sag", 0, self.v_range, **scenario, piece=len(self.group))
        self.flow = np.full((2, *self.sag.shape), -1)
        low, high = np.minimum(bounds.flow_low, 0), np.maximum(bounds.flow_high, 0)
        sizes = {"part": 2, **scenario, "through": len(through)}
        self.flow[..., through] = self.variable("flow", low, high, **sizes)

    def _add_outputs(self, base: "_Tangent") -> None:
        """spread_limit: spread ≤ excess."""
        forms = base.outputs()
        low, high = np.array([forms[name][1:] for name in forms]).swapaxes(0, 1)
        sizes = {"scenario": self.scenarios, "group": self.groups}
        shape = (self.scenarios, self.groups)
        excess = self.variable("excess", 0, np.where(base.heats, np.inf, 0).reshape(shape), **sizes)
        # Nothing depends on what a source delivers.
        delivers = np.tile(self.chains.is_source[self._feeding_junction], self.scenarios)
        is_unused = np.array([delivers & (name in ("p", "q")) for name in forms])
        spreads = (high - low > NO_SPREAD) & ~is_unused
        self.spreads = dict(zip(forms, spreads, strict=True))
        room = np.where(spreads, np.inf, 0).reshape(-1, *shape)
        spread = self.variable("spread", 0, room, output=len(forms), **sizes).reshape(low.shape)
        rows, excess = np.arange(excess.size), excess.ravel()
        self.heat = base.heat() + self.terms(len(rows), (rows, excess, self.unit))
        self.outputs = {}
        for k, (name, form) in enumerate(forms.items()):
            remainder = (rows, excess, low[k]), (rows, spread[k], high[k] - low[k])
            self.outputs[name] = base.matrix(form.linear) + self.unit * self.terms(
                len(rows), *remainder
            )
        each = np.where(spreads, np.arange(spread.size).reshape(spread.shape), -1)
        limit = self.terms(spread.size, (each, spread, 1), (each, excess, -1))
        self.constrain("spread_limit", limit, "<=", output=len(forms), **sizes)

    # Constraints

    def _define_states(self) -> None:
        """chain_state: a chain is open at one branch, or closed in one direction."""
        chains, count = self.chains, self.chains.ends.shape[1]
        chosen = np.where((chains.side == 0) | (chains.outlet >= 0), chains.chain, -1)
        rows = self.terms(count, (chosen, self.on, 1), (np.arange(count), self.one, -1))
        self.constrain("chain_state", rows, "=", chain=count)

    def _define_balance(self) -> None:
        """balance_p, balance_q: a junction's pieces draw what the through pieces into it bring."""
        chains = self.chains
        junction = np.where(chains.is_source, -1, np.arange(self.junctions))
        count = self.scenarios * self.junctions
        drawing = self._in_scenarios(junction[self._feeding_junction], self.junctions)
        outlet = self._in_scenarios(chains.outlet, self.junctions)
        for name, flow in zip("pq", self.flow, strict=True):
            rows = _add_rows(drawing, count, self.outputs[name]) - self.terms(
                count, (outlet, flow, 1)
            )
            self.constrain(
                f"balance_{name}", rows, "=", scenario=self.scenarios, junction=self.junctions
            )

    def _define_voltage(self) -> None:
        """voltage: at each end of a chain, the piece that is on there has the junction's v."""
        chains, junction = self.chains, self.chains.ends.T.ravel()
        end = np.where(chains.is_source[junction], -1, np.arange(len(junction)))
        count = self.scenarios * len(end)
        place = 2 * chains.chain + chains.side
        rooted = self._in_scenarios(np.where(chains.chain >= 0, end[place], -1), len(end))
        arriving = np.r_[np.full(self.junctions, -1), place[chains.through] ^ 1]
        home = self._in_scenarios(end, len(end))
        rows = _add_rows(self._in_scenarios(arriving, len(end)), count, self.outputs["v"])
        rows += self.terms(
            count,
            (rooted, self.on, self.v_high),
            (rooted, self.sag, -1),
            (home, self.one, -self.v_high[:, junction]),
            (home, self.sag[:, junction], 1),
        )
        self.constrain("voltage", rows, "=", scenario=self.scenarios, chain_end=len(end))

    def _define_input_limits(self) -> None:
        """sag_limit, flow_min, flow_max: inputs keep their bounds, and are zero when off."""
        through, bounds = self.chains.through, self.bounds
        flow, on = self.flow[..., through], self.on[through]
        for name, sign, labels, state, bound, dims in (
            ("sag_limit", "<=", self.sag, self.on, self.v_range, ("scenario", "piece")),
            ("flow_min", ">=", flow, on, bounds.flow_low, ("part", "scenario", "through")),
            ("flow_max", "<=", flow, on, bounds.flow_high, ("part", "scenario", "through")),
        ):
            # A zero bound is the variable's own.
            each = np.where(bound != 0, np.arange(labels.size).reshape(labels.shape), -1)
            rows = self.terms(labels.size, (each, labels, 1), (each, state, -bound))
            self.constrain(name, rows, sign, **dict(zip(dims, labels.shape, strict=True)))

    def _in_scenarios(self, rows: Ints, size: int) -> Ints:
        """Repeat row numbers for each scenario's block of `size` rows; −1 stays."""
        return np.where(rows < 0, -1, rows + size * np.arange(self.scenarios)[:, None])

    # Operating points: v at the root and the outflow, for each (scenario, group)

    def _for_groups(self, outflow: Complexes) -> Complexes:
        return np.hstack([np.zeros((self.scenarios, self.junctions)), outflow])

    def _point(self, tree: Tree) -> tuple[Floats, Complexes]:
        v, outflow = self.chains.operating_point(tree)
        return v[:, self._feeding_junction], self._for_groups(outflow)

    def _base_point(self, nearby: Sequence[Tree]) -> tuple[Floats, Complexes]:
        """Each group as the best state that uses it has it."""
        v, outflow = self._point(self.start)
        for tree in nearby:
            unseen = np.isnan(outflow)
            other_v, other_outflow = self._point(tree)
            v, outflow = np.where(unseen, other_v, v), np.where(unseen, other_outflow, outflow)
        least = np.maximum(self.bounds.flow_low, 0)
        return v, np.where(np.isnan(outflow), self._for_groups(least[0] + 1j * least[1]), outflow)

    def _start_coverage(self, circuit: Circuit, v: Floats, outflow: Complexes) -> None:
        own = circuit.entries.below(circuit.power)
        measures = circuit.total(np.stack([circuit.heating, circuit.heating * abs(own) ** 2]))
        measures = measures.reshape(2, self.scenarios, -1) * self.grid.weights[:, None]
        worst = np.zeros((2, self.scenarios, self.groups))
        np.maximum.at(worst, (..., self.group), measures)
        self._root_resistance, self._root_own_heat = np.sqrt(worst)
        where = self._coordinates(v, outflow)
        self._heat_coverage, self._output_coverage = Coverage(where), Coverage(where)

    def _coordinates(self, v: Floats, outflow: Complexes) -> Floats:
        through = self._root_resistance * outflow
        return (np.stack([through.real, through.imag, self._root_own_heat]) / v).reshape(3, -1).T

    def _share_of(self, tolerance_kw: Floats | float) -> Floats | float:
        """One group's part of a tolerance on the whole loss, per unit."""
        return tolerance_kw / self.grid.base_kva / self.groups


class _Tangent:
    """Some (scenario, group) rows of a model, each linearised at a point of its own."""

    def __init__(self, model: DistFlow, rows: Ints, v: Floats, outflow: Complexes) -> None:
        self.model, self.rows = model, rows
        scenario, group = np.divmod(rows, model.groups)
        sizes = model._sizes[group]
        self.first, self.owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(rows)), sizes)
        self.piece = model._members[ranges((np.cumsum(model._sizes) - model._sizes)[group], sizes)]
        self.scenario = scenario[self.owner]
        self.circuit = Circuit(model.grid, model.chains, self.piece, self.scenario)
        self.linearised = Linearised(self.circuit, v[self.owner], outflow[self.owner])
        self.heats = np.add.reduceat(self.circuit.total(self.circuit.heating), self.first) > 0

    def matrix(self, linear: Floats, rows: Ints | None = None, count: int | None = None) -> Matrix:
        """Linear forms over the model's labels, summed by group unless `rows` are given."""
        model, at = self.model, (self.scenario, self.piece)
        rows = self.owner if rows is None else rows
        return model.terms(
            len(self.rows) if count is None else count,
            (rows, model.on[self.piece], linear[:, 0] + linear[:, 1] * model.v_high[at]),
            (rows, model.sag[at], -linear[:, 1]),
            (rows, model.flow[0][at], linear[:, 2]),
            (rows, model.flow[1][at], linear[:, 3]),
        )

    def heat(self) -> Matrix:
        return self.matrix(self.linearised.heat)

    def outputs(self) -> dict[str, Form]:
        """Forms whose `low` and `high` hold for whole groups."""
        return {
            name: Form(
                form.linear,
                np.where(self.heats, np.minimum.reduceat(form.low, self.first), 0),
                np.where(self.heats, np.maximum.reduceat(form.high, self.first), 0),
            )
            for name, form in self.linearised.outputs().items()
        }

    def remainder(self) -> Matrix:
        return self.model.heat[self.rows] - self.heat()

    def cuts(self, with_outputs: Mask, both_sides: bool) -> Rows:
        """Δ ≥ 0 and low · Δ ≤ output − linear ≤ high · Δ, for these tangents' own Δ."""
        model, remainder = self.model, self.remainder()
        cuts = [remainder[self.heats]]
        for name, form in self.outputs().items():
            wanted = with_outputs & model.spreads[name][self.rows]
            if wanted.any():
                rest = model.outputs[name][self.rows] - self.matrix(form.linear)
                weight = 1 if name == "loss" else SIDE_EFFECT
                # Where all nodes only draw, the solver gains from less power and more voltage.
                if both_sides or name != "v":
                    cuts.append(weight * (rest - scaled(form.low, remainder))[wanted])
                if both_sides or name == "v":
                    cuts.append(weight * (scaled(form.high, remainder) - rest)[wanted])
        return Rows.stack(*(Rows.of(cut / model.unit, lower=0) for cut in cuts))

    def limits(self) -> Rows:
        """quantity ≤ limit · on, for each piece's entry that comes nearest each kind of limit."""
        circuit, point = self.circuit, self.linearised
        grid, entries = circuit.grid, circuit.entries
        cuts = [Rows.none(width(self.model.lp))]
        for unknown, value, limit, sign in (
            (V, point.v, grid.v_min[entries.node] ** 2, -1),
            (V, point.v, grid.v_max[entries.node] ** 2, 1),
            (L, point.squared_current, circuit.max_squared_current, 1),
        ):
            over = np.where(entries.parent >= 0, sign * (value / limit - 1), -np.inf)
            worst = np.lexsort((-over, entries.owner))[entries.first]
            near = over[worst] > -NEAR_LIMIT
            if near.any():
                weights = np.zeros(len(over))
                weights[worst[near]] = sign / limit[worst[near]]
                form = point.form({unknown: weights})
                form.linear[:, 0] -= sign
                rows = np.where(near, np.cumsum(near) - 1, -1)
                cut = self.matrix(form.linear, rows, near.sum())
                cut += scaled(np.minimum(form.low[near], 0), self.remainder()[self.owner[near]])
                cuts.append(Rows.of(LIMIT_WEIGHT * cut, upper=0))
        return Rows.stack(*cuts)


def _add_rows(target: Ints, count: int, matrix: Matrix) -> Matrix:
    """Add each row of the matrix into its target; −1 drops it."""
    from pipeline.expressions import terms

    return terms((count, target.size), (target.ravel(), np.arange(target.size), 1)) @ matrix
