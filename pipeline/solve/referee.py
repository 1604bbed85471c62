"""What our own branch and cut searches for, and what it does with the vertices that it meets."""

import numpy as np

from pipeline.arrays import Floats
from pipeline.milp.program import Rows
from pipeline.solve.cuts import Cuts
from pipeline.solve.exchange import rounded
from pipeline.solve.local import LocalSearch

FIRST_PAUSE = 4  # nodes between two roundings; half as many again after each that gains nothing
CUT_SHARE = 0.5  # of a node's room: the error that its tangents may leave


class StateReferee:
    def __init__(self, cuts: Cuts, local: LocalSearch) -> None:
        self._cuts, self._local, self._standing = cuts, local, cuts.standing
        self._wait = self._pause = FIRST_PAUSE
        self.not_radial = 0

    @property
    def cutoff(self) -> float:
        return min(self._standing.cutoff, self._cuts.model.ceiling_kw)

    def is_over(self) -> bool:
        return self._standing.clock.expired or self._standing.doubt is not None

    def on_bound(self, bound: float) -> None:
        self._standing.raise_bound(bound if bound < self._cuts.model.ceiling_kw else np.inf)

    def on_node(self, x: Floats) -> None:
        self._wait -= 1
        if self._wait <= 0:
            before, model = self.cutoff, self._cuts.model
            self._local.improve(rounded(self._local.problem, model.closed @ x))
            self._wait = self._pause = FIRST_PAUSE if self.cutoff < before else self._pause * 3 // 2

    def on_solution(self, x: Floats) -> Rows:
        tree = self._standing.judge(self._cuts.model.closed @ x > 0.5)
        self.not_radial += tree is None
        if tree and (tree is self._standing.best or not self._standing.best):
            self._local.improve(tree)
        return self._cuts.exclude(x, tree)

    def on_failure(self, x: Floats, bound: float) -> None:
        self._standing.judge(self._cuts.model.closed @ x > 0.5)

    def cuts(self, x: Floats, room: float) -> Rows:
        return self._cuts.at_vertex(x, CUT_SHARE * min(room / self._standing.scale, 0.02))
