import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest
from pandapower.toolbox import nets_equal

from pipeline.errors import PipelineError
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers import read_network, write_back
from pipeline.readers.pandapower_net import switched

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


@cache
def _town():
    """A little of everything, with indices that are not positions."""
    net = pp.create_empty_network(sn_mva=7)
    pp.create_bus(net, 110, index=50, geodata=(3, 4))
    pp.create_buses(net, 8, 20, index=range(8, 0, -1))
    pp.create_ext_grid(net, 50, vm_pu=1.02)
    pp.create_gen(net, 7, 0, vm_pu=1.01, slack=True)
    for index, kind, tap in ((4, "25 MVA 110/20 kV", -1), (2, "40 MVA 110/20 kV", 1)):
        pp.create_transformer(net, 50, 1, kind, tap_pos=tap, index=index)
    net.trafo.loc[4, "tap_side"] = "lv"
    for tail, head in ((1, 2), (2, 1), (2, 3), (3, 4), (5, 6), (6, 1), (7, 4), (3, 8), (2, 6)):
        pp.create_line(net, tail, head, 2 + tail / 3, CABLE, df=0.8)
    net.line.loc[2, ["parallel", "g_us_per_km"]] = 2, 1.5
    net.line.loc[8, "in_service"] = net.bus.loc[8, "in_service"] = False
    pp.create_switches(net, [3, 2, 4, 6, 7, 4], [2, 2, 3, 5, 6, 6], "l", closed=[1, 1, 1, 1, 0, 0])
    pp.create_switch(net, 4, 5, "b", closed=False)
    pp.create_loads(net, [2, 3, 3, 4, 5, 8], 1.2, 0.4, scaling=0.9)
    pp.create_load(net, 6, 2, 1, const_z_p_percent=40, const_z_q_percent=70)
    pp.create_load(net, 4, 50, in_service=False)
    pp.create_sgen(net, 4, 2, 0.2, scaling=0.5)
    pp.create_storage(net, 5, 0.3, 1, q_mvar=0.1)
    pp.create_shunt(net, 3, -0.3, 0.002, vn_kv=21, step=2, max_step=3)
    return net


def town():
    return copy.deepcopy(_town())


def light_cigre():
    """At full load, every radial state but the initial one collapses."""
    net = examples.create_cigre_network_mv(with_der="all")
    net.load["scaling"] = 0.1
    return net


def assert_agrees(net, flow):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert flow.loss_kw == pytest.approx(loss_kw, rel=1e-6)
    voltage = net.res_bus.vm_pu[net.bus.in_service].sort_index().fillna(0)
    np.testing.assert_allclose(flow.magnitude[0], voltage, atol=1e-7)


def random_tree(grid, rng):
    """Biased to the present state, so that real feeders do not collapse."""
    weights = rng.random(len(grid.closed)) + 0.6 * grid.closed
    fixed = np.where(grid.closed, np.inf, -np.inf)
    return grid.graph.heaviest_forest(np.where(grid.switchable, weights, fixed))


@pytest.mark.parametrize(
    ("make", "loss_kw"),
    [
        (examples.case33bw, 202.68),
        (lambda: examples.mv_oberrhein("generation", include_substations=True), None),
        (light_cigre, None),
        (town, None),
    ],
    ids=["case33bw", "substations", "cigre", "town"],
)
def test_agrees_with_runpp_before_and_after_switching(make, loss_kw):
    net = make()
    network = read_network(net)
    grid, rng = Grid.of(network), np.random.default_rng(1)
    initial = power_flow(grid, grid.closed)
    assert loss_kw is None or initial.loss_kw == pytest.approx(loss_kw, abs=0.01)
    assert_agrees(net, initial)

    flows = (power_flow(grid, random_tree(grid, rng)) for _ in range(50))
    moved = (flow for flow in flows if flow and (flow.closed != grid.closed).any())
    flow = next(moved)
    assert flow.fed.all()
    assert_agrees(switched(net, network.assign(closed=("branch", flow.closed))), flow)


def test_json_comes_back_with_only_switch_states_changed(tmp_path):
    pp.to_json(town(), tmp_path / "town.json")
    network = read_network(tmp_path / "town.json")
    network.closed.loc[["line:2", "line:6"]] = [False, True]
    (path,) = write_back(network, network.closed, tmp_path)

    expected = pp.from_json(tmp_path / "town.json")
    expected.switch["closed"] = [False, True, True, True, True, True, False]
    assert nets_equal(pp.from_json(path), expected)


def test_ids_coordinates_and_notes():
    network = read_network(town())
    lines = ["line:0+1", *(f"line:{index}" for index in range(2, 8))]
    assert network.branch.values.tolist() == [*lines, "trafo:2+4", "switch:6"]
    assert network.switchable.values.tolist() == [0, 1, 1, 0, 1, 1, 0, 0, 1]
    assert (network.x.sel(node="50"), network.y.sel(node="50")) == (3, 4)
    notes = " ".join(network.notes)
    assert "Only what has a switch" in notes and "1 bus, 2 line, 2 load" in notes


def test_an_outage_leaves_buses_unfed_in_pandapower_too(tmp_path):
    network = read_network(town())
    closed = network.closed.values & (network.branch.values != "line:2")
    flow = power_flow(Grid.of(network), closed)
    assert not flow.fed.all()
    assert_agrees(pp.from_json(write_back(network, closed, tmp_path)[0]), flow)


def test_loading_is_pandapowers():
    net = town()
    net.trafo = net.trafo.drop(4)
    network = read_network(net)
    grid = Grid.of(network)
    pp.runpp(net, numba=False)
    lines = net.res_line.loading_percent
    expected = [lines[:2].max(), *lines[2:6], net.res_trafo.loading_percent[2]]
    loading = power_flow(grid, grid.closed).loading[0, [0, 1, 2, 3, 4, 7]]
    np.testing.assert_allclose(100 * loading, expected, rtol=2e-3)


@pytest.mark.parametrize("both_closed", [True, False])
def test_switched_transformers_stay_in_parallel_and_a_standby_stays_apart(both_closed):
    net = town()
    pp.create_switches(net, [1, 50], [2, 4], "t", closed=[both_closed, True])
    network = read_network(net)
    transformers = network.branch.str.startswith("trafo")
    ids = network.branch[transformers].values.tolist()
    assert ids == (["trafo:2+4"] if both_closed else ["trafo:2", "trafo:4"])

    # Move the load to the other source, with every transformer opened at one end.
    network["closed"] = (network.closed & ~transformers) | (network.branch == "line:6")
    assert_agrees(switched(net, network), power_flow(Grid.of(network), network.closed.values))


def test_all_faults_are_named_in_one_message():
    net = town()
    pp.create_dcline(net, 3, 4, 1, 0, 0, 1, 1)
    pp.create_gen(net, 3, np.nan, index=9)
    net.load.loc[2, "p_mw"] = net.trafo.loc[2, "vk_percent"] = np.nan
    net.line.loc[3, "r_ohm_per_km"] = -0.1
    net.bus.loc[5, "vn_kv"] = 0
    untouched = copy.deepcopy(net)
    with pytest.raises(PipelineError) as caught:
        read_network(net)
    expected = ["dcline 0", "load 2", "gen 9", "trafo 2", "'line:3'", "'5'"]
    for fault, element in zip(caught.value.args, expected, strict=True):
        assert element in fault
    assert nets_equal(net, untouched)


def test_broken_references_are_named():
    net = town()
    net.load.loc[0, "bus"] = net.switch.loc[0, "element"] = 99
    with pytest.raises(PipelineError, match=r"(?s)load 0: bus 99 is an unknown.*no line 99"):
        read_network(net)


@pytest.mark.parametrize("text", ["", "[1]", '{"bus": 3}', "{"])
def test_json_that_is_no_net(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(PipelineError, match="not a usable pandapower net"):
        read_network(tmp_path / "net.json")
