"""The printed model's bounds keep every radial state, and SCIP's settings for it every optimum."""

from dataclasses import replace

import numpy as np
import pyscipopt
import pytest
from feeders import (
    assert_proves,
    feeder,
    flows_within_limits,
    grid_for,
    radial_states,
    seeded,
    some_traits,
)

from pipeline import read_network, reconfigure
from pipeline.arrays import parts
from pipeline.models.envelope import voltage_box
from pipeline.models.rectangular import LinearFlow
from pipeline.network.dataset import make_network

WIDE = {"v_min": 0.7, "v_max": 1.3, "max_angle_deg": 12}


def assert_box_holds(grid):
    physics = LinearFlow(grid)
    low, high = voltage_box(physics)
    voltages = [parts(physics.solve(closed)[0]) for closed in radial_states(grid)]
    kept = [v for v in voltages if (physics.v_low - 1e-9 <= v).all()]
    kept = np.array([v for v in kept if (v <= physics.v_high + 1e-9).all()])
    assert len(kept)
    assert (low - 1e-9 <= kept).all()
    assert (kept <= high + 1e-9).all()


def one_branch(is_source, **state):
    nodes = {"node": ["a", "b"], "is_source": is_source, "base_kv": 10.0, "p_kw": 500.0}
    branch = {"branch": ["ab"], "from_node": ["a"], "to_node": ["b"], "r_ohm": 4.0, "x_ohm": 3.0}
    return make_network("one branch", nodes | {"q_kvar": 0.0}, branch | state)


@seeded(20)
def test_the_box_holds_every_state(seed):
    network = feeder(seed, some_traits(seed) - {"ideal_switches", "node_limits"}, most_nodes=8)
    assert_box_holds(grid_for(network, ["constant_power", "zi"][seed % 2], WIDE))


@seeded(4)
@pytest.mark.parametrize("trait", ["sources", "generation", "taps", "charging", "odd_impedances"])
def test_the_box_holds_where_it_is_tightest(trait, seed):
    """Constant currents, one node's outweighing the rest, through impedances of one angle."""
    grid = grid_for(feeder(seed, {trait}, most_nodes=7), "constant_current", WIDE)
    if trait != "odd_impedances":
        grid = replace(grid, impedance=abs(grid.impedance) * np.exp(1j))
    for weights in np.eye(len(grid.is_source))[-2:] + 1e-3:
        assert_box_holds(replace(grid, current=grid.current * weights))


@pytest.mark.parametrize("ratio", [0.9, 1.1])
@pytest.mark.parametrize("sign", [1, -1], ids=["load", "generation"])
def test_the_box_holds_where_a_tap_scales_a_current_and_its_drop(ratio, sign):
    grid = grid_for(feeder(0, most_nodes=5), "constant_current", WIDE)
    for tapped in np.eye(len(grid.closed), dtype=bool):
        drawn = sign * (np.arange(5) == 4)[None] + 0j
        changes = {"ratio": np.where(tapped, ratio, 1), "impedance": abs(grid.impedance) + 0j}
        assert_box_holds(replace(grid, current=drawn, **changes))


@pytest.mark.parametrize("corner", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_box_holds_a_state_in_a_corner_of_the_limits(corner):
    """On one branch the bounds are exact, so each corner's current has to count."""
    grid = grid_for(one_branch(is_source=[True, False], closed=True))
    for admittance in np.exp(1j * np.arange(6)):
        physics = LinearFlow(replace(grid, admittance=np.array([[0, admittance]])))
        voltage = parts(physics.solve(grid.closed)[0])
        physics.v_low = voltage - 0.1 * np.outer(corner, ~grid.is_source)
        physics.v_high = physics.v_low + 0.1 * ~grid.is_source
        low, high = voltage_box(physics)
        assert np.clip(voltage, low, high) == pytest.approx(voltage, abs=1e-9)


def test_sources_alone_need_no_box():
    network = one_branch(is_source=[True, True], closed=False, switchable=False)
    assert_proves(reconfigure(network, model="miqcp", solver="scip"), [0])


def test_loads_keep_every_voltage_below_the_sources():
    grid = grid_for(read_network(33))
    highest = voltage_box(LinearFlow(grid))[1][0, ~grid.is_source]
    assert highest.max() < 1
    assert highest.min() < 0.99


@seeded(4)
def test_scip_proves_the_optimum_with_any_traits(seed):
    network = feeder(seed, some_traits(seed) - {"ideal_switches"}, most_nodes=8)
    network["x_ohm"] += 0.1 * (network.x_ohm == 0)
    grid = grid_for(network)
    losses = [LinearFlow(grid).loss_kw(flow.closed) for flow in flows_within_limits(grid)]
    result = reconfigure(network, model="miqcp", solver="scip", substations="free")
    assert_proves(result, [loss for loss in losses if np.isfinite(loss)])


@pytest.mark.parametrize(
    ("model", "options", "expected"),
    [
        ("miqcp", {}, False),
        ("miqcp", {"nlhdlr/perspective/enabled": True}, True),
        ("lpf", {}, True),
    ],
)
def test_scip_adds_no_perspective_cuts_to_the_printed_model(monkeypatch, model, options, expected):
    seen = set()

    class Watched(pyscipopt.Model):
        def optimize(self):
            seen.add(self.getParam("nlhdlr/perspective/enabled"))
            super().optimize()

    monkeypatch.setattr(pyscipopt, "Model", Watched)
    reconfigure(feeder(0, most_nodes=5), model=model, solver={"name": "scip", "options": options})
    assert seen == {expected}


def test_scip_is_told_to_branch_on_the_busiest_branch_first(monkeypatch):
    told = {}

    class Watched(pyscipopt.Model):
        def chgVarBranchPriority(self, variable, priority):
            told[variable.name] = priority

    monkeypatch.setattr(pyscipopt, "Model", Watched)
    reconfigure(read_network(9), model="miqcp", solver="scip")
    ranks = [rank for rank in told.values() if rank]
    grid = grid_for(read_network(9))
    currents = abs(LinearFlow(grid).solve(grid.usable)[1])
    assert sorted(ranks) == list(range(1, 13))
    assert np.argmax(ranks) == currents.argmax()
