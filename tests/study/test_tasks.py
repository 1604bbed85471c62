"""Budgets, locks, outages and scenarios against brute force."""

from itertools import product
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

from pipeline import PipelineError, read_network, reconfigure
from pipeline.network.powerflow import power_flow
from pipeline.readers.scenarios import with_scenarios
from pipeline.study.options import RADIALITIES
from pipeline.study.outage import take_out

SOLAR = Path(__file__).parents[2] / "examples" / "solar"
every_formulation = pytest.mark.parametrize("radiality", RADIALITIES)


def changes(flow):
    return (flow.closed != flow.grid.closed).sum()


@seeded(4)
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


def restorations(grid, most):
    """(unserved, loss) of each setting of the switches whose live part is radial within limits."""
    for states in product([False, True], repeat=grid.switchable.sum()):
        closed = grid.closed.copy()
        closed[grid.switchable] = states
        fed = grid.fed(closed)
        is_radial = (closed & fed[grid.ends[0]]).sum() == (fed & ~grid.is_source).sum()
        if is_radial and (closed != grid.closed).sum() <= most:
            flow = power_flow(grid, closed)
            if flow and flow.violation == 0:
                yield round(grid.load_kw[~fed].sum(), 6), flow.loss_kw


@seeded(4)
@pytest.mark.parametrize("most", [None, 2])
@every_formulation
def test_restoration_serves_the_most_load_then_loses_the_least(radiality, most, seed):
    rng = np.random.default_rng([seed, RADIALITIES.index(radiality)])
    traits = some_traits(seed) - {"generation", "unloaded", "node_limits"}
    network = feeder(rng.integers(2**32), traits, most_nodes=8)
    out, limits = f"b{rng.integers(3)}", {"v_min": rng.choice([0.9, 0.97, 0.98])}
    result = reconfigure(
        network, radiality=radiality, outage=[out], limits=limits, max_switchings=most, solver=HIGHS
    )
    options = list(restorations(grid_for(take_out(network, out)[0], limits=limits), most or 99))
    least = min(options, default=[None])[0]
    assert_proves(result, [loss for unserved, loss in options if unserved == least])
    if options:
        assert result.unserved_kw == pytest.approx(least, abs=1e-5)
        assert result.loss_kw == pytest.approx(result.objective_kw, abs=1e-5)
        assert result.switchings <= (most or 99)
        assert out in result.open_branches


def test_33_without_branch_28_is_served_in_full():
    result = reconfigure(read_network(33), outage=[28], solver=HIGHS)
    assert (result.status, result.unsupplied_nodes, result.outage) == ("optimal", [], ["28"])
    assert result.loss_kw == pytest.approx(139.98, abs=0.005)


def test_losing_the_only_supply_leaves_every_node_dead():
    result = reconfigure(read_network(33), outage=1, solver=HIGHS)
    assert (result.status, result.switchings, len(result.unsupplied_nodes)) == ("optimal", 0, 32)
    assert result.unserved_kw == pytest.approx(3715)


@seeded(3)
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
