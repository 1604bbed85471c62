"""Which sets of branches each formulation admits, by enumeration."""

from itertools import combinations

import linopy
import networkx as nx
import numpy as np
import pytest
from feeders import seeded

from examples.formulation.depth import depth
from pipeline import read_network
from pipeline.milp.expressions import terms
from pipeline.milp.program import Program, Rows
from pipeline.milp.solvers.highs import Status, load
from pipeline.models.hull.chains import Chains
from pipeline.network import planar
from pipeline.network.dataset import branch_ends
from pipeline.network.graph import Graph
from pipeline.network.grid import Grid
from pipeline.radiality.arcs import add_arcs
from pipeline.study.options import radiality_of


def admitted(radiality, graph):
    """The sets of n − 1 branches that the formulation admits. It must admit no other number."""
    model = linopy.Model()
    arcs = add_arcs(model, graph)
    (radiality_of(radiality))(model, graph, arcs)
    model.add_objective(0 * arcs.sum())
    program, count = Program.of(model), graph.ends.shape[1]
    state = terms((count, len(program.cost)), (np.arange(count)[:, None], arcs.labels.values, 1))
    total = Rows.of([state.sum(0)])
    highs = load(program.with_rows(Rows.of(state, 0, 1), total), {})
    integers = np.flatnonzero(program.integer)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
    rows = len(program.rows) + np.arange(count + 1)

    def is_feasible(lower, upper):
        highs.changeRowsBounds(len(rows), rows, lower, upper)
        highs.run()
        return highs.getModelStatus() == Status.kOptimal

    for fewest, most in ((0, graph.size - 2), (graph.size, count + 1)):
        assert not is_feasible(np.r_[np.zeros(count), fewest], np.r_[np.ones(count), most])
    fixed = {chosen: np.r_[mask, mask.sum()] for chosen, mask in subsets(graph).items()}
    return {chosen for chosen, bound in fixed.items() if is_feasible(bound, bound)}


def subsets(graph):
    branches = np.arange(graph.ends.shape[1])
    return {chosen: np.isin(branches, chosen) for chosen in combinations(branches, graph.size - 1)}


def spanning_trees(graph):
    return {key for key, mask in subsets(graph).items() if nx.is_tree(graph.to_networkx(mask))}


def paper_graph(root):
    return Graph.merging(np.arange(1, 10) == root, branch_ends(read_network(9)))


def graph_of(simple):
    return Graph(len(simple), np.array(simple.edges).T)


def random_multigraph(seed, core):
    """The core, with parallel branches, a pendant node and a self-loop by chance, in any order."""
    rng = np.random.default_rng(seed)
    edges, size = list(core.edges), len(core)
    edges += [tuple(rng.integers(size, size=2)) for _ in range(rng.integers(3))]
    if rng.random() < 0.5:
        edges, size = [*edges, (rng.integers(size), size)], size + 1
    return Graph(size, rng.permutation(size)[rng.permutation(edges).T])


@pytest.mark.parametrize("root", range(1, 10))
def test_dual_admits_exactly_the_trees_of_the_papers_graph(root):
    graph = paper_graph(root)
    assert len(spanning_trees(graph)) == 216
    assert admitted("dual", graph) == spanning_trees(graph)


@pytest.mark.parametrize(
    ("radiality", "non_trees"),
    [("count", 279), ("parent", 24), ("flow", 0), ("multiflow", 0), (depth, 0)],
)
def test_what_the_others_admit_on_the_papers_graph(radiality, non_trees):
    graph = paper_graph(root=9)
    found, trees = admitted(radiality, graph), spanning_trees(graph)
    assert trees <= found
    assert len(found - trees) == non_trees


@seeded(12)
@pytest.mark.parametrize("radiality", ["dual", "flow", "multiflow"])
def test_only_trees_on_random_planar_multigraphs(radiality, seed):
    core = nx.random_labeled_tree(5, seed=seed)
    core.add_edges_from(nx.gnm_random_graph(5, 3, seed=seed).edges)
    graph = random_multigraph(seed, core)
    assert admitted(radiality, graph) == spanning_trees(graph)


@seeded(4)
@pytest.mark.parametrize("core", [nx.complete_graph(5), nx.complete_bipartite_graph(3, 3)])
def test_dual_admits_only_trees_on_random_non_planar_multigraphs(core, seed):
    graph = random_multigraph(seed, core)
    assert not planar.planar_part(graph).all()
    assert admitted("dual", graph) == spanning_trees(graph)


@pytest.mark.parametrize("tests", [1, planar.MAX_PLANARITY_TESTS])
def test_dual_stays_exact_with_many_left_over_branches(monkeypatch, tests):
    monkeypatch.setattr(planar, "MAX_PLANARITY_TESTS", tests)
    graph = graph_of(nx.complete_graph(6))
    assert (~planar.planar_part(graph)).sum() >= 3
    assert admitted("dual", graph) == spanning_trees(graph)


def test_the_dual_has_eulers_number_of_faces():
    assert planar.dual_graph(paper_graph(root=9)).size == 12 - 9 + 2


def test_one_branch_keeps_119_from_being_planar():
    grid = Grid.of(read_network(119))
    assert (~planar.planar_part(grid.graph)).sum() == 1
    assert (~planar.planar_part(Chains(grid).graph)).sum() == 1
