import linopy
import xarray as xr


def depth(model: linopy.Model, graph, arcs: linopy.Variable) -> None:
    """Miller, Tucker & Zemlin: a node lies deeper than its parent, so no ring can close."""
    tail = xr.DataArray(graph.ends.T, arcs.coords)
    head = xr.DataArray(graph.ends[::-1].T, arcs.coords)
    level = model.add_variables(0, graph.size - 1, coords={"node": range(graph.size)}, name="level")

    def at(nodes: xr.DataArray) -> linopy.LinearExpression:
        return (1 * level).sel(node=nodes).drop_vars("node")

    deeper = at(head) - at(tail) - graph.size * arcs
    model.add_constraints(deeper >= 1 - graph.size, name="deeper")
    feeds = head == xr.DataArray(range(1, graph.size), dims="fed")
    model.add_constraints((arcs * feeds).sum(["branch", "direction"]) == 1, name="parent")
