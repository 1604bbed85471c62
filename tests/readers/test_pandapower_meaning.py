"""What changes pandapower's answer changes ours, or is refused by name."""

import copy
import json
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from pipeline import PipelineError, read_network, reconfigure
from pipeline.cli.main import main
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers import write_back
from pipeline.readers.pandapower_net import switched
from pipeline.readers.scenarios import with_scenarios

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


@cache
def _empty():
    return pp.create_empty_network()


def ring(**loads):
    """0 – 1 – 2 – 0, open at line 2, with a switch at the start of each line."""
    net = copy.deepcopy(_empty())
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2], [1, 2, 0], 5, CABLE)
    pp.create_switches(net, [0, 1, 2], [0, 1, 2], "l", closed=[True, True, False])
    pp.create_loads(net, [1, 2], [2, 3], [0.5, 1], **loads)
    return net


def their_loss(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    switches = (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0]
    return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + switches.sum())


def our_flow(network):
    grid = Grid.of(network)
    return power_flow(grid, grid.closed)


@pytest.mark.parametrize("kind", ["z", "i"])
def test_a_load_with_shares_of_its_own_is_scaled_shed_and_counted(tmp_path, kind):
    net = ring(**{f"const_{kind}_p_percent": 100, f"const_{kind}_q_percent": 60})
    (tmp_path / "levels.csv").write_text("hours,load_scale\n1,0.5\n")
    halved = our_flow(with_scenarios(read_network(net), tmp_path / "levels.csv"))
    net.line["max_i_ka"] = 0.12
    result = reconfigure(read_network(net), outage="line:0")
    assert (result.unsupplied_nodes, result.unserved_kw) == (["1"], pytest.approx(2000))
    assert result.loss_kw == pytest.approx(their_loss(switched(net, result)), 1e-6)
    net.load["scaling"] = 0.5
    assert halved.loss_kw == pytest.approx(their_loss(net), 1e-6)


def test_the_one_share_of_older_versions_is_read():
    old = ring()
    old.load = old.load.filter(regex="^(?!const_)").assign(const_z_percent=70.0)
    expected = their_loss(ring(const_z_p_percent=70, const_z_q_percent=70))
    assert our_flow(read_network(old)).loss_kw == pytest.approx(expected, 1e-6)


def test_a_file_comes_back_in_the_format_of_the_version_that_saved_it(tmp_path):
    old = ring()
    old.load = old.load.filter(regex="^(?!const_)").assign(const_z_percent=0, const_i_percent=0)
    old.version, old.format_version = "3.1.2", "3.0.0"
    pp.to_json(old, tmp_path / "old.json")
    [path] = write_back(read_network(tmp_path / "old.json"), [True, False, True], tmp_path)
    before, after = (
        json.loads(one.read_text())["_object"] for one in (tmp_path / "old.json", path)
    )
    assert [key for key in before | after if before.get(key) != after.get(key)] == ["switch"]
    assert pp.from_json(path).switch.closed.tolist() == [True, False, True]


@pytest.mark.parametrize("both_ends", [True, False])
def test_a_faulted_line_is_dead_in_the_file(scratch, both_ends):
    net = ring()
    if both_ends:
        pp.create_switch(net, 1, 0, "l")
    pp.to_json(net, "net.json")
    quiet = ["tracking.enabled=false", "report=false", "hydra.run.dir=run"]
    assert main(["case.path=net.json", "outage=[line:0]", *quiet]) == 0
    written = pp.from_json("run/network.json")
    assert not written.switch.closed[written.switch.element == 0].any()
    assert written.line.in_service[0] == both_ends
    loss_kw = json.loads((scratch / "run/result.json").read_text())["loss_kw"]
    assert loss_kw == pytest.approx(their_loss(written), 1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_transformers_in_parallel_keep_their_own_loadings(seed):
    rng, net = np.random.default_rng(seed), copy.deepcopy(_empty())
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, rng.uniform(0, 50), rng.uniform(-10, 10))
    for size in rng.choice([25, 40], 3):
        pp.create_transformer(net, 0, 1, f"{size} MVA 110/20 kV", tap_pos=rng.integers(-4, 4))
    net.trafo["tap_side"] = rng.choice(["hv", "lv"], 3)
    their_loss(net)
    worst, network = net.res_trafo.loading_percent.max() / 100, read_network(net)
    limits = {"v_min": 0.8, "v_max": 1.2}
    result = reconfigure(network, limits=limits | {"max_loading": worst + 1e-5})
    assert (result.status, result.max_loading) == ("optimal", pytest.approx(worst, 1e-6))
    assert (
        reconfigure(network, limits=limits | {"max_loading": worst - 1e-5}).status == "infeasible"
    )


@pytest.mark.parametrize("end", [2, 0])
def test_a_switchs_rating_counts(end):
    net = ring()
    assert reconfigure(read_network(net)).open_branches == ["line:1"]
    net.switch.loc[2, ["bus", "in_ka"]] = end, 0.05
    assert reconfigure(read_network(net)).open_branches == ["line:2"]
    net.switch["closed"] = [True, False, True]
    their_loss(net)
    loading = our_flow(read_network(net)).loading[0, 2]
    assert loading == pytest.approx(net.res_line["i_from_ka" if end else "i_to_ka"][2] / 0.05, 1e-6)


@pytest.mark.parametrize(
    "option",
    [
        {"voltage_depend_loads": False},
        {"consider_line_temperature": True},
        {"neglect_open_switch_branches": True},
        {"switch_rx_ratio": 0.3},
    ],
    ids=lambda option: next(iter(option)),
)
def test_user_pf_options_are_followed(option):
    net = ring(const_z_p_percent=100)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70, 0.004
    pp.create_load(net, pp.create_bus(net, 20), 1)
    pp.create_switch(net, 2, 3, "b", z_ohm=1)
    usual = their_loss(net)
    pp.set_user_pf_options(net, **option)
    assert their_loss(net) != pytest.approx(usual, 1e-4)
    assert our_flow(read_network(net)).loss_kw == pytest.approx(their_loss(net), 1e-6)


@pytest.mark.parametrize("key", ["tdpf", "enforce_p_lims", "distributed_slack"])
def test_other_options_that_matter_are_refused(key):
    net = ring()
    pp.create_sgen(net, 1, 2, max_p_mw=1)
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    net.user_pf_options = {key: True, "max_iteration": 30}
    with pytest.raises(PipelineError, match=f"user_pf_options: {key}=True is not modelled"):
        read_network(net)


def test_the_terminal_and_the_page_say_who_is_briefly_without_supply(scratch, capsys):
    net = ring()
    pp.create_buses(net, 2, [110, 20])
    net.ext_grid["bus"], net.line.loc[2, "to_bus"] = 3, 4
    for bus, shift in ((0, 150), (4, 0)):
        net.trafo.loc[pp.create_transformer(net, 3, bus, "25 MVA 110/20 kV"), "shift_degree"] = (
            shift
        )
    pp.to_json(net, "net.json")
    assert main(["case.path=net.json", "tracking.enabled=false", "hydra.run.dir=run"]) == 0
    said = "step 1, open line:1: phase shift, so it opens first; nodes 2 are briefly without supply"
    assert said in capsys.readouterr().out
    assert "Briefly without supply: 2" in (scratch / "run/report.html").read_text("utf-8")
