"""Seeded random small feeders, and brute force over their radial states."""

import os
from itertools import combinations
from zlib import crc32

import networkx as nx
import numpy as np
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from pipeline.network.dataset import make_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.study import options

HIGHS = {"name": "highs", "threads": 1}
BY_HIGHS = HIGHS | {"branching": "solver"}
TRAITS = (
    "sources",
    "parallel",
    "ideal_switches",
    "capacitors",
    "generation",
    "ratings",
    "meshed",
    "fixed",
    "unloaded",
    "taps",
    "charging",
    "odd_impedances",
    "node_limits",
)


def seeded(examples):
    """Run a test on this many seeds of its own, the same ones every time.

    Free integers would not be: hypothesis mixes in the constants of whatever code is loaded.
    """
    quiet = settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],  # a smaller seed is no simpler case
        suppress_health_check=list(HealthCheck),
    )

    def seed_of(number):
        return crc32(f"{os.environ['PYTEST_CURRENT_TEST']} {number}".encode())

    seeds = st.sampled_from(range(examples)).map(seed_of)
    return lambda test: quiet(given(seed=seeds)(test))


def some_traits(seed):
    chance = np.random.default_rng([seed, 1]).random(len(TRAITS))
    return {trait for trait, draw in zip(TRAITS, chance, strict=True) if draw < 0.4}


def feeder(seed, traits=(), most_nodes=11):
    """A tree with a few ties, loaded so that voltages drop by some percent."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, most_nodes + 1))
    sources = 2 if "sources" in traits else 1
    ends = [(int(rng.integers(max(node - 3, 0), node)), node) for node in range(sources, size)]
    in_tree = len(ends)
    ends += [tuple(rng.choice(size, 2, replace=False)) for _ in range(rng.integers(1, 4))]
    if "parallel" in traits:
        ends.append(ends[rng.integers(len(ends))])
    ends = np.array([pair[:: rng.choice([1, -1])] for pair in ends])
    count = len(ends)

    def some(of, share=0.3):
        return rng.random(of) < share

    nodes = {
        "node": [f"n{node}" for node in range(size)],
        "is_source": np.arange(size) < sources,
        "base_kv": 10.0,
        "p_kw": rng.uniform(50, 600, size),
        "q_kvar": rng.uniform(0, 400, size),
    }
    branches = {
        "branch": [f"b{branch}" for branch in range(count)],
        "from_node": [f"n{node}" for node in ends[:, 0]],
        "to_node": [f"n{node}" for node in ends[:, 1]],
        "r_ohm": rng.uniform(0.1, 1.2, count),
        "x_ohm": rng.uniform(0.1, 1.2, count),
        "closed": np.arange(count) < in_tree,
    }
    if "sources" in traits:
        nodes["v_set_pu"] = rng.uniform(0.99, 1.03, size)
    if "generation" in traits:
        nodes["p_kw"][some(size)] *= -rng.uniform(1, 5)
        nodes["gen_kvar"] = some(size) * rng.uniform(-300, 300, size)
    if "capacitors" in traits:
        nodes["shunt_kvar"] = some(size) * rng.uniform(100, 1500, size)
    if "unloaded" in traits:
        unloaded = some(size, 0.6)
        nodes["p_kw"][unloaded] = nodes["q_kvar"][unloaded] = 0
    if "node_limits" in traits:
        nodes["v_min_pu"] = np.where(some(size), rng.uniform(0.93, 0.98, size), np.nan)
        nodes["v_max_pu"] = np.where(some(size), rng.uniform(0.99, 1.05, size), np.nan)
    if "odd_impedances" in traits:
        branches["r_ohm"][some(count, 0.2)] = 0
        branches["x_ohm"] *= rng.choice([1, 1, 0, -0.5, 4], count)
    if "ideal_switches" in traits:
        ideal = some(count)
        branches["r_ohm"][ideal] = branches["x_ohm"][ideal] = 0
    if "ratings" in traits:
        branches["max_a"] = np.where(some(count, 0.6), rng.uniform(50, 250, count), np.nan)
    if "fixed" in traits:
        branches["switchable"] = ~some(count, 0.35)
    if "meshed" in traits:
        branches["closed"] = branches["closed"] | (
            some(count, 0.7) & branches.get("switchable", True)
        )
    if "taps" in traits:
        branches["ratio"] = np.where(some(count), rng.uniform(0.97, 1.03, count), 1)
        branches["shift_deg"] = some(count) * 150.0 * ("meshed" not in traits)
    if "charging" in traits:
        for key in ("from_shunt_kva", "to_shunt_kva", "from_open_kva", "to_open_kva"):
            branches[key] = some(count, 0.6) * (rng.uniform(0, 2, count) - 80j * rng.random(count))
    return make_network(f"random {seed}", nodes, branches)


def operated(seed, most_nodes=9):
    """A feeder with kept loops, generators that hold their voltage, or a negative resistance."""
    rng = np.random.default_rng([seed, 3])
    network = feeder(seed, some_traits(seed) - {"meshed"}, most_nodes)
    network["shift_deg"] *= 0.002
    kind, closed = rng.integers(4), network.closed.values
    if kind:  # close a tie or two, and fix their loops
        graph = Grid.of(network).graph
        closed[rng.choice(np.flatnonzero(~closed), rng.integers(1, 3))] = True
        on_loop = graph.on_loops(closed)
        network["switchable"] &= ~on_loop
        is_ideal = on_loop & (network.r_ohm == 0) & (network.x_ohm == 0)
        if (network.ratio != 1).any() or network.shift_deg.any() or network.is_source.sum() > 1:
            network["x_ohm"] += 0.3 * is_ideal  # or it could be a short circuit
        twins = network.isel(branch=rng.choice(np.flatnonzero(on_loop), rng.integers(3)))
        twins = twins.assign_coords(branch=[f"twin{at}" for at in range(twins.sizes["branch"])])
        twins["x_ohm"] += 0.2
        if rng.random() < 0.5:
            twins = twins.rename(from_node="to_node", to_node="from_node")
        ties = network.isel(branch=[0, 1]).assign_coords(branch=["tie0", "tie1"])
        ends = [rng.choice(network.node.values, 2, replace=False) for _ in range(2)]
        ties["from_node"][:], ties["to_node"][:] = np.transpose(ends)
        ties["closed"][:], ties["switchable"][:] = False, True
        network = xr.concat([network, twins, ties], "branch", data_vars="minimal")
    if rng.random() < 0.3:  # as in the star equivalent of a three-winding transformer
        winding = np.arange(network.sizes["branch"]) == rng.choice(np.flatnonzero(closed))
        network["element"] = "branch", np.where(winding, "transformer", "")
        network["r_ohm"] *= np.where(winding, -0.2, 1)
    if kind < 2:
        holds = rng.random(network.sizes["node"]) < 0.2
        holds[-1] = True
        set_point = rng.choice([0.99, 1.0, 1.0, 1.005], len(holds))
        network["holds_voltage"] = "node", holds
        network["v_set_pu"] = network.v_set_pu.where(network.is_source, set_point)
        network["gen_kw"] += holds * rng.uniform(0, 900, len(holds))
    return network


def radial_states(grid):
    """Every setting of the switches that feeds each node and closes no loop, by networkx."""
    switches, fixed = np.flatnonzero(grid.switchable), grid.closed & ~grid.switchable
    islands = nx.number_connected_components(grid.graph.to_networkx(fixed))
    for chosen in combinations(switches, islands - 1):
        closed = fixed.copy()
        closed[list(chosen)] = True
        if nx.is_connected(grid.graph.to_networkx(closed)):
            yield closed


def grid_for(network, load_model="constant_power", limits=None):
    return Grid.of(network, options.load_model_of(load_model), options.limits_of(limits))


def flows_within_limits(grid):
    flows = (power_flow(grid, closed) for closed in radial_states(grid))
    return [flow for flow in flows if flow and flow.violation == 0]


def assert_proves(result, objectives, gap=1e-4):
    """The result is the least of these objectives, with a true bound; or there are none."""
    summary = result.attrs
    if not objectives:
        assert summary["status"] == "infeasible"
        assert summary["loss_kw"] is summary["bound_kw"] is summary["open_branches"] is None
        return
    best = min(objectives)
    slack = 2e-6 * abs(best) + 2e-6
    assert summary["status"] == "optimal"
    assert summary["violations"] == []
    assert summary["bound_kw"] <= best + slack
    assert best - slack <= summary["objective_kw"] <= best + gap * abs(best) + slack
