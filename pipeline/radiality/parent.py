import linopy

from pipeline.network.graph import Graph
from pipeline.radiality.arcs import incoming


def parent(model: linopy.Model, graph: Graph, arcs: linopy.Variable) -> None:
    """One arc into each node but the root (Ahmadi & Martí, eq. 6). Admits a ring as an island."""
    model.add_constraints(incoming(graph, arcs), "=", 1, name="parent")
