import linopy
import numpy as np

from pipeline.network.graph import Graph
from pipeline.network.planar import dual_graph, planar_part
from pipeline.radiality.arcs import add_commodities, incoming, may_feed
from pipeline.radiality.parent import parent


def dual(model: linopy.Model, graph: Graph, arcs: linopy.Variable) -> None:
    """The open branches form a spanning tree of the planar dual (Ahmadi & Martí, eq. 4).

    Where the graph is not planar, eq. 4 holds on a planar part, for auxiliary arcs that cover its
    closed branches. Those then form a forest, so a ring needs a left-over branch. One commodity
    rules that out: it must reach an end of each. Admits only trees.
    """
    parent(model, graph, arcs)
    planar = planar_part(graph)
    if planar.all():
        _complement_dual_tree(model, graph, arcs)
        return
    part = graph.subgraph(planar)
    cover = model.add_variables(0, may_feed(part), name="cover")
    model.add_constraints(incoming(part, cover), "=", 1, name="cover_parent")
    _complement_dual_tree(model, part, cover)
    closed = arcs.isel(branch=np.flatnonzero(planar)).assign_coords(branch=cover.coords["branch"])
    model.add_constraints((closed - cover).sum("direction"), "<=", 0, name="covered")
    demand = np.zeros((1, graph.size))
    demand[0, graph.ends[:, ~planar].max(0)] = 1
    add_commodities(model, graph, arcs, demand)


def _complement_dual_tree(model: linopy.Model, graph: Graph, arcs: linopy.Variable) -> None:
    """face_parent: one dual arc into each face but the root face (eq. 4b).

    primal_or_dual: each branch holds one arc, primal or dual (eq. 4c).
    """
    faces = dual_graph(graph)
    crossing = model.add_variables(0, may_feed(faces), name="dual_arcs")
    if faces.size > 1:
        model.add_constraints(incoming(faces, crossing, "face"), "=", 1, name="face_parent")
    # A branch from a node to itself, as between two sources, holds no arc of either kind.
    is_proper = may_feed(graph).any("direction")
    either = (arcs + crossing).sum("direction")
    model.add_constraints(either, "=", 1, name="primal_or_dual", mask=is_proper)
