"""What real grids hold besides lines, transformers and loads."""

import copy
import json
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pipeline import PipelineError, read_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers import write_back
from pipeline.readers.pandapower_net import switched
from pipeline.tracking.facts import case_hash

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
WINDINGS = ["trafo3w:0:hv", "trafo3w:0:mv", "trafo3w:0:lv"]


@cache
def _station():
    """A three-winding transformer feeds bus 2 and the ring 1 – 3 – 4 – 1, open at line 2."""
    net = pp.create_empty_network(sn_mva=3)
    pp.create_buses(net, 5, [110, 20, 10, 20, 20], name=["Grid", "Mill", None, "Farm", None])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_pos=2, name="T1")
    pp.create_lines(net, [1, 3, 4], [3, 4, 1], 4, CABLE, name=["North", None, None])
    pp.create_switches(net, [3, 4, 4, 1], [1, 1, 2, 2], "l", closed=[1, 1, 1, 0])
    net.switch["name"] = ["Bay 3", None, None, "Tie"]
    pp.create_loads(net, [2, 3, 4], [9, 2, 3], 0.5)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_station())


def their_loss(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    tables = ("line", "trafo", "trafo3w", "impedance")
    return 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in tables)


def our_flow(network):
    grid = Grid.of(network)
    return power_flow(grid, grid.closed)


def assert_agrees(net, network):
    flow = our_flow(network)
    assert flow.loss_kw == pytest.approx(their_loss(net), 1e-6)
    ours = pd.Series(flow.magnitude[0], network.node.values)
    theirs = net.res_bus.vm_pu.fillna(0).rename(str)
    np.testing.assert_allclose(ours.reindex(theirs.index, fill_value=0), theirs, atol=1e-7)
    loading = flow.loading[0, network.branch.isin(WINDINGS)].max()
    if np.isfinite(percent := net.res_trafo3w.loading_percent[0]):  # not with a dead winding
        assert 100 * loading == pytest.approx(percent, 1e-6)


def toggled(network, *branches):
    return network.assign(closed=network.closed ^ network.branch.isin(branches))


def test_loads_of_every_kind_and_impedances(net):
    pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0.4, 0.1, 0, 0.05, scaling=0.9)
    pp.create_asymmetric_sgen(net, 4, 0.3, 0, 0.1, q_b_mvar=0.1)
    pp.create_motor(net, 4, 0.5, 0.8, efficiency_percent=90, loading_percent=70, scaling=1.2)
    pp.create_ward(net, 3, 0.4, 0.1, 0.3, -0.2)
    pp.create_load(net, far := pp.create_bus(net, 10), 1)
    pp.create_impedance(net, 4, far, 0.02, 0.05, 10, gf_pu=1e-3, bf_pu=0.01, gt_pu=0, bt_pu=0.03)
    network = read_network(net)
    assert_agrees(net, network)
    assert "follows load_model: asymmetric_load, motor, ward" in " ".join(network.notes)


def test_generators_and_extended_wards_hold_their_voltage(net):
    pp.create_gens(net, [4, 4, 0], 1, [0.99, 0.99, 1.02], scaling=0.8, max_q_mvar=[1, 2, 3])
    pp.create_xward(net, 3, 0.4, 0.1, 0.3, -0.2, r_ohm=0, x_ohm=9, vm_pu=1.01)
    network = read_network(net)
    assert network.node[network.holds_voltage].values.tolist() == ["4", "xward:0"]
    assert network.gen_max_kvar.sel(node="4") == 3000
    assert_agrees(net, network)
    moved = toggled(network, "line:1", "line:2")
    assert_agrees(switched(net, moved), moved)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_each_winding_has_its_tap_its_iron_loss_and_its_switch(net, side):
    changes = {"tap_side": side, "tap_at_star_point": True, "tap_step_degree": 0.0}
    net.trafo3w = net.trafo3w.assign(**changes, shift_lv_degree=150.0)
    pp.set_user_pf_options(net, trafo3w_losses=side)
    pp.create_switch(net, 2, 0, "t3")
    network = read_network(net)
    assert network.switchable.sel(branch=WINDINGS).values.tolist() == [False, False, True]
    assert network.node[network.is_internal].values.tolist() == ["trafo3w:0"]
    assert_agrees(net, network)
    moved = toggled(network, "trafo3w:0:lv")
    assert_agrees(switched(net, moved), moved)


def test_transformers_at_a_bus_that_is_out_of_service(net):
    net.bus.loc[2, "in_service"] = False
    spare = pp.create_bus(net, 20, in_service=False)
    for _ in range(2):
        pp.create_transformer(net, 0, spare, "25 MVA 110/20 kV")
    pp.create_switch(net, spare, 1, "t", closed=False)
    assert_agrees(net, read_network(net))


def test_only_a_whole_transformer_goes_out_of_service(net):
    dark = toggled(network := read_network(net), *WINDINGS).assign_attrs(outage=WINDINGS)
    assert not switched(net, dark).trafo3w.in_service[0]
    with pytest.raises(PipelineError, match="No switch isolates the winding trafo3w:0:mv"):
        switched(net, toggled(network, WINDINGS[1]).assign_attrs(outage=WINDINGS[1:2]))


def test_a_negative_star_resistance_is_read_as_it_is(net):
    net.trafo3w["vkr_mv_percent"] = 0.8
    network = read_network(net)
    assert network.r_ohm.sel(branch=WINDINGS[0]) < 0
    assert_agrees(net, network)


def test_what_would_change_the_answer_is_refused_by_name(net):
    pp.create_impedance(net, 3, 4, 0.02, 0.05, 10, rtf_pu=0.03)
    pp.create_motor(net, 4, 0.5, 85)
    pp.create_gens(net, [4, 4], 1, [1.0, 1.01], min_q_mvar=-1)
    net.trafo3w["vkr_mv_percent"], net.f_hz = 20.0, None
    net.user_pf_options = {"enforce_q_lims": True, "trafo3w_losses": "star"}
    with pytest.raises(PipelineError) as caught:
        read_network(net)
    expected = ["impedance 0", "motor 0", "trafo3w_losses", "q_lims", "vkr_mv", "f_hz", "gen 1"]
    for fault, name in zip(caught.value.args, expected, strict=True):
        assert name in fault


def test_switches_are_named_as_they_are_operated(net):
    unnamed = read_network(net).drop_vars(["node_name", "branch_name", "opens_at", "element"])
    network = read_network(net)
    assert network.opens_at.values[:4].tolist() == [
        'line 0 "North"',
        'switch 0 "Bay 3" at bus 3 "Farm"',
        'switch 3 "Tie" at bus 1 "Mill"',
        'trafo3w 0 "T1"',
    ]
    assert network.closes_at[2] == network.opens_at[2]
    operated = (
        switched(net, toggled(network, "line:1", "line:2")).switch.closed != net.switch.closed
    )
    assert net.switch.index[operated].tolist() == [0, 3]
    assert network.element.values.tolist() == 3 * ["line"] + 3 * ["transformer"]
    assert case_hash(network, None) == case_hash(unnamed, None)


def test_what_is_set_aside_comes_back_untouched(net, tmp_path):
    pp.create_load(net, pp.create_bus(net, 20), 0.25)
    pp.create_lines_from_parameters(net, [3, 4], [3, 4], 2, 0, 0.1, 300, 0.3)
    pp.create_switch(net, 4, 4, "l", closed=False)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    net["bus_geodata"] = pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, 4.0]}, [1, 99])
    net.version = net.format_version = "2.14.0"
    text = pp.to_json(net).replace("pandapower.control.controller.const_control", "site_controls")
    (tmp_path / "net.json").write_text(text)

    network = read_network(tmp_path / "net.json")
    assert_agrees(net, network)
    assert network.y.sel(node="1") == 3
    for said in ("nodes 5, with 250 kW", "line:3, line:4", "Controllers", "coordinates of 99"):
        assert said in " ".join(network.notes)
    [path] = write_back(network, toggled(network, "line:1", "line:2").closed, tmp_path)
    before, after = (json.loads(one)["_object"] for one in (text, path.read_text()))
    assert [key for key in before | after if before.get(key) != after.get(key)] == ["switch"]
    switches = json.loads(after["switch"]["_object"])
    closed = pd.DataFrame(switches["data"], columns=switches["columns"]).closed
    assert closed.tolist() == [False, True, True, True, False]
