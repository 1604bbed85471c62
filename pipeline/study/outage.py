"""`outage`: restore supply without some branches. The most load comes first, then the least loss.

Where not every node can be served, each gets a *ghost*: a source of its own behind an ideal
switch. A node fed by its ghost is without supply, and rules cut it off from its neighbours. So
load shedding is one more radial state, which any formulation and the same model can handle.
"""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats, Ints, Mask
from pipeline.milp.expressions import terms
from pipeline.milp.program import Rows
from pipeline.models.problem import Problem
from pipeline.network.dataset import Network
from pipeline.network.grid import Grid
from pipeline.solve.search import Search
from pipeline.study.answer import Answer
from pipeline.study.budget import Budget, switchings
from pipeline.study.locks import Ids, select


def take_out(network: Network, ids: Ids) -> tuple[Network, list[str]]:
    """The network with these branches open at both ends for good, and their ids."""
    out = select(network, "outage", ids)
    kept = ("closed", "switchable", "from_open_kva", "to_open_kva")
    changed = {key: network[key] * ~out for key in kept}
    return network.assign(changed), network.branch.values[out].tolist()


def restore(grid: Grid, budget: Budget, search: Search) -> Answer:
    lost = ~grid.fed(grid.usable)
    live = _without(grid, lost)
    standing = search.solve(budget.problem(live), 0.5)
    if standing.best:
        return Answer(_leave_alone(grid, standing.best.closed, lost), standing.status, standing)

    shedding = _Shedding(live, with_flags=budget != Budget())
    standing = search.solve(shedding.least_unserved(budget), 0.7)
    status = standing.status
    if standing.best:
        standing = search.solve(shedding.least_loss(budget, standing.best.closed), 1.0)
        status = standing.status if status == "optimal" else "feasible"
    if standing.leader is None:
        return Answer(None, status, standing)
    closed = standing.leader.closed
    lost[shedding.nodes] = closed[shedding.ghosts]
    return Answer(_leave_alone(grid, closed[: len(grid.closed)], lost), status, standing)


def _without(grid: Grid, lost: Mask) -> Grid:
    """Lost nodes become sources without branches, which take no part in anything."""
    kept = ~lost[grid.ends].any(0)
    return replace(
        grid,
        is_source=grid.is_source | lost,
        v_set=np.where(lost, np.clip(1, grid.v_min, grid.v_max), grid.v_set),
        closed=grid.closed & kept,
        switchable=grid.switchable & kept,
        shunt_open=grid.shunt_open * ~lost[grid.ends],
    )


def _leave_alone(grid: Grid, closed: Mask, dead: Mask) -> Mask:
    """Nobody operates a switch between two dead nodes."""
    return np.where(dead[grid.ends].all(0), grid.closed, closed)


class _Shedding:
    """The grid with ghosts.

    A budget must not count a switch between two dead nodes, which the rules open. So each closed
    switch gets a *flag*: a dummy node with two switches, one of which needs both ends dead.
    """

    def __init__(self, grid: Grid, with_flags: bool) -> None:
        self.real = grid
        self.nodes = np.flatnonzero(~grid.is_source)
        inner = ~grid.is_source[grid.ends].any(0)
        self.flagged = np.flatnonzero(grid.closed & grid.switchable & inner & with_flags)
        self.ghosts = len(grid.closed) + np.arange(len(self.nodes))
        self.flags = len(grid.closed) + len(self.nodes) + np.arange(len(self.flagged))
        # A low voltage, so that a partly shed node is no help in the relaxation.
        self.ghost_voltage = np.clip(0.5, grid.v_min + 0.002, grid.v_max)[self.nodes]
        self.grid = self._extend()
        self.unserved_kw = self._on(self.ghosts, grid.load_kw[self.nodes])

    def least_unserved(self, budget: Budget) -> Problem:
        problem = Problem(self.grid, self._rules(), self.unserved_kw, loss_weight=0)
        return Budget(budget.most).apply(problem, *self._switchings())

    def least_loss(self, budget: Budget, start: Mask) -> Problem:
        """Among the states that serve as much as `start`."""
        real = self.real
        as_much = Rows.of([self.unserved_kw], upper=self.unserved_kw @ start + 1e-6)
        # A ghost would feed the shunts of its node's open branches, which in truth are dead.
        dead_shunts = self.grid.node_shunts(np.zeros_like(start)).real[self.nodes]
        refund = self._on(self.ghosts, -real.base_kva * dead_shunts * self.ghost_voltage**2)
        rules = Rows.stack(self._rules(), as_much)
        problem = Problem(replace(self.grid, closed=start), rules, refund)
        return budget.apply(problem, *self._switchings())

    def _on(self, branches: Ints, values: Floats | float) -> Floats:
        spread = np.zeros(len(self.grid.closed))
        spread[branches] = values
        return spread

    def _switchings(self) -> tuple[Floats, float]:
        per_closed, all_open = switchings(self.real)
        real = np.arange(len(per_closed))
        return self._on(real, per_closed) - self._on(self.flags, 1), all_open

    def _rules(self) -> Rows:
        """A dead node's branches are open; a fixed branch is open only between dead nodes."""
        real, width = self.real, len(self.grid.closed)
        ghost = np.full(len(real.is_source), -1)
        ghost[self.nodes] = self.ghosts

        def at_ends(columns: Ints, branches: Ints, sign: int) -> Rows:
            rows = np.arange(2 * len(branches)).reshape(2, -1)
            dead = ghost[real.ends[:, branches]]
            return Rows.of(terms((rows.size, width), (rows, columns, 1), (rows, dead, sign)))

        usable = np.flatnonzero(real.usable)
        lower = np.tile(np.where(real.switchable[usable], -np.inf, 1), 2)
        cut_off = Rows.of(at_ends(usable, usable, 1).matrix, lower, 1)
        return Rows.stack(cut_off, Rows.of(at_ends(self.flags, self.flagged, -1).matrix, upper=0))

    def _extend(self) -> Grid:
        grid, nodes, flags = self.real, self.nodes, len(self.flagged)
        ghost = len(grid.is_source) + np.arange(len(nodes))
        dummy = len(grid.is_source) + len(nodes) + np.arange(flags)
        source = np.full(flags, grid.is_source.argmax())
        ends = np.hstack([[ghost, nodes], [source, dummy], [source, dummy]])
        dead = ~grid.fed(grid.closed)
        raised = dead[grid.ends[0, self.flagged]]
        # Rating a ghost's switch for its own node only tightens the relaxation.
        rating = np.r_[1.001 * grid.most_drawn.max(0)[nodes] + 1e-9, np.full(2 * flags, np.inf)]

        def more_nodes(values: np.ndarray, fill: object = 0) -> np.ndarray:
            return _append(values, fill, len(nodes) + flags)

        def more_branches(values: np.ndarray, fill: object = 0) -> np.ndarray:
            return _append(values, fill, ends.shape[1])

        return replace(
            grid,
            is_source=more_nodes(grid.is_source, np.arange(len(nodes) + flags) < len(nodes)),
            v_set=more_nodes(grid.v_set, np.r_[self.ghost_voltage, np.ones(flags)]),
            power=more_nodes(grid.power),
            current=more_nodes(grid.current),
            admittance=more_nodes(grid.admittance),
            load_kw=more_nodes(grid.load_kw),
            v_min=more_nodes(grid.v_min, grid.v_min.min()),
            v_max=more_nodes(grid.v_max, grid.v_max.max()),
            ends=more_branches(grid.ends, ends),
            impedance=more_branches(grid.impedance),
            ratio=more_branches(grid.ratio, 1),
            shunt_closed=more_branches(grid.shunt_closed),
            shunt_open=more_branches(grid.shunt_open * (grid.switchable | ~grid.closed)),
            base_a=more_branches(grid.base_a, 1),
            rating=more_branches(grid.rating, rating / grid.max_loading),
            closed=np.r_[grid.closed & ~dead[grid.ends[0]], dead[nodes], raised, ~raised],
            switchable=more_branches(grid.usable, True),
        )


def _append(values: np.ndarray, fill: object, count: int) -> np.ndarray:
    extra = np.full((*values.shape[:-1], count), fill, dtype=values.dtype)
    return np.concatenate([values, extra], axis=-1)
