"""What the search needs from a power-flow model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Protocol

import linopy
import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.milp.builder import Builder
from pipeline.milp.expressions import Matrix, expression
from pipeline.milp.ordered_sets import OrderedSets
from pipeline.milp.program import Program, Rows
from pipeline.models.problem import UNSERVED_TOLERANCE_KW, Problem
from pipeline.network.graph import Graph
from pipeline.network.tree import Tree
from pipeline.radiality.arcs import Radiality, add_arcs
from pipeline.radiality.parent import parent


class Brief(NamedTuple):
    """What a model is built from. The states may set scales and tangents, but never a bound."""

    problem: Problem
    radiality: Radiality
    reduce: bool
    start: Tree  # a good state
    nearby: Sequence[Tree] = ()  # states that the solver is likely to weigh against it
    known_kw: float = np.inf  # the objective of a checked state; worse ones may be left out
    look_at_clock: Callable[[], None] = lambda: None  # between the steps of a build; it may raise


class Switches(NamedTuple):
    """Matrices that map a solution to its state."""

    closed: Matrix  # the branches that carry supply
    parted: Matrix  # the open branches with supply at an end
    dark: Matrix  # the nodes without supply; no rows where all have it

    @classmethod
    def all_fed(cls, lp: Builder, closed: Matrix) -> "Switches":
        return cls(closed, lp.constant(np.ones(closed.shape[0])) - closed, closed[:0])


class Region(NamedTuple):
    """A part of a model that holds whole `sets`. Regions may overlap."""

    columns: Mask
    separate: Callable[[Floats, float], Rows]  # as the model's, for this part alone


class Model(ABC):
    """A relaxation of a problem, made exact step by step by `separate` and `tangents`.

    The constructor builds it whole, `closed` and `program` included.
    """

    is_quadratic: ClassVar[bool] = False
    # A strengthened model orients its flows, so it needs `parent`, and it gets a warm start.
    is_strengthened: ClassVar[bool] = True
    is_ac = False  # whether its loss is the exact AC loss

    closed: Matrix  # maps a solution to the branches that carry supply
    program: Program
    ceiling_kw = np.inf  # the objective of every state within limits lies below it
    sets: OrderedSets | None = None  # where these decide the state, we can branch on them

    def __init__(self, brief: Brief, graph: Graph) -> None:
        """Start with the arcs of `graph`, and the radiality formulation's rows over them."""
        self.brief, self.graph, self.lp = brief, graph, Builder(brief.look_at_clock)
        # With shedding, the arcs into fed nodes are made whole by binaries of the model's own.
        self.arcs = add_arcs(self.lp.model, graph, integer=not brief.problem.may_shed)
        self.own_rows: list[str] = []  # radiality rows that the model had to add itself
        if graph.size > 1:
            brief.radiality(self.lp.model, graph, self.arcs)
            if self.is_strengthened and "parent" not in self.lp.model.constraints:
                parent(self.lp.model, graph, self.arcs)
                self.own_rows.append("parent")

    @abstractmethod
    def loss_kw(self, tree: Tree) -> float:
        """The model's true loss for a state that has an AC power flow; inf if it rejects it."""

    def coarse_tangents(self, tolerance_kw: float) -> Rows:
        """Valid rows that make the model roughly right everywhere."""
        return Rows.none(len(self.program.cost))

    def separate(self, x: Floats, tolerance_kw: float) -> Rows:
        """Valid rows that x breaks, leaving errors of about `tolerance_kw` in all."""
        return Rows.none(len(x))

    def tangents(self, trees: Sequence[Tree], tolerances_kw: Floats) -> Rows:
        """Valid rows that make the model right at each tree, to about its tolerance."""
        return Rows.none(len(self.program.cost))

    def regions(self, x: Floats, most_junctions: int) -> list[Region]:
        """Parted where this vertex ties them least."""
        return []

    def _minimising(
        self, loss_kw: linopy.LinearExpression | linopy.QuadraticExpression, switches: Switches
    ) -> Program:
        """Finish with the problem's own caps, max_switchings and max_unserved, and its prices."""
        lp, problem, grid = self.lp, self.brief.problem, self.brief.problem.grid
        self.closed, parted, dark = map(lp.widened, switches)

        def total(weights: np.ndarray, rows: Matrix) -> Matrix:
            return Matrix(1.0 * weights[None, : rows.shape[0]]) @ rows

        moved = total(grid.switchable & ~grid.closed, self.closed)
        moved += total(grid.switchable & grid.closed, parted)
        unserved = total(grid.load_kw, dark)
        if problem.max_switchings < np.inf:
            lp.constrain("max_switchings", moved - lp.constant([problem.max_switchings]), "<=")
        if problem.minimises_unserved:
            lp.model.add_objective(expression(lp.model, unserved, {}))
            return Program.of(lp.model)
        if problem.max_unserved_kw is not None:
            most = lp.constant([problem.max_unserved_kw + UNSERVED_TOLERANCE_KW])
            lp.constrain("max_unserved", unserved - most, "<=")
        lp.model.add_objective(loss_kw + expression(lp.model, problem.switching_cost * moved, {}))
        return Program.of(lp.model)


class ModelType(Protocol):
    is_quadratic: bool
    is_strengthened: bool

    def __call__(self, brief: Brief) -> Model: ...
