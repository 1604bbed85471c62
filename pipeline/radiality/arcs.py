"""The arc variables, and the sums over them that formulations share."""

from collections.abc import Callable

import linopy
import numpy as np
import xarray as xr

from pipeline.arrays import Floats, Ints
from pipeline.milp.expressions import axes, sum_by
from pipeline.network.graph import ROOT, Graph

Radiality = Callable[[linopy.Model, Graph, linopy.Variable], None]


def arc_axes(graph: Graph) -> dict[str, np.ndarray]:
    return axes(branch=graph.ends.shape[1], direction=2)


def heads(graph: Graph) -> Ints:
    """The node that each arc feeds, shaped (branch, direction)."""
    return graph.ends[::-1].T


def may_feed(graph: Graph) -> xr.DataArray:
    """1 for the arcs that a tree can use: not into the root, and not from a node to itself."""
    allowed = (heads(graph) != ROOT) & (heads(graph) != graph.ends.T)
    return xr.DataArray(allowed.astype(float), arc_axes(graph))


def add_arcs(model: linopy.Model, graph: Graph, integer: bool = True) -> linopy.Variable:
    return model.add_variables(0, may_feed(graph), name="arcs", integer=integer)


def incoming(graph: Graph, arcs: linopy.Variable, dim: str = "node") -> linopy.LinearExpression:
    """The sum of the arcs into each node but the root."""
    return sum_by(arcs, {dim: np.arange(1, graph.size)}, (heads(graph) - 1, 1))


def add_commodities(
    model: linopy.Model, graph: Graph, arcs: linopy.Variable, demand: Floats
) -> None:
    """Send `demand[commodity, node]` from the root along the closed arcs.

    commodity_balance:   Σ_in f − Σ_out f = demand
    commodity_capacity:  f ≤ (the commodity's total demand) · arc
    """
    demand = demand[:, 1:]
    commodities = axes(commodity=len(demand))
    nodes = commodities | {"node": np.arange(1, graph.size)}
    flow = model.add_variables(0, coords=commodities | arc_axes(graph), name="commodity")

    def rows(node: Ints) -> Ints:
        offset = (graph.size - 1) * commodities["commodity"][:, None, None]
        return np.where(node == ROOT, -1, offset + node - 1)

    net = sum_by(flow, nodes, (rows(heads(graph)), 1), (rows(graph.ends.T), -1))
    model.add_constraints(net, "=", xr.DataArray(demand, nodes), name="commodity_balance")
    total = xr.DataArray(demand.sum(1), commodities)
    model.add_constraints(flow - total * arcs, "<=", 0, name="commodity_capacity")
