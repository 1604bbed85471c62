"""The profiles of a net like SimBench's, against pandapower's power flow."""

import copy

import numpy as np
import pandas as pd
import pytest

from pipeline import PipelineError, read_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers.scenarios import with_scenarios

pp = pytest.importorskip("pandapower")
TIME = pd.date_range("2016-01-01", periods=8, freq="15min").strftime("%d.%m.%Y %H:%M")


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 3, 0.3, 0.3, 10, 0.4)
    pp.create_load(net, 1, 1.0, 0.3, profile="H0", scaling=0.8)
    pp.create_load(net, 1, 0.5, -0.3, profile="G0")
    pp.create_load(net, 1, 0.2, 0.1)
    pp.create_load(net, 1, 9.0, 0.1, profile="gone", in_service=False)
    pp.create_sgen(net, 2, 2.0, 0.2, profile="H0")
    pp.create_storage(net, 2, -0.4, 1, profile="H0")
    pp.create_gen(net, 3, 0.7, profile="coal")
    columns = {
        "load": ["H0_pload", "H0_qload", "G0_pload", "G0_qload"],
        "renewables": ["H0"],
        "powerplants": ["coal"],
        "storage": ["H0"],
    }
    random = np.random.default_rng(0)
    net["profiles"] = {
        table: pd.DataFrame({"time": TIME} | {name: random.uniform(-0.1, 1, 8) for name in names})
        for table, names in columns.items()
    }
    return net


@pytest.fixture(scope="module")
def network(net):
    return read_network(net)


def test_an_hour_has_pandapowers_flow_at_the_means_of_its_steps(net, network):
    year = with_scenarios(network, "profiles")
    grid = Grid.of(year)
    flow = power_flow(grid, grid.closed)
    mean = {name: table.drop(columns="time")[4:].mean() for name, table in net.profiles.items()}
    hour = copy.deepcopy(net)
    hour.load.loc[:1, "p_mw"] *= mean["load"][["H0_pload", "G0_pload"]].to_numpy()
    hour.load.loc[:1, "q_mvar"] *= mean["load"][["H0_qload", "G0_qload"]].to_numpy()
    for element, table in (("sgen", "renewables"), ("gen", "powerplants"), ("storage", "storage")):
        hour[element]["p_mw"] *= mean[table].item()
    pp.runpp(hour, numba=False)
    assert flow.magnitude[1] == pytest.approx(hour.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert flow.branch_loss_kw[1].sum() == pytest.approx(1000 * hour.res_line.pl_mw.sum())
    notes = " ".join(year.attrs["notes"])
    assert "15 min are averaged to 1 h" in notes and "200 kW of load is constant" in notes


def test_loads_that_changed_after_the_reading_scale_their_profiles(net, network):
    year = with_scenarios(network.assign(p_kw=2 * network.p_kw), "profiles", 15)
    load = net.profiles["load"]
    own = 800 * load["H0_pload"] + 500 * load["G0_pload"] + 200
    assert year.level_load_kva[:, 1].real.values == pytest.approx(2 * own.to_numpy())


def test_a_table_may_hold_the_profiles_that_the_elements_name(network, tmp_path):
    (tmp_path / "t.csv").write_text("hours,H0_pload,H0_qload,G0,gen H0,coal\n5,0.5,2,3,0.25,0")
    year = with_scenarios(network, tmp_path / "t.csv")
    assert year.level_load_kva[0, 1] == pytest.approx(400 + 1500 + 200 + (480 - 900 + 100) * 1j)
    assert year.level_gen_kva[0, 2:].values == pytest.approx([600 + 50j, 0])


def test_a_lacking_profile_and_an_unclear_index_are_refused(network, tmp_path):
    data = network.attrs["source_data"].replace(b"G0_pload", b"G1_pload")
    with pytest.raises(PipelineError, match="no column 'G0_pload'"):
        with_scenarios(network.assign_attrs(source_data=data), "profiles")
    (tmp_path / "t.csv").write_text("hours,load_1\n5,0.5")
    with pytest.raises(PipelineError, match="index of an element or of a bus"):
        with_scenarios(network, tmp_path / "t.csv")
