"""Every conductor's flow in terms of a few.

A forest holds the fixed conductors, and the switches between blocks that always have supply. The
other switches' conductors are *ports*. A conductor carries what lies beyond it in the forest, plus
a signed sum of the ports' flows. A run of them with the same sum, which supply can enter only at
its ends, is a *strand*:

    flow = offset · on + sign · (the strand's flow)
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from pipeline.arrays import Complexes, Ints, Mask
from pipeline.models.three_phase.supply import Topology
from pipeline.network.graph import ROOT, Graph
from pipeline.network.three_phase.wiring import Wiring


class Strands:
    def __init__(self, wiring: Wiring, topology: Topology, preferred: Mask, reduce: bool) -> None:
        """The forest takes the `preferred` switches first."""
        self.wiring, blocks, graph = wiring, topology.blocks, wiring.graph
        self.block = np.full(graph.size, -1)  # of each point
        self.block[wiring.place] = blocks.of_point
        is_fixed = topology.fixed[wiring.branch] & (self.block[graph.ends[0]] >= 0)
        weights = np.where(is_fixed, 2.0, -np.inf)
        is_sure = topology.is_sure[blocks.graph.ends].all(0) & reduce
        weights[blocks.conductor] = np.where(is_sure, preferred[blocks.switch], -np.inf)
        in_forest = graph.heaviest_forest(weights)
        self.ports = blocks.conductor[~in_forest[blocks.conductor]]
        self.is_frozen = is_fixed & ~in_forest  # it closes a kept loop, and keeps its flow
        self.is_modelled = in_forest.copy()
        self.is_modelled[self.ports] = True
        self.tree = graph.components(in_forest)  # of each point
        self._order, self._parent, self._feeding = _rooted(graph, in_forest, self.tree)
        self._forest = np.flatnonzero(in_forest)
        self._child = np.zeros(len(in_forest), dtype=int)
        self._child[self._feeding[self._feeding >= 0]] = np.flatnonzero(self._feeding >= 0)
        self._outwards = np.where(graph.ends[1] == self._child, 1, -1)

        sums = self._port_sums()
        is_on_one = np.diff(sums.indptr) > 0
        self.sign = np.zeros(len(in_forest))
        self.sign[is_on_one] = sums.data[sums.indptr[:-1][is_on_one]]
        sums = sparse.csr_array(sparse.diags_array(self.sign) @ sums).sorted_indices()
        self.of_conductor, self.first = self._runs(_equal_rows(sums))
        self.of_ports = sums[self.first]  # (strand, port)

    def offsets(self, demand: Complexes) -> Complexes:
        beyond, parent = demand.tolist(), self._parent.tolist()
        for point in self._order[::-1].tolist():
            if parent[point] >= 0:
                beyond[parent[point]] += beyond[point]
        offsets = np.zeros(len(self.sign), dtype=complex)
        offsets[self._forest] = (np.array(beyond)[self._child] * self._outwards)[self._forest]
        return offsets

    def flows(self, closed: Mask, demand: Complexes) -> Complexes:
        """Of every conductor in a state that is radial by phase."""
        graph, carries = self.wiring.graph, closed[self.wiring.branch] & self.is_modelled
        is_fed = graph.fed(carries)
        carries &= is_fed[graph.ends[0]]
        is_fed[ROOT], flows = False, np.zeros(len(carries), dtype=complex)
        if carries.any():
            laws = incidence(graph)[is_fed][:, carries]
            flows[carries] = spsolve(laws.tocsc().astype(complex), demand[is_fed])
        return flows

    def _runs(self, same_sum: Ints) -> tuple[Ints, Ints]:
        """Each conductor's strand, or −1; and each strand's first conductor.

        A conductor runs on into the one that feeds it. Two that leave one point towards the same
        loops share a sum too, but supply enters between them.
        """
        ports, forest = self.ports, self._forest
        starts = np.r_[self._parent[self._child[forest]], *self.wiring.graph.ends[:, ports]]
        pairs = np.stack([np.r_[forest, ports, ports], self._feeding[starts]])
        pairs = pairs[:, pairs[1] >= 0]
        run = Graph(len(same_sum), pairs).components(np.equal(*same_sum[pairs]))
        members, strand = np.flatnonzero(same_sum >= 0), np.full(len(same_sum), -1)
        _, first, strand[members] = np.unique(run[members], True, True)
        return strand, members[first]

    def _port_sums(self) -> sparse.csr_array:
        """(conductor, port). A port draws at its first end and gives at its second."""
        count = len(self.ports)
        entries = [(self.ports, np.arange(count), np.ones(count))]
        point, port = self.wiring.graph.ends[:, self.ports].ravel(), np.tile(np.arange(count), 2)
        draws = np.repeat([1.0, -1.0], count)
        while (goes_on := self._parent[point] >= 0).any():
            point, port, draws = point[goes_on], port[goes_on], draws[goes_on]
            conductor = self._feeding[point]
            entries.append((conductor, port, draws * self._outwards[conductor]))
            point = self._parent[point]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        sums = sparse.csr_array((values, (rows, columns)), (len(self._child), count))
        sums.eliminate_zeros()
        return sums.sorted_indices()


def incidence(graph: Graph) -> sparse.csr_array:
    """(node, edge): what a flow from an edge's first end to its second leaves at each node."""
    count = graph.ends.shape[1]
    at = graph.ends.ravel(), np.tile(np.arange(count), 2)
    return sparse.csr_array((np.repeat([-1.0, 1.0], count), at), (graph.size, count))


def _rooted(graph: Graph, forest: Mask, tree: Ints) -> tuple[Ints, Ints, Ints]:
    """The nodes outwards from each tree's first, with their parents and feeding edges, or −1."""
    roots, hub = np.unique(tree, return_index=True)[1], graph.size
    ends = np.hstack([graph.ends[:, forest], [np.full(len(roots), hub), roots]])
    links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (hub + 1, hub + 1))
    order, parent = csgraph.breadth_first_order(links, hub, directed=False)
    parent, feeding = np.where(parent == hub, -1, parent)[:-1], np.full(hub, -1)
    tail, head = graph.ends[:, forest]
    feeding[np.where(parent[head] == tail, head, tail)] = np.flatnonzero(forest)
    return order[1:], parent, feeding


def _equal_rows(matrix: sparse.csr_array) -> Ints:
    """A number for each row that equal ones share, and −1 for empty ones."""
    numbers, seen = np.full(matrix.shape[0], -1), dict[bytes, int]()
    for row in np.flatnonzero(np.diff(matrix.indptr)).tolist():
        own = slice(*matrix.indptr[row : row + 2])
        key = matrix.indices[own].tobytes() + matrix.data[own].tobytes()
        numbers[row] = seen.setdefault(key, len(seen))
    return numbers
