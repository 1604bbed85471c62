import linopy
import numpy as np

from pipeline.network.graph import Graph
from pipeline.radiality.arcs import add_commodities
from pipeline.radiality.parent import parent


def multiflow(model: linopy.Model, graph: Graph, arcs: linopy.Variable) -> None:
    """`parent`, and one commodity a junction. Admits only trees.

    Junctions suffice: in a connected graph, a ring that avoids the root holds one.
    """
    parent(model, graph, arcs)
    degree = np.bincount(graph.ends.ravel(), minlength=graph.size)
    junctions = 1 + np.flatnonzero(degree[1:] > 2)
    if len(junctions):
        add_commodities(model, graph, arcs, 1.0 * (junctions[:, None] == np.arange(graph.size)))
