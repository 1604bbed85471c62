"""Bounds on |V|² and on P and Q that every radial state within limits keeps, for any data."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Mask, parts, sum_at
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.pieces import Circuit
from pipeline.network.grid import Grid

# Steps of the path search at each junction; past them the looser bound over walks stands in.
MAX_PATH_STEPS = 400
MARGIN = 2e-5  # by which bounds and limits are widened; the AC check has the last word


@dataclass(frozen=True)
class Bounds:
    v_low: Floats  # (part, scenario, junction)
    v_high: Floats
    flow_low: Floats  # (part, scenario, through piece)
    flow_high: Floats

    def padded(self, is_free: Mask) -> "Bounds":
        """States often lie right on a bound, where a solver's tolerances could lose them."""
        v_margin = MARGIN * is_free
        low = self.flow_low - MARGIN * abs(self.flow_low)
        high = self.flow_high + MARGIN * abs(self.flow_high)
        return Bounds(self.v_low - v_margin, self.v_high + v_margin, low, high)


def max_squared_currents(chains: Chains, circuit: Circuit) -> Floats:
    """No branch carries more than its rating, or than the nodes beyond it can draw.

    `circuit` is the whole one.
    """
    grid, entries, through = circuit.grid, circuit.entries, chains.through
    scenarios, whole_grid = len(grid.weights), _most_current(grid)
    at = circuit.scenarios[entries.owner], entries.node
    most = (grid.most_drawn + grid.most_passing)[at]
    beyond = most_beyond(chains, entries.total(most * entries.loaded).reshape(scenarios, -1))
    drawn = entries.loaded * grid.most_by_power[at]
    drawn += abs(circuit.admittance) * grid.v_max[entries.node]
    tip = entries.tip.reshape(scenarios, -1)[:, through]
    drawn[tip] += np.where(chains.is_meshed, whole_grid[:, None], beyond)
    current = np.minimum(entries.below(drawn), whole_grid[circuit.scenarios[entries.owner]])
    return np.minimum(circuit.max_squared_current, (grid.max_gain * current) ** 2)


def most_loss_kw(grid: Grid) -> float:
    """The loss is what sources and nodes put in, and neither side exceeds the greatest current."""
    volts = grid.max_gain * max(grid.v_max.max(), abs(grid.v_set).max())
    amperes = grid.weights @ (_most_current(grid) + grid.most_drawn[:, grid.is_source].sum(1))
    return float(2 * grid.base_kva * volts * amperes)


def _most_current(grid: Grid) -> Floats:
    """By scenario, what no current exceeds, but for the transformers' gain."""
    return grid.most_drawn[:, ~grid.is_source].sum(1) + grid.most_passing.sum(1)


def most_beyond(chains: Chains, values: Floats) -> Floats:
    """The most that the pieces beyond each outlet can add up to, if that is above zero.

    There lies at most one piece at each home or end of a chain.
    """
    homes = len(chains.nodes)
    place = np.where(chains.chain < 0, chains.junction, homes + 2 * chains.chain + chains.side)
    junction = np.r_[:homes, chains.ends.T.ravel()]  # of each place
    most = np.zeros((*values.shape[:-1], len(junction)))
    np.maximum.at(most.T, place, values.T)
    beyond = chains.graph.sums_beyond(sum_at(chains.vertex[junction], most, chains.graph.size))
    return beyond[..., chains.vertex[chains.outlet[chains.through]]]


def derive_bounds(chains: Chains, circuit: Circuit) -> tuple[Bounds, list["Steps"], Floats]:
    """With the highest |V|² at each (scenario, node). `circuit` is the whole one."""
    grid, entries, through = circuit.grid, circuit.entries, chains.through
    scenarios, squared = len(grid.weights), max_squared_currents(chains, circuit)

    # The least P and Q that each entry can take. Of the losses, only a negative r or x gives any.
    extremes = [parts(v[entries.node] ** 2 * circuit.admittance) for v in (grid.v_min, grid.v_max)]
    given_back = np.minimum(parts(circuit.impedance), 0) * squared
    least = parts(circuit.power) + np.minimum(*extremes) + given_back
    held = entries.loaded * (grid.holds_voltage * abs(grid.v_set))[entries.node]
    least[1] -= held * grid.max_gain * _most_current(grid)[circuit.scenarios[entries.owner]]
    least_piece = entries.total(least).reshape(2, scenarios, -1)

    supply, surely = most_beyond(chains, -least_piece), np.maximum(least_piece, 0)
    flow_low = surely[..., chains.outlet[through]] - supply
    tip = entries.tip.reshape(scenarios, -1)[:, through]

    # A through piece drops at least the voltage that its least flows cause. A negative r or x
    # does so under the greatest flow.
    least[:, tip] += flow_low
    z, greatest = parts(circuit.impedance), grid.v_max[entries.node] * np.sqrt(squared)
    drop = 2 * (z * np.where(z < 0, greatest, entries.below(least) - given_back)).sum(0)
    gain = np.exp(entries.above(np.log(circuit.gain)))
    along = gain * entries.above(np.stack([drop, *2 * np.maximum(z, 0)]) / gain)
    adds = surely[..., through] + surely[..., chains.outlet[through]]
    only_draws = supply == 0
    by_part = (values.swapaxes(0, 1) for values in (along[1:, tip], adds, surely, only_draws))
    steps = list(map(Steps, gain[tip], along[0, tip], *by_part))
    v_high = np.array([each.highest_voltages(chains) for each in steps])
    v_low = np.broadcast_to(_held_or(chains, grid.v_min), v_high.shape)

    # Each entry's highest voltage follows from its root's. On a kept loop only the limit holds.
    v_high, limit = np.maximum(v_high, v_low), grid.v_max[entries.node] ** 2
    highest = np.clip(gain * v_high[:, chains.junction].ravel()[entries.owner] - along[0], 0, limit)
    is_meshed = np.tile(np.isin(np.arange(len(chains.start)), through[chains.is_meshed]), scenarios)
    highest, at_nodes = np.where(is_meshed[entries.owner], limit, highest), 0 * grid.power.real
    at = (circuit.scenarios[entries.owner], entries.node)
    np.maximum.at(at_nodes, at, highest * entries.loaded)

    # The power at an outlet is at most its voltage times its current.
    by_shunt = abs(chains.outlet_shunt) * grid.v_max[chains.outlet_node]
    apparent = np.sqrt(highest[tip]) * (np.sqrt(squared[tip]) + by_shunt)
    flow_low = np.where(chains.is_meshed, -apparent, np.maximum(flow_low, -apparent))
    flow_high = np.broadcast_to(apparent, flow_low.shape)
    return Bounds(v_low[None], v_high[None], flow_low, flow_high), steps, at_nodes


@dataclass(frozen=True)
class Steps:
    """Through pieces as steps: v_outlet ≤ gain · v_root − drop − per_power · (further load)."""

    gain: Floats
    drop: Floats
    # These lead with the part, P or Q.
    per_power: Floats
    adds: Floats  # the load that the piece and its outlet surely put on the steps before it
    surely: Floats  # the same of any piece alone
    only_draws: Mask  # whether no piece beyond can give power back

    def highest_voltages(self, chains: Chains) -> Floats:
        """Generation lifts the voltage only at the end of a path, until loads have used it up.

        So follow each path backwards until it carries enough load for every step to drop.
        """
        unloaded = self._over_walks(chains, 0.0)
        rising = (self.drop < 0) & (self.per_power[0] > 0)
        if not rising.any():
            return unloaded
        enough = (-self.drop[rising] / self.per_power[0, rising]).max()
        loaded = self._over_walks(chains, enough)
        steps_into: list[list[tuple]] = [[] for _ in chains.nodes]
        roots = chains.junction[chains.through]
        columns = (roots, self.gain, self.drop, self.per_power[0], self.adds[0])
        for outlet, *step in zip(chains.outlet[chains.through], *columns, strict=True):
            steps_into[outlet].append(tuple(step))

        def over_paths(junction: int) -> float:
            best, budget = -np.inf, MAX_PATH_STEPS
            pending: list[tuple] = [((junction,), 1.0, 0.0, 0.0)]
            for path, scale, dropped, load in pending:
                here, budget = path[-1], budget - 1
                if chains.is_anchor[here] or load >= enough or budget < 0:
                    best = max(
                        best, scale * (loaded if load >= enough else unloaded)[here] - dropped
                    )
                    continue
                pending += [
                    (
                        (*path, root),
                        scale * gain,
                        dropped + scale * (drop + slope * load),
                        load + adds,
                    )
                    for root, gain, drop, slope, adds in steps_into[here]
                    if root not in path
                ]
            return best

        return np.minimum(unloaded, [over_paths(junction) for junction in range(len(unloaded))])

    def _over_walks(self, chains: Chains, load: float) -> Floats:
        """Bellman-Ford: the highest |V|² over all walks from an anchor, which include all paths."""
        root, outlet = chains.junction[chains.through], chains.outlet[chains.through]
        cap = _held_or(chains, chains.grid.v_max)
        v = np.where(chains.is_anchor, cap, -np.inf)
        for _ in chains.nodes:
            reached = v.copy()
            drop = self.drop + self.per_power[0] * load
            np.maximum.at(reached, outlet, self.gain * v[root] - drop)
            reached = np.minimum(reached, cap)
            if (reached == v).all():
                break
            v = reached
        return v


def _held_or(chains: Chains, limit: Floats) -> Floats:
    """Each junction's limit on |V|², or its set point."""
    return np.where(chains.is_held, abs(chains.grid.v_set[chains.nodes]), limit[chains.nodes]) ** 2
