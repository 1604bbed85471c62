import linopy
import numpy as np

from pipeline.network.graph import Graph
from pipeline.radiality.arcs import add_commodities
from pipeline.radiality.parent import parent


def flow(model: linopy.Model, graph: Graph, arcs: linopy.Variable) -> None:
    """`parent`, and one commodity with a unit demand at every node. Admits only trees."""
    parent(model, graph, arcs)
    add_commodities(model, graph, arcs, np.ones((1, graph.size)))
