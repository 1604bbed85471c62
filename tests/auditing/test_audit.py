"""The audit's verdicts, against enumeration and on the paper's 9-node graph."""

import json
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

from pipeline import PipelineError, read_network
from pipeline.auditing.audit import Inquiry, audit
from pipeline.milp.solvers import Backend
from pipeline.network.dataset import make_network
from pipeline.network.graph import Graph
from pipeline.radiality.arcs import arc_axes, heads, incoming, may_feed
from pipeline.radiality.dual import dual
from pipeline.radiality.parent import parent
from pipeline.settings import Solver
from pipeline.solve.clock import Clock
from pipeline.study import options

HIGHS = Backend(Solver("highs", threads=1), is_quadratic=False)


def random_multigraph(rng):
    size = int(rng.integers(3, 7))
    nodes = np.arange(1, size)
    extra = [rng.choice(size, 2, replace=False) for _ in range(rng.integers(0, 4))]
    return Graph(size, np.array([*zip(rng.integers(0, nodes), nodes, strict=True), *extra]).T)


def every_state(graph):
    """All settings of the arcs, shaped (state, branch, direction)."""
    states = np.array(list(product([(0, 0), (1, 0), (0, 1)], repeat=graph.ends.shape[1])))
    return states[(states <= may_feed(graph).values).all((1, 2))]


def random_formulation(rng, graph):
    """Rows (weights, low, high) over the arcs: a known base, and a few at random."""
    shape, edges = heads(graph).shape, graph.size - 1
    bases = [
        [(heads(graph) == node, 1, 1) for node in range(1, graph.size)],
        [(np.ones(shape), edges, edges)],
        [(np.ones(shape), edges, edges)],
        [(np.ones(shape), edges - rng.integers(2), edges + rng.integers(2))],
    ]
    extra = [(rng.random((shape[0], 1)) < 0.5) * np.ones(shape) for _ in range(rng.integers(3))]
    return bases[rng.integers(4)] + [
        (row, 0, row.sum() / 2 - rng.integers(1, 3)) for row in extra if row.any()
    ]


def as_radiality(rows):
    def radiality(model, graph, arcs):
        for weights, low, high in rows:
            total = (arcs * xr.DataArray(1.0 * weights, arc_axes(graph))).sum()
            model.add_constraints(total, ">=", low)
            model.add_constraints(total, "<=", high)

    return radiality


def test_verdicts_match_enumeration():
    verdicts = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        graph = random_multigraph(rng)
        rows, states = random_formulation(rng, graph), every_state(graph)
        for weights, low, high in rows:
            totals = (states * weights).sum((1, 2))
            states = states[(low <= totals) & (totals <= high)]
        admitted = np.unique(states.any(2), axis=0)
        non_trees = [closed.tolist() for closed in admitted if not is_tree(graph, closed)]

        verdict, closed = Inquiry(graph, as_radiality(rows), HIGHS, Clock(300)).run()
        if non_trees:
            assert verdict == "admits_non_tree" and closed.tolist() in non_trees, seed
        else:
            assert verdict == ("only_trees" if len(admitted) else "admits_nothing"), seed
        verdicts.append(verdict)
    assert min(map(verdicts.count, ("only_trees", "admits_non_tree", "admits_nothing"))) >= 3


def at_least_one_parent(model, graph, arcs):
    model.add_constraints(incoming(graph, arcs), ">=", 1)


def at_most_one_parent(model, graph, arcs):
    model.add_constraints(incoming(graph, arcs), "<=", 1)


def any_two_branches(model, graph, arcs):
    model.add_constraints(arcs.sum(), "=", 2)


@pytest.mark.parametrize(
    ("radiality", "branches"), [(at_least_one_parent, [3]), (at_most_one_parent, [0, 1])]
)
def test_too_many_and_too_few_branches_are_found(radiality, branches):
    triangle = Graph(3, np.array([[0, 0, 1], [1, 2, 2]]))
    verdict, closed = Inquiry(triangle, radiality, HIGHS, Clock(300)).run()
    assert verdict == "admits_non_tree" and closed.sum() in branches


def test_a_loop_through_the_root_is_found_though_its_arcs_form_no_ring():
    twin_and_spur = Graph(3, np.array([[0, 0, 1], [1, 1, 2]]))
    assert Inquiry(twin_and_spur, any_two_branches, HIGHS, Clock(300)).run()[1].tolist() == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("solver", ["highs", "scip", "auto"])
@pytest.mark.parametrize("name", options.RADIALITIES)
def test_count_and_parent_fail_on_the_papers_graph(name, solver, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.auditing.audit.draw_audit", lambda *_: None)
    record = audit(read_network(9), options.radiality_of(name), name, solver, tmp_path)
    assert json.loads((tmp_path / "audit.json").read_text()) == record
    if name in ("count", "parent"):
        assert record["verdict"] == "admits_non_tree"
        assert record["counterexample"]["loop"] and record["counterexample"]["island"]
        assert "not a spanning tree" in record["message"]
    else:
        assert record["verdict"] == "only_trees" and record["counterexample"] is None
        assert "no counterexample exists" in record["message"]


def test_the_time_limit_leaves_it_undecided(tmp_path):
    record = audit(read_network(9), dual, "dual", {"name": "highs", "time_limit": 0}, tmp_path)
    assert record["verdict"] == "undecided" and "solver.time_limit" in record["message"]


def test_the_counterexample_uses_the_inputs_ids_and_only_usable_branches(tmp_path):
    nodes = {"node": ["S", "T", "<a>", r"$\b$"], "is_source": [1, 1, 0, 0], "base_kv": 10}
    branches = {
        "branch": ["spare", "coupler", "feed", "x", "y"],
        "from_node": ["T", "S", "S", "<a>", "<a>"],
        "to_node": [r"$\b$", "T", "<a>", r"$\b$", r"$\b$"],
        "closed": [0, 0, 1, 1, 0],
        "switchable": [0, 1, 1, 1, 1],
    }
    record = audit(make_network("twin", nodes, branches), parent, "parent", "highs", tmp_path)
    example = record["counterexample"]
    assert example["open_branches"] == ["feed"] and sorted(example["loop"]) == ["x", "y"]
    assert example["island"] == ["<a>", r"$\b$"]
    assert ElementTree.parse(tmp_path / record["drawing"]).getroot().tag.endswith("svg")


def test_a_network_of_sources_alone_is_refused(tmp_path):
    network = read_network(9)
    network = network.assign(is_source=network.is_source | True)
    with pytest.raises(PipelineError, match="Every node is a source"):
        audit(network, dual, "dual", "highs", tmp_path)


def test_a_large_network_is_drawn_without_its_dual(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.auditing.figure.MAX_DUAL_BRANCHES", 5)
    audit(read_network(9), dual, "dual", "highs", tmp_path)
    assert "too large to show its dual graph" in (tmp_path / "audit.svg").read_text()


def is_tree(graph, closed):
    return closed.sum() == graph.size - 1 and graph.fed(closed).all()
