"""Studies on unbalanced feeders: the example, the public ones, and what is refused."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from feeders import HIGHS
from unbalanced import EXAMPLE, SMALL, read, run

from pipeline import PipelineError, read_network, reconfigure
from pipeline.study.switching import switching_plan

PUBLIC = Path(__file__).parents[3] / "shared" / "opendss"


@pytest.fixture(scope="module")
def example():
    return read_network(EXAMPLE)


def solve(network, **settings):
    return reconfigure(network, solver=HIGHS, **settings)


def test_the_examples_balanced_equivalent_picks_a_worse_state(example):
    best = solve(example)
    assert (best.status, best.bound_is_ac) == ("optimal", True)
    assert best.open_branches == ["village_north", "farm_shore"]
    balanced = solve(example.drop_vars("circuit"))
    judged = solve(example.assign(closed=balanced.closed), max_switchings=0)
    assert (balanced.status, judged.open_branches) == ("optimal", ["village_south", "farm_hill"])
    assert (round(best.loss_kw, 2), round(judged.loss_kw, 2)) == (49.86, 81.52)


def test_the_figures_by_phase_are_the_engines(example):
    result = solve(example)
    circuit = run(f'Redirect "{EXAMPLE}"', "Set Tolerance=1e-8", "Solve")
    voltages = result.initial_voltage_pu.to_series().dropna()
    expected = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
    assert {f"{bus}.{phase}": v for (phase, bus), v in voltages.items()} == pytest.approx(expected)
    circuit.SetActiveElement("Line.hill")
    amperes = [*circuit.ActiveCktElement.CurrentsMagAng[4::2], np.nan]
    assert np.allclose(result.initial_current_a.sel(branch="hill"), amperes, equal_nan=True)
    circuit.SetActiveBus("village")
    _, positive, negative = circuit.ActiveBus.SeqVoltages
    assert result.initial_max_unbalance == pytest.approx(negative / positive, rel=1e-5)


def test_locks_and_budgets_hold(example):
    assert solve(example, locked=["Line.Village_North"]).to_open == ["farm_shore"]
    assert solve(example, max_switchings=2).to_open == ["village_north"]
    assert solve(example, switching_cost=6).to_open == ["village_north"]


def test_an_outage_sheds_a_bus_that_a_tie_reaches_on_one_phase_only(example):
    result = solve(example, outage=["hill"])
    assert (result.status, result.unsupplied_nodes) == ("optimal", ["hill"])
    assert result.unserved_kw == result.unserved_bound_kw == 310


def test_limits_widen_to_the_least_bad_phase(example):
    assert solve(example, limits={"v_min": 0.99}).status == "infeasible"
    result = solve(example, limits={"v_min": 0.99, "widen": True})
    assert result.status == "optimal"
    assert result.widened_limits[0]["value"] == pytest.approx(result.min_voltage_pu)


def test_an_overloaded_spur_is_named_without_a_search(tmp_path):
    spur = "New Line.d bus1=c bus2=d normamps=5\nNew Load.d bus1=d kv=12.47 kw=500"
    result = solve(read(tmp_path, SMALL + spur), enumerate_states=False)
    assert (result.status, result.rounds) == ("no_solution", 0)
    assert "far beyond their ratings: d." in result.notes[-1]


def test_the_plan_opens_first_across_a_phase_shift(tmp_path):
    text = SMALL.replace("bus1=s bus2=b", "bus1=t bus2=b")
    result = solve(read(tmp_path, text + "New Vsource.t bus1=t basekv=12.47 angle=30"))
    first = switching_plan(result).iloc[0]
    assert [*first[["branch", "violations", "briefly_unsupplied"]]] == ["ac", "phase_shift", "c"]


def test_a_copy_of_the_network_starts_its_own_engine(example):
    assert solve(pickle.loads(pickle.dumps(example))).loss_kw == solve(example).loss_kw


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model": "lpf"}, "model=lpf is for balanced networks"),
        ({"load_model": "zi"}, "load_model=zi does not apply"),
        ({"scenarios": "levels.csv"}, "scenarios is not supported"),
        ({"outage": ["transformer.reg1"]}, "takes only some phases from bus station"),
    ],
)
def test_what_does_not_work_is_refused_by_name(example, settings, cause):
    with pytest.raises(PipelineError, match=cause):
        solve(example, **settings)


def test_data_that_the_engine_would_not_see_is_refused(example):
    with pytest.raises(PipelineError, match="changed after reading"):
        solve(example.assign(p_kw=2 * example.p_kw))


def test_a_loop_without_a_switch_is_kept_or_refused(tmp_path):
    network = read(tmp_path, SMALL + "New Line.twin phases=1 bus1=s.2 bus2=a.2")
    result = solve(network)
    assert (result.kept_branches, result.kept_loops, result.to_open) == (["a", "twin"], 1, ["ac"])
    with pytest.raises(PipelineError, match="a, twin are closed and not switchable"):
        solve(network, substations="free")


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public feeders are not in ../shared/opendss")
@pytest.mark.parametrize(
    ("master", "switchable", "losses", "opened"),
    [
        ("ieee123/IEEE123Switches.dss", None, (95.978, 94.161), "sw5 sw8"),
        ("ieee123/IEEE123Switches.dss", "lines", (95.978, 93.502), "l93 sw5"),
        ("iowa240/master-noder.dss", None, (26.228, 22.232), "cb_203 cb_204 cb_302"),
    ],
)
def test_public_feeders(master, switchable, losses, opened):
    result = solve(read_network(PUBLIC / master, switchable=switchable), limits={"max_loading": 99})
    assert (result.status, sorted(result.open_branches)) == ("optimal", opened.split())
    assert (result.initial_loss_kw, result.loss_kw) == pytest.approx(losses, abs=5e-4)
