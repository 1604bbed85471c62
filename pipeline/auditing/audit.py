"""The audit: does a formulation, on its own, admit a state that is not a spanning tree?

Such a state closes too many branches, too few, or n − 1 that hold a loop. The solver is asked for
each in turn. The search for a loop is the hard one, so it is split by junction, and follows the
arcs where the formulation gives every node a parent.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import linopy
import networkx as nx
import numpy as np
from scipy import sparse

from pipeline.arrays import Floats, Ints, Mask
from pipeline.auditing.figure import draw_audit
from pipeline.errors import PipelineError
from pipeline.files import write_json
from pipeline.milp.expressions import Matrix, terms
from pipeline.milp.program import Program, Rows
from pipeline.milp.solvers import Backend
from pipeline.milp.solvers.request import Request
from pipeline.network.checks import check_network, listing
from pipeline.network.dataset import Network, branch_ends
from pipeline.network.graph import ROOT, Graph, merged_positions
from pipeline.radiality.arcs import Radiality, add_arcs, heads
from pipeline.solve.clock import Clock
from pipeline.solve.interrupts import listening
from pipeline.study import options

MESSAGES = {
    "only_trees": "{name} admits only spanning trees on {case}: no counterexample exists.",
    "admits_non_tree": "{name} admits a state of {case} that is not a spanning tree: {fault}.",
    "admits_nothing": "{name} admits no state of {case} at all, not even a spanning tree.",
    "undecided": (
        "Undecided: the search stopped after {seconds:.1f} s with neither a counterexample to "
        "{name} on {case} nor a proof that none exists. Raise solver.time_limit."
    ),
}


def audit(
    network: Network, radiality: Radiality, name: str, solver: options.Choice, folder: Path
) -> dict[str, Any]:
    """Write `audit.json` and `audit.svg`, and return what the former holds."""
    settings = options.solver_of(solver)
    check_network(network)
    is_source, ends = network.is_source.values, branch_ends(network)
    if is_source.all():
        raise PipelineError("Every node is a source, so there is no state to audit.")
    # A branch between two sources is a loop on its own, and no model lets it close.
    usable = (network.closed | network.switchable).values & ~is_source[ends].all(0)
    graph = Graph.merging(is_source, ends[:, usable])
    with listening() as stop, Backend(settings, is_quadratic=False) as backend:
        inquiry = Inquiry(graph, radiality, backend, Clock(settings.time_limit, stop))
        verdict, closed = inquiry.run()
    seconds = inquiry.clock.elapsed

    branches, nodes = network.branch.values[usable], network.node.values
    example = None
    if closed is not None:
        example = {
            "open_branches": branches[~closed].tolist(),
            "loop": branches[graph.loop(closed)].tolist(),
            "island": nodes[~graph.fed(closed)[merged_positions(is_source)]].tolist(),
        }
    case = network.attrs["name"]
    message = MESSAGES[verdict].format(
        name=f"'{name}'", case=f"case {case}", seconds=seconds, fault=example and _fault(example)
    )
    folder.mkdir(parents=True, exist_ok=True)
    labels = [listing(nodes[is_source]), *nodes[~is_source]]
    record = {
        "case": case,
        "radiality": name,
        "solver": backend.name,
        "verdict": verdict,
        "message": message,
        "counterexample": example,
        "seconds": seconds,
        "solver_calls": inquiry.calls,
        "drawing": "audit.svg",
        "notes": backend.notes,
    }
    write_json(record, folder / "audit.json")
    draw_audit(graph, labels, closed, message, folder / "audit.svg")
    return record


def _fault(example: dict[str, list[str]]) -> str:
    loop, island = example["loop"], example["island"]
    faults = [
        loop and f"branches {listing(loop)} form a loop",
        island and f"no source reaches node{'s' * (len(island) > 1)} {listing(island)}",
    ]
    return ", and ".join(fault for fault in faults if fault)


class _Undecided(Exception):
    """The solver stopped without a solution or a proof."""


class Inquiry:
    """Questions to the solver about one formulation on one graph."""

    def __init__(self, graph: Graph, radiality: Radiality, backend: Backend, clock: Clock) -> None:
        self.graph, self.backend, self.clock, self.calls = graph, backend, clock, 0
        model = linopy.Model()
        arcs = add_arcs(model, graph)
        model.add_constraints(arcs.sum("direction"), "<=", 1, name="one_arc")
        radiality(model, graph, arcs)
        model.add_objective(0 * arcs.sum(), overwrite=True)
        self.program, self.arcs = Program.of(model), arcs.labels.values
        backend.check_licence(self.program)

    def run(self) -> tuple[str, Mask | None]:
        """The verdict, and the closed branches of a counterexample."""
        try:
            if self._solve(self.program) is None:
                return "admits_nothing", None
            for question in self._questions():
                if (closed := self._solve(question)) is not None:
                    return "admits_non_tree", closed
        except _Undecided:
            return "undecided", None
        return "only_trees", None

    def _questions(self) -> Iterator[Program]:
        """Programs whose solutions are non-trees. Each may assume that those before had none."""
        graph, program = self.graph, self.program
        count = terms((1, len(program.cost)), (0, self.arcs, 1))
        yield program.with_rows(Rows.of(count, lower=graph.size))
        yield program.with_rows(Rows.of(count, upper=graph.size - 2))
        # With n − 1 arcs and no orphan, each node has one parent, and any loop is a ring of arcs
        # that avoids the root.
        follows_arcs = self._solve(self._with_orphan()) is None
        allowed = (graph.ends != ROOT).all(0) | (not follows_arcs)
        while (allowed := _on_loops(graph, allowed)).any():
            pivot = int(np.bincount(graph.ends[:, allowed].ravel()).argmax())
            question = self._with_loop(pivot, allowed, follows_arcs)
            # Branching on the loop alone is quicker, and most often proof enough.
            is_new = np.arange(len(question.cost)) >= len(program.cost)
            if self._solve(replace(question, integer=is_new)) is not None:
                yield question
            allowed = allowed & (graph.ends != pivot).all(0)

    def _with_orphan(self) -> Program:
        """New binaries mark nodes without an incoming arc, and one is marked."""
        program, orphan = _widened(self.program, self.graph.size - 1)
        columns = len(program.cost)
        nodes, head = np.arange(len(orphan)), heads(self.graph) - 1
        fed: sparse.csr_array = terms((len(orphan), columns), (head, self.arcs, 1))
        most = np.maximum(fed.sum(1), 1)
        return program.with_rows(
            Rows.of(fed + terms(fed.shape, (nodes, orphan, most)), upper=most),
            Rows.of(terms((1, columns), (0, orphan, 1)), lower=1),
        )

    def _with_loop(self, pivot: int, allowed: Mask, follows_arcs: bool) -> Program:
        """New binaries walk round a loop of closed, allowed branches through the pivot."""
        ends, arcs = self.graph.ends[:, allowed], self.arcs[allowed]
        program, walk = _widened(self.program, arcs.size)
        walk, rows = walk.reshape(arcs.shape), np.arange(arcs.size).reshape(arcs.shape)
        tail, head, columns = ends.T, ends[::-1].T, len(program.cost)
        entering: sparse.csr_array = terms((self.graph.size, columns), (head, walk, 1))
        leaving: sparse.csr_array = terms((self.graph.size, columns), (tail, walk, 1))
        # Each way along a branch has its own row, or both share one.
        shared = rows if follows_arcs else rows[:, :1]
        on_closed = terms((arcs.size, columns), (shared, walk, 1), (shared, arcs, -1))
        both_ways: sparse.csr_array = terms(
            (arcs.size, columns), (rows, walk, 1), (rows, walk[:, ::-1], 1)
        )
        # No turning back. Where only two branches meet it is an equation, which presolve uses.
        slack = np.where(np.bincount(ends.ravel())[head.ravel()] == 2, 0, np.inf)
        return program.with_rows(
            Rows.of(on_closed, upper=0),
            Rows.of(entering - leaving, 0, 0),
            Rows.of(entering, np.arange(self.graph.size) == pivot, 1),
            Rows.of(both_ways - entering[head.ravel()], -slack, 0),
        )

    def _solve(self, program: Program) -> Mask | None:
        """The closed branches of any solution; None where the solver proves that there is none."""
        if self.clock.expired:
            raise _Undecided
        found: list[Floats] = []
        self.calls += 1
        request = Request(
            program,
            seconds=self.clock.remaining,
            cutoff=1.0,  # every cost is 0; a finite cutoff turns off the solver's heuristics
            on_solution=found.append,
            on_bound=lambda _: self.clock.expired,
        )
        outcome = self.backend.solve(request)
        if found:
            return found[0][self.arcs].sum(1) > 0.5
        if outcome.bound < np.inf:
            raise _Undecided
        return None


def _on_loops(graph: Graph, allowed: Mask) -> Mask:
    """The allowed branches that lie on some loop of allowed branches."""
    links = graph.to_networkx(allowed)
    bridges = [next(iter(links[tail][head])) for tail, head in nx.bridges(links)]
    return allowed & ~np.isin(np.arange(len(allowed)), bridges)


def _widened(program: Program, count: int) -> tuple[Program, Ints]:
    """The program with more binary columns, and their positions."""
    width, zeros = len(program.cost) + count, np.zeros(count)
    matrix = sparse.hstack([program.rows.matrix, Matrix((len(program.rows), count))], format="csr")
    wider = Program(
        cost=np.zeros(width),
        squares=np.zeros(width),
        lower=np.append(program.lower, zeros),
        upper=np.append(program.upper, zeros + 1),
        integer=np.append(program.integer, zeros == 0),
        rows=replace(program.rows, matrix=matrix),
        discs=Rows.none(width),
    )
    return wider, np.arange(width - count, width)
