"""Pieces that share a tangent: each through piece alone, and a junction's home with its stubs."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Complexes, Ints, Mask, ranges
from pipeline.models.hull.chains import Chains


@dataclass(frozen=True)
class Points:
    """Operating points of some (scenario, group) rows, and the pieces of those groups."""

    rows: Ints
    first: Ints  # each row's first piece
    owner: Ints  # each piece's position in `rows`
    piece: Ints
    scenario: Ints
    v: Complexes  # at each piece's root
    outflow: Complexes

    def of_pieces(self, kept: Mask) -> "Points":
        """Without the other pieces, and without the rows that then have none."""
        rows, first, owner = np.unique(self.owner[kept], return_index=True, return_inverse=True)
        pieces = self.piece[kept], self.scenario[kept], self.v[kept], self.outflow[kept]
        return Points(self.rows[rows], first, owner, *pieces)


class Groups:
    """The junctions' groups come first, then the through pieces."""

    def __init__(self, chains: Chains) -> None:
        self.chains, through = chains, chains.through
        self.scenarios, self.junctions = len(chains.grid.weights), len(chains.nodes)
        self.count = self.junctions + len(through)
        self.leader = np.r_[: self.junctions, through]  # a piece that is on whenever its group is
        self.root = chains.junction[self.leader]  # the junction that feeds each group
        self.of_piece = chains.junction.copy()
        self.of_piece[through] = np.arange(self.junctions, self.count)

    def outflows(self, of_through: Complexes) -> Complexes:
        """By (scenario, group): nothing flows out of a junction's group."""
        return np.hstack([np.zeros((self.scenarios, self.junctions)), of_through])

    def points(self, rows: Ints, v: Complexes, outflow: Complexes) -> Points:
        """`v` and `outflow` are those of each row."""
        scenario, group = np.divmod(rows, self.count)
        counts = np.bincount(self.of_piece)
        sizes = counts[group]
        owner = np.repeat(np.arange(len(rows)), sizes)
        members = ranges((np.cumsum(counts) - counts)[group], sizes)
        piece = np.argsort(self.of_piece, kind="stable")[members]
        first = np.cumsum(sizes) - sizes
        return Points(rows, first, owner, piece, scenario[owner], v[owner], outflow[owner])
