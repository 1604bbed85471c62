import linopy

from pipeline.network.graph import Graph


def count(model: linopy.Model, graph: Graph, arcs: linopy.Variable) -> None:
    """Close n − 1 branches (Ahmadi & Martí, eq. 5). Admits a loop beside an island."""
    model.add_constraints(arcs.sum(), "=", graph.size - 1, name="count")
