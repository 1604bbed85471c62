"""What the search needs from a power-flow model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import linopy
import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.builder import Builder
from pipeline.milp.expressions import Matrix, expression
from pipeline.milp.program import Program, Rows
from pipeline.models.problem import Problem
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


class Model(ABC):
    """A relaxation of a problem, made exact step by step by `separate` and `tangents`.

    The constructor builds it whole, `closed` and `program` included.
    """

    is_quadratic: ClassVar[bool] = False
    # A strengthened model orients its flows, so it needs `parent`, and it gets a warm start.
    is_strengthened: ClassVar[bool] = True
    is_ac = False  # whether its loss is the exact AC loss

    closed: Matrix  # maps a solution to the state of every branch
    program: Program

    def __init__(self, brief: Brief, graph: Graph) -> None:
        """Start with the arcs of `graph`, and the radiality formulation's rows over them."""
        self.brief, self.graph, self.lp = brief, graph, Builder()
        self.arcs = add_arcs(self.lp.model, graph)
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

    def _minimising(self, loss_kw: linopy.LinearExpression | linopy.QuadraticExpression) -> Program:
        """Finish with the problem's own rules and costs."""
        lp, problem, rules = self.lp, self.brief.problem, self.brief.problem.rules
        for name, sign, side in (("rule_min", ">=", rules.lower), ("rule_max", "<=", rules.upper)):
            binds = np.isfinite(side)
            rows = rules.matrix[binds] @ self.closed - lp.constant(side[binds])
            lp.constrain(name, rows, sign, rule=binds.sum())
        linear = Matrix(problem.cost[None]) @ self.closed + lp.constant([problem.constant])
        lp.model.add_objective(problem.loss_weight * loss_kw + expression(lp.model, linear, {}))
        return Program.of(lp.model)


class ModelType(Protocol):
    is_quadratic: bool
    is_strengthened: bool

    def __call__(self, brief: Brief) -> Model: ...
