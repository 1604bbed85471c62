"""The reduction of a grid to junctions and the chains between them.

Pendant trees fold into the node they hang from. What remains are junctions (sources, and nodes
where three or more paths meet) and chains. A radial state opens a chain at one branch, or closes
it and feeds through it one way. Each choice switches on fixed trees, the *pieces*:

- a *home* is a junction with its pendant trees;
- a *stub* is the part of an open chain that one of its ends feeds;
- a *through* piece is a closed chain, which hands power to the junction at its *outlet*.

A chain on a kept loop is one through piece, which is always on and whose flow may have any sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Complexes, Floats, Ints, Mask, ranges
from pipeline.network.graph import Graph, merged_positions
from pipeline.network.grid import Grid
from pipeline.network.tree import Forest, Tree, subtree_stops

# A chain's stubs hold each of its nodes once for each switch, so extra junctions split it: after
# so many switches, sooner in a grid whose stubs would be too many, and at a large pendant.
MAX_CHAIN_SWITCHES, MIN_CHAIN_SWITCHES = 40, 8
MAX_ENTRIES = 800_000
LARGE_PENDANT = 100  # nodes
NONE = -1


class Piece(NamedTuple):
    """The first `length` entries of a walk."""

    start: int
    length: int
    junction: int  # where it is fed
    chain: int = NONE  # NONE for a home
    side: int = NONE  # the end of the chain that feeds it
    opened: int = NONE  # the open branch, for a stub
    tip: int = NONE  # the offset of the entry next to the open branch, or of the outlet
    outlet: int = NONE  # a junction, for a through piece


@dataclass
class Entries(Forest):
    """Some pieces laid out as one forest. Each entry is a node with the branch that feeds it."""

    owner: Ints  # its position among the pieces laid out
    first: Ints  # each piece's root entry
    tip: Ints  # each piece's tip entry
    parent: Ints
    node: Ints
    branch: Ints
    loaded: Mask  # false where a chain's end stands for a junction, whose demand is its home's
    shunt: Complexes  # of the branches that meet here

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each piece."""
        return np.add.reduceat(values, self.first, axis=-1)

    def referral(self, grid: Grid) -> tuple[Floats, Floats]:
        """The gain in |V| from each entry's parent, and its branch's current over its own.

        They let every impedance stand on the fed side of its transformer.
        """
        tap = np.where(self.parent >= 0, abs(grid.ratio[self.branch]), 1)
        forward = grid.ends[1, self.branch] == self.node
        return np.where(forward, 1 / tap, tap), np.where(forward, 1, tap)


class Chains:
    """Junctions, chains and pieces. Without `reduce`, every node is a junction.

    Where load may be shed, a pendant behind a switch is a chain, with a junction at its end.
    """

    def __init__(self, grid: Grid, reduce: bool = True, may_shed: bool = False) -> None:
        self.grid = grid
        self._links = [list(links) for links in grid.neighbours]
        self._pendants: list[list[tuple[int, int]]] = [[] for _ in self._links]
        self._sizes = [1] * len(self._links)  # of each node with its pendants
        is_junction = np.ones(len(self._links), dtype=bool)
        is_held = grid.is_source | grid.holds_voltage
        # Two kinds of branch are chains of their own: an impedance on a kept loop, for its angle,
        # and a negative resistance, to leave least room for the false heat that would pay there.
        is_alone = (grid.meshed & (grid.impedance != 0)) | (grid.usable & (grid.impedance.real < 0))
        is_apart = is_held.copy()
        is_apart[grid.ends[:, is_alone]] = True
        if reduce:
            self._fold_pendants(is_apart, stays=grid.switchable & may_shed)
            degree = np.array([len(links) for links in self._links])
            is_large = np.array(self._sizes) > LARGE_PENDANT
            is_junction = is_apart | ((degree > 0) & ((degree != 2) | is_large))
        paths = list(self._paths(is_junction))
        self.nodes = np.flatnonzero(is_junction)
        self.is_source, self.is_held = grid.is_source[self.nodes], is_held[self.nodes]
        junction = np.cumsum(is_junction) - 1
        self.ends = junction[[[nodes[end] for nodes, _ in paths] for end in (0, -1)]]

        # In the radiality graph, the junctions of kept loops merge into one `vertex`.
        # It leaves out the chains that would close a loop on their own.
        is_meshed = grid.meshed[[branches[0] for _, branches in paths]]
        vertices = Graph.merging(self.is_source, self.ends).components(is_meshed)
        self.vertex = vertices[merged_positions(self.is_source)]
        merged = self.vertex[self.ends]
        self.closable = np.flatnonzero(merged[0] != merged[1])
        self.graph = Graph(int(vertices.max()) + 1, merged[:, self.closable])
        # No path from a source bounds the voltage of an anchor.
        self.is_anchor = self.is_held.copy()
        self.is_anchor[self.ends[:, is_meshed]] = True

        self._walks: list[tuple[int, int, int, bool]] = []  # node, parent, branch, loaded
        pieces = [self._home(node, index) for index, node in enumerate(self.nodes.tolist())]
        for chain, (nodes, branches) in enumerate(paths):
            for side, step in ((0, 1), (1, -1)):
                *stubs, through = self._walk(chain, side, nodes[::step], branches[::step])
                pieces += stubs
                can_feed = merged[1 - side, chain] not in (0, merged[side, chain])
                if can_feed or (is_meshed[chain] and side == 0):
                    pieces.append(through)
        columns = np.array(pieces).T
        self.start, self.length, self.junction, self.chain = columns[:4]
        self.side, self.opened, self.tip, self.outlet = columns[4:]
        self._node, self._parent, self._branch, self._loaded = np.array(self._walks).T
        self._stop = subtree_stops(self._parent.tolist())
        self._shunt = self._walk_shunts()
        self.through = np.flatnonzero(self.outlet >= 0)
        self.is_meshed = is_meshed[self.chain[self.through]]
        last = (self.start + self.tip)[self.through]
        self.outlet_node, self.outlet_branch = self._node[last], self._branch[last]
        self.outlet_shunt = self._shunt[last]

    def lay_out(self, pieces: Ints) -> Entries:
        """The forest of these pieces, which may repeat."""
        length, start = self.length[pieces], self.start[pieces]
        first = np.cumsum(length) - length
        owner = np.repeat(np.arange(len(pieces)), length)
        source, shift = ranges(start, length), (first - start)[owner]
        tip, opened = first + self.tip[pieces], self.opened[pieces]
        node, shunt, grid = self._node[source], self._shunt[source], self.grid
        cut, branch = tip[opened >= 0], opened[opened >= 0]
        end = (grid.ends[1, branch] == node[cut]).astype(int)
        shunt[cut] += (grid.shunt_open - grid.shunt_closed)[end, branch]
        return Entries(
            stop=np.minimum(self._stop[source] + shift, (first + length)[owner]),
            owner=owner,
            first=first,
            tip=tip,
            parent=np.where(self._parent[source] < 0, NONE, self._parent[source] + shift),
            node=node,
            branch=self._branch[source],
            loaded=self._loaded[source].astype(bool),
            shunt=shunt,
        )

    def feeding_through(self, tree: Tree) -> Mask:
        """Which through pieces are on in this state."""
        is_stub = self.opened >= 0
        open_chains = self.chain[is_stub][~tree.closed[self.opened[is_stub]]]
        feeds = tree.branch[tree.position[self.outlet_node]] == self.outlet_branch
        feeds |= self.is_meshed & tree.closed[self.outlet_branch]
        return feeds & ~np.isin(self.chain[self.through], open_chains)

    def _fold_pendants(self, is_apart: Mask, stays: Mask) -> None:
        links = self._links
        leaves = [node for node, own in enumerate(links) if len(own) == 1 and not is_apart[node]]
        while leaves:
            leaf = leaves.pop()
            if stays[links[leaf][0][1]]:
                continue
            parent, branch = links[leaf].pop()
            links[parent].remove((leaf, branch))
            self._pendants[parent].append((leaf, branch))
            self._sizes[parent] += self._sizes[leaf]
            if len(links[parent]) == 1 and not is_apart[parent]:
                leaves.append(parent)

    def _paths(self, is_junction: Mask) -> Iterator[tuple[list[int], list[int]]]:
        """The nodes and branches of each chain. Marks the junctions that split long ones."""
        pending, seen = np.flatnonzero(is_junction).tolist(), set()
        fitting = MAX_ENTRIES // self.grid.power.size
        most = min(max(fitting, MIN_CHAIN_SWITCHES), MAX_CHAIN_SWITCHES)
        while pending:
            junction = pending.pop()
            for node, branch in self._links[junction]:
                if branch in seen:
                    continue
                nodes, branches, switches = [junction, node], [branch], 0
                while not is_junction[node]:
                    switches += self.grid.switchable[branch]
                    if switches == most:
                        is_junction[node] = True
                        pending.append(node)
                        break
                    node, branch = next(link for link in self._links[node] if link[1] != branch)
                    nodes.append(node)
                    branches.append(branch)
                seen.update(branches)
                yield nodes, branches

    def _add_with_pendants(self, node: int, parent: int, branch: int) -> None:
        pending = [(node, parent, branch)]
        while pending:
            node, parent, branch = pending.pop()
            pending += [(leaf, len(self._walks), link) for leaf, link in self._pendants[node]]
            self._walks.append((node, parent, branch, True))

    def _home(self, node: int, junction: int) -> Piece:
        start = len(self._walks)
        self._add_with_pendants(node, NONE, NONE)
        return Piece(start, len(self._walks) - start, junction, tip=0)

    def _walk(self, chain: int, side: int, nodes: list[int], branches: list[int]) -> list[Piece]:
        """Walk a chain from one end. Returns its stubs, then the through piece."""
        start = tip = len(self._walks)
        junction, outlet = self.ends[[side, 1 - side], chain]
        self._walks.append((nodes[0], NONE, branches[0], False))
        pieces = []
        for step, (node, branch) in enumerate(zip(nodes[1:], branches, strict=True), 1):
            here = len(self._walks)
            if self.grid.switchable[branch]:
                pieces.append(
                    Piece(start, here - start, junction, chain, side, branch, tip - start)
                )
            if step < len(branches):
                self._add_with_pendants(node, tip, branch)
            else:
                self._walks.append((node, tip, branch, False))
            tip = here
        length = len(self._walks) - start
        return [*pieces, Piece(start, length, junction, chain, side, NONE, tip - start, outlet)]

    def _walk_shunts(self) -> Complexes:
        """Branch shunts with every usable branch closed. A chain carries those at its own ends."""
        grid, node, branch = self.grid, self._node, self._branch
        own = grid.shunt_closed[(grid.ends[1, branch] == node).astype(int), branch]
        at_node = grid.node_shunts(grid.usable)
        chain_start = (self._parent < 0) & (self._loaded == 0)
        np.subtract.at(at_node, node[chain_start], own[chain_start])
        return np.where(self._loaded, at_node[node], own)
