"""A model on the hull. A subclass gives each group's outputs in terms of its inputs."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Floats, Ints, Mask
from pipeline.milp.expressions import Matrix, expression
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.milp.program import Program, Rows
from pipeline.models.base import Brief, Model, Region
from pipeline.models.hull import joints
from pipeline.models.hull.bounds import Bounds
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.choices import feed_all, shed_some
from pipeline.models.hull.groups import Groups, Points
from pipeline.models.hull.inputs import ON, Inputs
from pipeline.models.hull.orders import ordered_choices
from pipeline.models.hull.regions import partition
from pipeline.models.hull.tangents import Choice, State, Tangents
from pipeline.network.tree import Tree

CUT_SLACK, MIN_CUT = 1e-7, 1e-4  # in units of excess
NEAR_LIMIT = 0.01  # a limit gets its cut at points within this share of it
LIMIT_WEIGHT = 100.0  # units of excess for a limit broken by 100 %
MANY_ENTRIES, ENTRIES_AT_ONCE = 4000, 25_000


class Cut(NamedTuple):
    """0 ≤ room · x, in units of excess."""

    owner: Ints  # of each row: a position in the rows of some `Points`
    room: Matrix


class HullModel(Model):
    def __init__(self, brief: Brief, chains: Chains, bounds: Bounds, curvature: Floats) -> None:
        super().__init__(brief, chains.graph)
        self.grid, self.chains, self.groups = chains.grid, chains, Groups(chains)
        start_loss = brief.start.flow.loss_kw / self.grid.base_kva if brief.start.flow else 0
        self.unit = max(start_loss, 1e-4) / self.groups.count  # of excess, so that it is near 1
        bounds = bounds.padded(is_free=~chains.is_held)
        states = [self._state_of(tree) for tree in (brief.start, *brief.nearby)]
        self.chooser = Tangents(self.groups, bounds, curvature, states)
        choose = shed_some if brief.problem.may_shed else feed_all
        self.choices = choose(self.lp, chains, self.arcs.labels.values)
        self.inputs = Inputs(self.lp, self.groups, bounds, self.choices.on)

    @abstractmethod
    def operating_point(self, tree: Tree) -> tuple[Complexes, Complexes]:
        """The voltage at each (scenario, junction), and each through piece's outflow."""

    @abstractmethod
    def cuts(self, points: Points, with_outputs: Mask, is_solution: bool) -> Iterator[Cut]:
        """Tangents at these points."""

    def separate(self, x: Floats, tolerance_kw: float) -> Rows:
        return self._separate(np.ones(self.groups.count, dtype=bool), x, tolerance_kw)

    def regions(self, x: Floats, most_junctions: int) -> list[Region]:
        return [self._region(some) for some in partition(self.inputs, x, most_junctions)]

    def _region(self, has_junction: Mask) -> Region:
        chains, inputs, lp = self.chains, self.inputs, self.lp
        has_chain = has_junction[chains.ends].any(0)
        has_piece = np.r_[has_junction, has_chain[chains.chain[len(has_junction) :]]]
        has_group = has_piece[self.groups.leader]
        of_groups = (at for at in lp.model.variables.data.values() if "group" in at.dims)
        labels = [at[..., has_piece] for at in (inputs.on, inputs.sag, inputs.flow)]
        labels += [variable.labels.values[..., has_group] for variable in of_groups]
        columns = np.isin(np.arange(len(self.program.cost)), np.concatenate(labels, axis=None))
        return Region(columns, partial(self._separate, has_group))

    def _separate(self, has_group: Mask, x: Floats, tolerance_kw: float) -> Rows:
        """The pieces that are off are most of the work, and only a broken cut needs them."""
        least = self._share_of(tolerance_kw) / self.unit + 1e-6

        def broken(points: Points) -> Iterator[Cut]:
            for some in self._batches(points):
                for owner, room in self.cuts(some, np.ones(len(some.rows), dtype=bool), True):
                    is_broken = room @ x < -least - CUT_SLACK
                    yield Cut(some.rows[owner[is_broken]], room[is_broken])

        points = self.inputs.points_of(x)
        points = points.of_pieces(has_group[self.groups.of_piece[points.piece]])
        is_on = x[self.inputs.on[points.piece]] > ON
        if self.chains.length[points.piece[~is_on]].sum() > MANY_ENTRIES:
            rows = np.concatenate([cut.owner for cut in broken(points.of_pieces(is_on))])
            points = points.of_pieces(np.isin(points.rows, rows)[points.owner])
        return as_rows(broken(points)) if len(points.rows) else Rows.none(len(x))

    def tangents(self, trees: Sequence[Tree], tolerances_kw: Floats) -> Rows:
        states = [self._state_of(tree) for tree in trees]
        return self._cuts_at(self.chooser.at(states, self._share_of(tolerances_kw)))

    def coarse_tangents(self, tolerance_kw: float) -> Rows:
        least_heat = float(self._share_of(tolerance_kw))
        return self._cuts_at(self.chooser.ladder(least_heat, 100 * self.unit))

    def _add_excess(self, heats: Mask) -> Ints:
        """How far each group's heat lies above its base tangent."""
        sizes = {"scenario": self.groups.scenarios, "group": self.groups.count}
        room = np.where(heats, np.inf, 0).reshape(*sizes.values())
        return self.lp.variable("excess", 0, room, **sizes).ravel()

    def _join(self, drawn: list[Matrix], outlet_v: list[Matrix], loss: Matrix) -> Program:
        """Finish with the rows between groups, given their outputs."""
        joints.define_balance(self.inputs, drawn)
        joints.define_voltage(self.inputs, outlet_v)
        weights = np.repeat(self.grid.weights * self.grid.base_kva, self.groups.count)
        loss_kw = expression(self.lp.model, Matrix(weights[None]) @ loss, {})
        return self._minimising(loss_kw, self.choices.switches)

    def _ordered(self, own_draw: Complexes) -> OrderedSets | None:
        """None where load may be shed, or a formulation has integers of its own."""
        if self.brief.problem.may_shed:
            return None
        sets, program = ordered_choices(self.inputs, own_draw), self.program
        others = np.delete(program.integer & program.live, sets.column)
        return None if others.any() else sets

    def _cuts_at(self, choice: Choice) -> Rows:
        if not len(choice.with_outputs):
            return Rows.none(len(self.program.cost))
        batches, cuts, done = self._batches(choice.points), list[Cut](), 0
        for points in batches:
            cuts += self.cuts(points, choice.with_outputs[done:][: len(points.rows)], False)
            done += len(points.rows)
        return as_rows(cuts)

    def _batches(self, points: Points) -> Iterator[Points]:
        """Whole groups, in their order. An entry takes 2 kB while it is linearised."""
        before = np.cumsum(np.r_[0, self.chains.length[points.piece]])[points.first]
        batch = (before // ENTRIES_AT_ONCE)[points.owner]
        for number in np.unique(batch):
            yield points.of_pieces(batch == number)

    def _state_of(self, tree: Tree) -> State:
        v, outflow = self.operating_point(tree)
        outflow = np.where(self.chains.feeding_through(tree), outflow, np.nan)
        return State(v[:, self.groups.root], self.groups.outflows(outflow))

    def _share_of(self, tolerance_kw: Floats | float) -> Floats:
        """One group's part of a tolerance on the whole loss, per unit."""
        return np.asarray(tolerance_kw) / self.grid.base_kva / self.groups.count


def as_rows(cuts: Iterable[Cut]) -> Rows:
    """Cuts that stay valid although solvers drop tiny coefficients.

    A tangent close to the base one leaves a row of little but rounding error, which is dropped.
    """
    matrix = sparse.vstack([cut.room for cut in cuts], format="csr")
    return Rows.of(matrix[abs(matrix).sum(1) > MIN_CUT], lower=-CUT_SLACK)
