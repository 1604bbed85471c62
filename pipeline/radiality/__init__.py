"""Radiality formulations. Each is a function `(model, graph, arcs)` that adds rows to `model`.

`arcs[branch, direction]` is binary, and 1 where the branch is closed and feeds away from
`graph.ends[direction, branch]`. The root is node 0. The model has already closed the arcs into
the root, and allows at most one arc a branch.
"""
