"""Budgets, locks, outages and scenarios against brute force."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feeders import (
    HIGHS,
    assert_proves,
    feeder,
    flows_within_limits,
    grid_for,
    radial_states,
    seeded,
    some_traits,
)

import pipeline
from pipeline import PipelineError, read_network
from pipeline.network.powerflow import power_flow
from pipeline.readers.scenarios import with_scenarios
from pipeline.solve.proof import Proof
from pipeline.study.options import RADIALITIES

# Brute force moves every switch, also that of a transformer.
reconfigure = partial(pipeline.reconfigure, substations="free")
SOLAR = Path(__file__).parents[2] / "examples" / "solar"
every_formulation = pytest.mark.parametrize("radiality", RADIALITIES)


def changes(flow):
    return (flow.closed != flow.grid.closed).sum()


@seeded(2)
@every_formulation
def test_a_cap_and_a_price_on_switchings(solver_alone, radiality, seed):
    network, rng = feeder(seed, some_traits(seed)), np.random.default_rng(seed)
    most, cost = int(rng.integers(5)), rng.choice([0, 1.5])
    result = reconfigure(
        network, radiality=radiality, max_switchings=most, switching_cost=cost, solver=HIGHS
    )
    flows = [flow for flow in flows_within_limits(grid_for(network)) if changes(flow) <= most]
    assert_proves(result, [flow.loss_kw + cost * changes(flow) for flow in flows])
    assert result.bound_is_ac == (cost == 0)


@seeded(2)
@every_formulation
def test_locked_branches_keep_their_state(radiality, seed):
    network = feeder(seed, some_traits(seed) - {"meshed"})
    locked = np.random.default_rng(seed).random(network.sizes["branch"]) < 0.4
    result = reconfigure(
        network, radiality=radiality, locked=network.branch.values[locked], solver=HIGHS
    )
    flows = flows_within_limits(grid_for(network))
    kept = [flow for flow in flows if (flow.closed == flow.grid.closed)[locked].all()]
    assert_proves(result, [flow.loss_kw for flow in kept])


def test_33_without_branch_2_sheds_1280_kw():
    result = reconfigure(read_network(33), outage=[2], solver=HIGHS)
    assert (result.status, result.proof, result.unserved_kw) == ("optimal", "bound", 1280)
    assert 1279.8 < result.unserved_bound_kw <= 1280
    assert result.root_bound_kw < result.loss_kw == pytest.approx(163.785, abs=5e-4)


def test_a_large_restoration_has_an_answer_before_any_solver_starts(monkeypatch):
    monkeypatch.setattr(Proof, "run", lambda _: None)
    result = reconfigure(read_network(119), outage=[3], enumerate_states=False)
    assert (result.status, result.violations, result.root_bound_kw) == ("feasible", [], None)
    assert result.unserved_kw < 0.2 * read_network(119).p_kw.sum()


def test_33_without_branch_28_is_served_in_full():
    result = reconfigure(read_network(33), outage=[28], solver=HIGHS)
    assert (result.status, result.unsupplied_nodes, result.outage) == ("optimal", [], ["28"])
    assert result.loss_kw == pytest.approx(139.98, abs=0.005)


def test_losing_the_only_supply_leaves_every_node_dead():
    result = reconfigure(read_network(33), outage=1, solver=HIGHS)
    assert (result.status, result.switchings, len(result.unsupplied_nodes)) == ("optimal", 0, 32)
    assert result.unserved_kw == pytest.approx(3715)


@seeded(2)
@every_formulation
def test_one_state_serves_every_scenario(solver_alone, tmp_path, radiality, seed):
    network, rng = feeder(seed, some_traits(seed) | {"generation"}), np.random.default_rng(seed)
    hours, load, gen = rng.integers(1, 999, 3), rng.uniform(0.2, 1.3, 3), rng.uniform(0, 1.5, 3)
    pd.DataFrame({"hours": hours, "load_scale": load, "gen_scale": gen}).to_csv(tmp_path / "t.csv")
    result = reconfigure(network, radiality=radiality, scenarios=tmp_path / "t.csv", solver=HIGHS)

    def scaled(k):
        factor = np.where(network.p_kw < 0, gen[k], load[k])
        powers = {key: network[key] * factor for key in ("p_kw", "q_kvar")}
        return grid_for(network.assign(powers | {"gen_kvar": network.gen_kvar * gen[k]}))

    grids = [scaled(k) for k in range(3)]
    states = [[power_flow(grid, closed) for grid in grids] for closed in radial_states(grids[0])]
    sound = [flows for flows in states if all(flow and not flow.violation for flow in flows)]
    assert_proves(result, [hours @ [f.loss_kw for f in flows] / hours.sum() for flows in sound])
    if sound:
        assert result.energy_loss_mwh == pytest.approx(result.loss_kw * hours.sum() / 1000)
        assert result.voltage_pu.dims == ("scenario", "node")


def test_a_nodes_factor_overrides_the_overall_one(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Scenario;Hours;Node;Load\nday;10;;0,5\nday;;3.0;2\nnight;14;;\n"
    )
    network = with_scenarios(read_network(9), tmp_path / "t.csv")
    assert network.hours.values.tolist() == [10, 14]
    assert network.load_scale.sel(node=["2", "3"]).values.tolist() == [[0.5, 2], [1, 1]]
    assert (network.gen_scale == 1).all()


def test_a_bad_scenario_table_gets_all_its_faults_at_once(tmp_path):
    rows = [
        "scenario,hours,node,load_scale",
        "a,0,,1",
        "b,2,99,1",
        "b,3,,-1",
        "b,2,,x",
        "Total,9,,1",
    ]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    with pytest.raises(PipelineError) as caught:
        with_scenarios(read_network(9), tmp_path / "t.csv")
    for fault in (
        "2: hours",
        "3: node",
        "4: hours",
        "4: load_scale",
        "5: scenario",
        "5: load_scale",
        "6: scenario",
    ):
        assert f"t.csv row {fault}" in str(caught.value)


def test_the_solar_example_is_a_year_in_24_levels():
    network = with_scenarios(read_network(SOLAR), SOLAR / "levels.csv")
    assert (network.sizes["scenario"], network.hours.sum()) == (24, 8760)
    assert network.gen_kw.sum() > 0
