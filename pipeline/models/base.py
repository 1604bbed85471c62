"""What the search needs from a power-flow model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import linopy
import numpy as np
import xarray as xr

from pipeline.arrays import Floats, Ints
from pipeline.milp.expressions import ABSENT, Matrix, axes, constraint, expression, terms, width
from pipeline.milp.program import Program, Rows
from pipeline.models.problem import Problem
from pipeline.network.graph import Graph
from pipeline.network.tree import Tree
from pipeline.radiality.arcs import Radiality, add_arcs
from pipeline.radiality.parent import parent


class Model(ABC):
    """A relaxation of a problem, made exact step by step by the rows of `separate` and `tangents`.

    `start` is a good radial state. It may set scales and tangents, but never a bound.
    """

    is_quadratic: ClassVar[bool] = False
    # A strengthened model orients its flows, so it needs `parent`, and it gets a warm start.
    is_strengthened: ClassVar[bool] = True
    is_ac = False  # whether its loss is the exact AC loss

    graph: Graph  # what the radiality formulation governs
    closed: Matrix  # maps a solution to the state of every branch

    def __init__(self, problem: Problem, start: Tree, reduce: bool) -> None:
        self.problem, self.start, self.reduce = problem, start, reduce
        self.lp = linopy.Model()
        self.own_rows: list[str] = []  # radiality rows that the model had to add itself

    def build(self, radiality: Radiality, nearby: Sequence[Tree]) -> Program:
        """`nearby` are states that the solver is likely to weigh against `start`."""
        lp, problem = self.lp, self.problem
        self.one = int(lp.add_variables(1, 1, name="one").labels)
        self.arcs = add_arcs(lp, self.graph)
        if self.graph.size > 1:
            radiality(lp, self.graph, self.arcs)
            if self.is_strengthened and "parent" not in lp.constraints:
                parent(lp, self.graph, self.arcs)
                self.own_rows.append("parent")
        loss_kw = self.formulate(nearby)
        rules = problem.rules
        for name, sign, side in (("rule_min", ">=", rules.lower), ("rule_max", "<=", rules.upper)):
            binds = np.isfinite(side)
            rows = rules.matrix[binds] @ self.closed - self.constant(side[binds])
            self.constrain(name, rows, sign, rule=binds.sum())
        linear = Matrix(problem.cost[None]) @ self.closed + self.constant([problem.constant])
        lp.add_objective(problem.loss_weight * loss_kw + expression(lp, linear, {}))
        return Program.of(lp)

    @abstractmethod
    def formulate(
        self, nearby: Sequence[Tree]
    ) -> linopy.LinearExpression | linopy.QuadraticExpression:
        """Add the physics to `lp` and set `closed`. Returns the loss in kW."""

    @abstractmethod
    def loss_kw(self, tree: Tree) -> float:
        """The model's true loss for a state that has an AC power flow; inf if it rejects it."""

    def coarse_tangents(self, tolerance_kw: float) -> Rows:
        """Valid rows that make the model roughly right everywhere."""
        return Rows.none(width(self.lp))

    def separate(self, x: Floats, tolerance_kw: float) -> Rows:
        """Valid rows that x breaks, leaving errors of about `tolerance_kw` in all."""
        return Rows.none(len(x))

    def tangents(self, trees: Sequence[Tree], tolerances_kw: Floats) -> Rows:
        """Valid rows that make the model right at each tree, to about its tolerance."""
        return Rows.none(width(self.lp))

    def variable(
        self, name: str, lower: Floats | float, upper: Floats | float, **sizes: int
    ) -> Ints:
        """Add continuous variables and return their labels. One fixed at zero is left out."""
        zeros = xr.DataArray(np.zeros(tuple(sizes.values())), axes(**sizes))
        low, high = zeros.copy(data=zeros.data + lower), zeros.copy(data=zeros.data + upper)
        labels = self.lp.add_variables(low, high, name=name).labels.values
        return np.where((low.data == 0) & (high.data == 0), ABSENT, labels)

    def terms(self, rows: int, *triples: tuple) -> Matrix:
        return terms((rows, width(self.lp)), *triples)

    def each(self, labels: Ints) -> Matrix:
        """A row for each variable."""
        return self.terms(len(labels), (np.arange(len(labels)), labels, 1))

    def constant(self, values: np.ndarray | list[float]) -> Matrix:
        return self.terms(len(values), (np.arange(len(values)), self.one, values))

    def constrain(self, name: str, matrix: Matrix, sign: str, **sizes: int) -> None:
        """Add `matrix · x sign 0`."""
        matrix.eliminate_zeros()
        if matrix.nnz:
            self.lp.add_constraints(constraint(self.lp, matrix, sign, axes(**sizes)), name=name)
