"""Rooted multigraphs: the network with its sources merged into node 0."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pipeline.arrays import Floats, Ints, Mask

ROOT = 0


@dataclass(frozen=True)
class Graph:
    """Nodes are 0 … size − 1; 0 is the root. `ends` is (2, branch). Branches may be parallel."""

    size: int
    ends: Ints

    @classmethod
    def merging(cls, is_source: Mask, ends: Ints) -> "Graph":
        """Merge the sources into the root; the other nodes keep their order."""
        return cls(int((~is_source).sum()) + 1, merged_positions(is_source)[ends])

    def subgraph(self, kept: Mask) -> "Graph":
        return Graph(self.size, self.ends[:, kept])

    def components(self, closed: Mask) -> Ints:
        """A label for each node, shared by the nodes that closed branches join."""
        tail, head = self.ends[:, closed]
        links = sparse.coo_array((np.ones(len(tail)), (tail, head)), (self.size, self.size))
        return csgraph.connected_components(links, directed=False)[1]

    def fed(self, closed: Mask) -> Mask:
        labels = self.components(closed)
        return labels == labels[ROOT]

    def loop(self, closed: Mask) -> list[int]:
        """The branches of one closed loop, or none."""
        try:
            return [branch for _, _, branch in nx.find_cycle(self.to_networkx(closed))]
        except nx.NetworkXNoCycle:
            return []

    def on_loops(self, closed: Mask) -> Mask:
        """The closed branches that lie on a closed loop."""
        if closed.sum() == self.size - 1 - self.components(closed).max():
            return np.zeros_like(closed)
        graph, on_loop = self.to_networkx(closed), closed.copy()
        for tail, head in nx.bridges(graph):
            on_loop[list(graph[tail][head])] = False
        return on_loop

    def sums_beyond(self, values: Floats) -> Floats:
        """For each node, the sum over all nodes that a tree can feed through it, and some more.

        These are its biconnected block, without the node nearest the root, and all behind that.
        """
        below, beyond = values.T.copy(), np.zeros_like(values.T)
        graph = nx.Graph(self.to_networkx(np.ones(self.ends.shape[1], dtype=bool)))
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        for edges in nx.biconnected_component_edges(graph):  # depth first, the farthest first
            top = edges[0][0]
            block = list({node for edge in edges for node in edge} - {top})
            beyond[block] = total = below[block].sum(0)
            below[top] += total
        beyond[ROOT] = below[ROOT]
        return beyond.T

    def heaviest_forest(self, weights: Floats) -> Mask:
        """Kruskal's spanning forest. Branches that weigh −inf stay open."""
        parts = nx.utils.UnionFind()
        closed = np.zeros(len(weights), dtype=bool)
        order = np.argsort(-weights, kind="stable")[: (weights > -np.inf).sum()]
        for branch, tail, head in zip(order, *self.ends[:, order].tolist(), strict=True):
            if parts[tail] != parts[head]:
                parts.union(tail, head)
                closed[branch] = True
        return closed

    def to_networkx(self, closed: Mask) -> nx.MultiGraph:
        """The closed branches, keyed by their position."""
        graph: nx.MultiGraph = nx.MultiGraph()
        graph.add_nodes_from(range(self.size))
        keys = np.flatnonzero(closed).tolist()
        graph.add_edges_from(zip(*self.ends[:, closed].tolist(), keys, strict=True))
        return graph


def merged_positions(is_source: Mask) -> Ints:
    """Where each node goes when the sources merge into the root."""
    return np.where(is_source, ROOT, np.cumsum(~is_source))
