"""The network as per-unit NumPy arrays, with a run's load model and limits applied."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Complexes, Floats, Ints, Mask, sum_at
from pipeline.network.dataset import (
    LEVEL_VARIABLES,
    OWN_SHARES,
    TERMINAL_VARIABLES,
    Network,
    branch_ends,
    optional,
)
from pipeline.network.graph import Graph, merged_positions
from pipeline.settings import Limits, LoadModel

# Below this voltage a state counts as having no power flow, whatever the limits allow.
COLLAPSE_PU = 0.1
HIGHEST_PU = 10  # no upper limit lies above this, so that the bounds made from it are finite
INTERNAL_PU = 0.5, 1.5  # the band of a node inside an element


class Terminals(NamedTuple):
    """The ends of elements in parallel. See `dataset.TERMINAL_VARIABLES`."""

    branch: Ints
    share: Complexes
    admittance: Complexes
    rating: Floats

    @classmethod
    def of(cls, network: Network, base_kva: float) -> "Terminals":
        ids, share, kva, max_kva = (np.asarray(network.get(key, [])) for key in TERMINAL_VARIABLES)
        branch = network.indexes["branch"].get_indexer(ids)
        columns = branch, share, kva / base_kva, max_kva / base_kva
        return cls(*(column[branch >= 0] for column in columns))


@dataclass(frozen=True)
class Grid:
    base_kva: float
    weights: Floats  # (scenario): shares of the time, summing to 1
    # Nodes. The demand is power + current·|V| + admittance·|V|², each (scenario, node).
    is_source: Mask
    holds_voltage: Mask  # at |v_set|, with whatever reactive power that takes
    v_set: Complexes
    power: Complexes
    current: Complexes
    admittance: Complexes
    load_kw: Floats  # what a node loses without supply: its mean load, generation left out
    v_min: Floats
    v_max: Floats
    max_angle_deg: float
    # Branches. A leading axis of 2 is the from and the to end.
    ends: Ints
    impedance: Complexes
    ratio: Complexes
    shunt_closed: Complexes
    shunt_open: Complexes
    base_a: Floats
    rating: Floats  # inf where there is none
    terminals: Terminals
    max_loading: Floats
    closed: Mask
    switchable: Mask
    # Where a scenario is the mean of several: by how much |power| is greater in any of them.
    swing: Floats | float = field(default=0.0, kw_only=True)

    @classmethod
    def of(
        cls, network: Network, loads: LoadModel | None = None, limits: Limits | None = None
    ) -> "Grid":
        """Scenarios come from `hours`, with `load_scale` and `gen_scale` or `LEVEL_VARIABLES`.

        A network that carries a `circuit` gets that circuit's kind of grid, which it judges.
        """
        loads, limits = loads or LoadModel(), limits or Limits()
        data = {str(key): variable.values for key, variable in network.data_vars.items()}
        ends = branch_ends(network)
        hours = data.get("hours", np.ones(1))
        load, generation, impedance, current = _demands(data, len(hours))
        if loads.z_p or loads.z_q or loads.i_p or loads.i_q:
            rest = load - impedance - current
            impedance = impedance + loads.z_p * rest.real + 1j * loads.z_q * rest.imag
            current = current + loads.i_p * rest.real + 1j * loads.i_q * rest.imag
        shunt = data["shunt_kw"] - 1j * data["shunt_kvar"]

        # A base near one feeder's load keeps flows near 1, which solvers' tolerances assume.
        total = (abs(load) + abs(generation) + abs(shunt))[:, ~data["is_source"]].sum(1).max()
        base = float(total / max(data["is_source"][ends].sum(), 1)) or 1000.0
        base_a = base / (np.sqrt(3) * data["base_kv"][ends])
        rating = np.stack([data["from_max_a"], data["max_a"]]) / base_a
        rating[0] = np.where(np.isnan(rating[0]), rating[1], rating[0])
        base_ohm = 1000 * data["base_kv"][ends[1]] ** 2 / base
        v_min, v_max = (
            np.where(optional(network, "is_internal"), internal, _own_or(data[key], general))
            for key, general, internal in zip(
                ("v_min_pu", "v_max_pu"), (limits.v_min, limits.v_max), INTERNAL_PU, strict=True
            )
        )
        grid = cls(
            base_kva=base,
            weights=hours / hours.sum(),
            is_source=data["is_source"],
            holds_voltage=optional(network, "holds_voltage") & ~data["is_source"],
            v_set=data["v_set_pu"] * np.exp(1j * np.radians(data["v_set_deg"])),
            power=(load - impedance - current - generation) / base,
            current=np.broadcast_to(current / base, load.shape),
            admittance=np.broadcast_to((impedance + shunt) / base, load.shape),
            load_kw=hours @ np.maximum(load.real, 0) / hours.sum(),
            v_min=np.maximum(v_min, COLLAPSE_PU),
            v_max=np.minimum(v_max, HIGHEST_PU),
            max_angle_deg=limits.max_angle_deg,
            ends=ends,
            impedance=(data["r_ohm"] + 1j * data["x_ohm"]) / base_ohm,
            ratio=data["ratio"] * np.exp(1j * np.radians(data["shift_deg"])),
            shunt_closed=np.stack([data["from_shunt_kva"], data["to_shunt_kva"]]) / base,
            shunt_open=np.stack([data["from_open_kva"], data["to_open_kva"]]) / base,
            base_a=base_a,
            rating=_own_or(rating, np.inf),
            terminals=Terminals.of(network, base),
            max_loading=_own_or(optional(network, "loading_limit"), limits.max_loading),
            closed=data["closed"],
            switchable=data["switchable"],
        )
        return data["circuit"].item().grid(grid) if "circuit" in data else grid

    def at(self, levels: Ints | slice) -> "Grid":
        """The same grid in some of its scenarios."""
        weights = self.weights[levels]
        demands = {key: getattr(self, key)[levels] for key in ("power", "current", "admittance")}
        return replace(self, weights=weights / weights.sum(), **demands)

    @cached_property
    def graph(self) -> Graph:
        return Graph.merging(self.is_source, self.ends)

    @cached_property
    def neighbours(self) -> list[list[tuple[int, int]]]:
        """For each node, the far node and the position of each usable branch."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in self.is_source]
        usable = np.flatnonzero(self.usable)
        for branch, tail, head in zip(usable.tolist(), *self.ends[:, usable].tolist(), strict=True):
            neighbours[tail].append((head, branch))
            neighbours[head].append((tail, branch))
        return neighbours

    @property
    def usable(self) -> Mask:
        """The branches that some configuration closes."""
        return self.closed | self.switchable

    @property
    def fixed(self) -> Mask:
        """The branches that every configuration closes."""
        return self.closed & ~self.switchable

    @cached_property
    def meshed(self) -> Mask:
        """The branches on *kept loops*: loops of fixed branches, or such paths between sources."""
        return self.graph.on_loops(self.fixed)

    @cached_property
    def chords(self) -> Mask:
        """One branch for each kept loop. Without these, a radial state is a tree."""
        return self.meshed & ~self.graph.heaviest_forest(np.where(self.meshed, 0.0, -np.inf))

    @cached_property
    def is_plain(self) -> bool:
        """Whether the loads alone set the currents of a radial state."""
        return not (self.meshed.any() or self.holds_voltage.any())

    @cached_property
    def max_series_current(self) -> Floats:
        """What the ratings allow through each impedance. They apply beyond the shunts."""
        charging = abs(self.shunt_closed) * self.v_max[self.ends]
        at_end = self.max_loading * self.rating + charging
        most = np.minimum(at_end[0] * abs(self.ratio), at_end[1])
        branch, share, admittance, rating = self.terminals
        room = self.max_loading[branch] * rating
        room += abs(admittance) * self.v_max[self.ends[1, branch]]
        np.minimum.at(most, branch, room / abs(share))
        return most

    @cached_property
    def is_rated(self) -> Mask:
        has_terminals = np.isin(np.arange(len(self.closed)), self.terminals.branch)
        return has_terminals | np.isfinite(self.rating).any(0)

    @cached_property
    def most_drawn(self) -> Floats:
        """The greatest current that each (scenario, node) can draw, with its branches' shunts."""
        shunts = np.maximum(abs(self.shunt_closed), abs(self.shunt_open)).ravel()
        admittance = abs(self.admittance) + sum_at(self.ends.ravel(), shunts, len(self.v_max))
        return self.most_by_power + abs(self.current) + admittance * self.v_max

    @property
    def most_by_power(self) -> Floats:
        """The part of `most_drawn` that constant power causes."""
        return (abs(self.power) + self.swing) / self.v_min

    @cached_property
    def most_passing(self) -> Floats:
        """The most current that kept loops and held voltages add at each (scenario, node).

        Ratings and Ohm's law bound it in a loop's impedances. A held voltage can take all that
        leaves its busbar: the nodes that ideal switches join.
        """
        size, is_ideal, (tail, head) = len(self.v_max), self.impedance == 0, self.v_max[self.ends]
        by_ohm = (tail / abs(self.ratio) + head) / np.where(is_ideal, np.inf, abs(self.impedance))
        most = np.minimum(by_ohm, self.max_series_current)
        in_loops, in_all = (
            sum_at(self.ends.ravel(), np.tile(most * branches, 2), size)
            for branches in (self.meshed, self.usable)
        )
        busbar = Graph(size, self.ends).components(self.usable & is_ideal)
        leaving = sum_at(busbar, in_all + self.most_drawn, size)[:, busbar]
        return in_loops + leaving * self.holds_voltage

    @cached_property
    def max_gain(self) -> float:
        """The most by which the transformers on any path can scale a current."""
        return float(np.exp(abs(np.log(abs(self.ratio))).sum()))

    def fed(self, closed: Mask) -> Mask:
        """The nodes that closed branches join to a source."""
        return self.graph.fed(closed)[merged_positions(self.is_source)]

    def shunts(self, closed: Mask) -> Complexes:
        """The shunt at both ends of every branch in this state."""
        return np.where(closed, self.shunt_closed, self.shunt_open)

    def node_shunts(self, closed: Mask) -> Complexes:
        """The same shunts, summed at their nodes."""
        return sum_at(self.ends.ravel(), self.shunts(closed).ravel(), len(self.is_source))


def _demands(data: dict[str, np.ndarray], levels: int) -> list[Complexes]:
    """The kVA of `LEVEL_VARIABLES`. A share that no load has is one row of zeros."""
    nothing = np.zeros((1, len(data["p_kw"])), dtype=complex)
    if LEVEL_VARIABLES[0] in data:
        return [data.get(key, nothing) for key in LEVEL_VARIABLES]
    unscaled = np.ones((levels, 1))
    load_scale, gen_scale = data.get("load_scale", unscaled), data.get("gen_scale", unscaled)
    scale = np.where(data["p_kw"] < 0, gen_scale, load_scale)
    return [
        scale * (data["p_kw"] + 1j * data["q_kvar"]),
        gen_scale * (data["gen_kw"] + 1j * data["gen_kvar"]),
        *(scale * data[key] if key in data else nothing for key in OWN_SHARES),
    ]


def _own_or(own: Floats, general: float) -> Floats:
    return np.where(np.isnan(own), general, own)
