"""Our power flow against pandapower's, on networks built for each side separately."""

import copy

import numpy as np
import pandapower as pp
import pytest
from feeders import feeder, grid_for, seeded, some_traits
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.network import powerflow
from pipeline.network.dataset import make_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers import read_network
from pipeline.settings import LoadModel

KV = 20.0
EMPTY = pp.create_empty_network(add_stdtypes=False)


def random_columns(rng, size, sources, loops):
    fed = np.arange(sources, size)
    extra = np.array([rng.choice(size, 2, replace=False) for _ in range(loops)], dtype=int)
    tail, head = np.hstack([[rng.integers(0, fed), fed], extra.reshape(-1, 2).T])
    count = len(tail)
    is_source = np.arange(size) < sources
    generates = (rng.random(size) < 0.3) & ~is_source
    # pandapower applies a bus's load shares to its generators and shunts alike; keep them apart.
    nodes = {
        "node": np.arange(size),
        "is_source": is_source,
        "base_kv": KV,
        "v_set_pu": rng.uniform(0.99, 1.03, size),
        "v_set_deg": rng.uniform(-0.5, 0.5, size),
        "p_kw": rng.uniform(50, 900, size) * ~generates,
        "q_kvar": rng.uniform(-100, 400, size) * ~generates,
        "gen_kw": rng.uniform(0, 1500, size) * generates,
        "gen_kvar": rng.uniform(-200, 200, size) * generates,
        "shunt_kw": rng.choice([0, 20], size),
        "shunt_kvar": rng.choice([0, 300], size),
    }
    tapped = rng.random(count) < 0.3
    charging = -1j * rng.uniform(0, 40, count) * ~tapped
    branches = {
        "branch": np.arange(count),
        "from_node": tail,
        "to_node": head,
        "r_ohm": rng.uniform(0.1, 1.5, count),
        "x_ohm": rng.uniform(0.1, 1.5, count),
        "ratio": np.where(tapped, rng.uniform(0.97, 1.03, count), 1),
        "shift_deg": rng.uniform(-1, 1, count) * tapped,
        "from_shunt_kva": charging,
        "to_shunt_kva": charging,
    }
    return nodes, branches


def solve_with_pandapower(nodes, branches, loads):
    net = copy.deepcopy(EMPTY)
    buses = pp.create_buses(net, len(nodes["node"]), KV)
    for bus in buses[nodes["is_source"]]:
        pp.create_ext_grid(net, bus, nodes["v_set_pu"][bus], nodes["v_set_deg"][bus])
    mw = {key: nodes[key] / 1000 for key in nodes if key.endswith(("_kw", "_kvar"))}
    loaded = nodes["p_kw"] > 0
    pp.create_loads(net, buses[loaded], mw["p_kw"][loaded], mw["q_kvar"][loaded])
    for share in ("z_p", "i_p", "z_q", "i_q"):
        net.load[f"const_{share}_percent"] = 100 * getattr(loads, share)
    pp.create_sgens(net, buses, mw["gen_kw"], mw["gen_kvar"])
    pp.create_shunts(net, buses, -mw["shunt_kvar"], mw["shunt_kw"])
    for _, tail, head, r, x, ratio, shift, charging, _ in zip(*branches.values(), strict=True):
        if ratio == 1:
            nanofarad = -2 * charging.imag / KV**2 * 1e6 / (2 * np.pi * net.f_hz)
            pp.create_line_from_parameters(net, tail, head, 1, r, x, nanofarad, 1)
        else:
            vkr, vk = 100 * r / KV**2, 100 * np.hypot(r, x) / KV**2
            pp.create_transformer_from_parameters(
                net, tail, head, 1, KV * ratio, KV, vkr, vk, 0, 0, shift
            )
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    return net


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(4, 10),
    sources=st.integers(1, 3),
    loops=st.integers(0, 3),
    shares=st.tuples(*[st.sampled_from([0.0, 0.2, 0.5])] * 4),
)
def test_agrees_with_pandapower(seed, size, sources, loops, shares):
    nodes, branches = random_columns(np.random.default_rng(seed), size, sources, loops)
    loads = LoadModel("zip", *shares)
    grid = Grid.of(make_network("random", nodes, branches), loads)
    flow = power_flow(grid, grid.closed)

    net = solve_with_pandapower(nodes, branches, loads)
    voltage = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    np.testing.assert_allclose(flow.voltage[0], voltage, atol=1e-8)
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert flow.loss_kw == pytest.approx(loss_kw, rel=1e-6)


def test_a_node_without_supply_is_at_zero_volts_and_draws_nothing():
    network = read_network(33)
    cut_off = network.closed.values & (network.branch.values != "17")
    flow = power_flow(Grid.of(network), cut_off)

    without = Grid.of(network.drop_sel(node="18", branch=["17", "36"]))
    assert network.node.values[~flow.fed].tolist() == ["18"]
    assert flow.loss_kw == pytest.approx(power_flow(without, without.closed).loss_kw)


def test_a_load_beyond_the_nose_of_the_voltage_curve_has_no_flow():
    network = read_network(33)
    grid = Grid.of(network.assign(p_kw=10 * network.p_kw))
    assert power_flow(grid, grid.closed) is None


@seeded(15)
def test_newton_agrees_with_the_plain_iteration(monkeypatch, seed):
    grid = grid_for(feeder(seed, some_traits(seed)), {"z_p": 0.2, "i_p": 0.3, "z_q": 0, "i_q": 0.4})
    plain = power_flow(grid, grid.closed)
    with monkeypatch.context() as patch:
        patch.setattr(powerflow, "MAX_ITERATIONS", 0)
        np.testing.assert_allclose(power_flow(grid, grid.closed).voltage, plain.voltage, atol=1e-8)


@pytest.mark.parametrize(("share", "voltage"), [(0.999999, 0.5005), (1.000001, None)])
def test_a_flow_exists_right_up_to_the_point_of_collapse(share, voltage):
    """Behind 1 Ω at 1 kV, the most that can be drawn is 250 kW, at half the voltage."""
    nodes = {"node": [0, 1], "is_source": [1, 0], "base_kv": 1, "p_kw": [0, 250 * share]}
    line = {"branch": [0], "from_node": [0], "to_node": [1], "r_ohm": 1}
    grid = Grid.of(make_network("line", nodes, line))
    flow = power_flow(grid, grid.closed)
    assert (flow and flow.magnitude[0, 1]) == pytest.approx(voltage)
