"""The geometry of the dual drawing."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from pipeline import read_network
from pipeline.auditing.dual_lines import DualLines
from pipeline.auditing.plane import Plane
from pipeline.network.graph import Graph
from pipeline.network.grid import Grid
from pipeline.network.planar import dual_graph, planar_part
from pipeline.report.layout import crossings

SMALL = {
    "one branch": Graph(2, np.array([[0], [1]])),
    "parallel": Graph(3, np.array([[0, 0, 1, 1], [1, 1, 0, 2]])),
    "path": Graph(4, np.array([[0, 1, 2], [1, 2, 3]])),
    "bow tie": Graph(5, np.array([[0, 1, 2, 2, 3, 4], [1, 2, 0, 3, 4, 2]])),
}


def segments(*lines):
    return np.hstack([[line[:-1], line[1:]] for line in lines])


@pytest.mark.parametrize("case", [*SMALL, 9, 33, 119])
def test_each_dual_branch_crosses_its_own_branch_and_no_other(case):
    graph = SMALL.get(case) or Grid.of(read_network(case)).graph
    graph = Graph(graph.size, graph.ends[:, planar_part(graph)])
    plane, faces = Plane.of(graph), dual_graph(graph)
    assert crossings(*segments(*plane.lines)) == 0
    assert pdist(np.c_[plane.points.real, plane.points.imag]).min() > 0.2

    dual = DualLines.of(plane.lines, faces)
    parting = np.flatnonzero(faces.ends[0] != faces.ends[1])
    for branch, curve in zip(parting, dual.curves, strict=True):
        assert curve[[0, -1]] == pytest.approx(dual.nodes[faces.ends[:, branch]])
        assert abs(curve - plane.lines[branch, 1]).min() < 0.3
        coarse = segments(np.append(curve[::4], curve[-1]))
        others = segments(*np.delete(plane.lines, branch, axis=0))
        coarse = coarse[:, coarse[0] != coarse[1]]
        assert crossings(*np.hstack([coarse, others])) == crossings(*coarse), branch
