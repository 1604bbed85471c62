"""The proved optimum against brute force."""

from functools import partial

import numpy as np
import pytest
from feeders import (
    BY_HIGHS,
    HIGHS,
    TRAITS,
    assert_proves,
    feeder,
    flows_within_limits,
    grid_for,
    seeded,
    some_traits,
)

import pipeline
from pipeline import read_network
from pipeline.milp.solvers import highs
from pipeline.models.hull import chains
from pipeline.models.hull import model as hull
from pipeline.models.rectangular import LinearFlow
from pipeline.network.dataset import make_network
from pipeline.solve import proof, search
from pipeline.study.options import RADIALITIES

# Brute force moves every switch, also that of a transformer.
reconfigure = partial(pipeline.reconfigure, substations="free")


def check(network, load_model="constant_power", limits=None, solver=HIGHS, **more):
    result = reconfigure(network, load_model=load_model, limits=limits, solver=solver, **more)
    flows = flows_within_limits(grid_for(network, load_model, limits))
    most = more.get("max_switchings", np.inf)
    flows = [flow for flow in flows if (flow.closed != flow.grid.closed).sum() <= most]
    assert_proves(result, [flow.loss_kw for flow in flows])
    assert result.bound_is_ac
    if flows:
        assert result.loss_kw == pytest.approx(result.objective_kw, rel=1e-6, abs=1e-7)
    return result


@seeded(1)
@pytest.mark.parametrize("trait", TRAITS)
def test_each_trait(solver_alone, trait, seed):
    check(feeder(seed, {trait}))


@seeded(8)
def test_mixed_traits_with_branch_exchange(seed):
    check(feeder(seed, some_traits(seed)))


@seeded(1)
@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("radiality", RADIALITIES)
def test_every_formulation(solver_alone, radiality, reduce, seed):
    check(feeder(seed, some_traits(seed)), radiality=radiality, reduce=reduce)


@seeded(3)
@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_every_solver(solver_alone, solver, seed):
    assert check(feeder(seed, some_traits(seed)), solver=solver).solver == solver


@seeded(5)
def test_highs_with_its_own_search_tree(solver_alone, seed):
    check(feeder(seed, some_traits(seed)), solver=BY_HIGHS)


@seeded(6)
def test_the_devices_for_large_grids(solver_alone, monkeypatch, seed):
    monkeypatch.setattr(proof, "MANY_LOOPS", 0)
    monkeypatch.setattr(chains, "LARGE_PENDANT", 1)
    monkeypatch.setattr(hull, "MANY_ENTRIES", 0)
    monkeypatch.setattr(hull, "ENTRIES_AT_ONCE", 12)
    check(feeder(seed, some_traits(seed)))


def test_a_build_ends_at_the_time_limit(monkeypatch):
    monkeypatch.setattr(search, "SOON_SECONDS", 0)
    result = reconfigure(read_network(33), solver=HIGHS | {"time_limit": 0})
    assert (result.status, result.attrs["variables"], result.solver_failure) == (
        "feasible",
        0,
        None,
    )


@pytest.mark.parametrize(("v_min", "status"), [(0.932, "optimal"), (0.935, "infeasible")])
def test_119_on_either_side_of_its_best_lowest_voltage(v_min, status):
    """The optimum without limits has 0.9323 pu."""
    result = reconfigure(read_network(119), limits={"v_min": v_min}, solver=HIGHS)
    assert (result.status, result.proof) == (status, "bound")
    assert status == "infeasible" or round(result.loss_kw, 2) == 869.73


def test_a_program_that_highs_overrates_without_presolve_rule_off(solver_alone, monkeypatch):
    solve, outcomes = highs.solve, []
    monkeypatch.setattr(highs, "solve", lambda *a: outcomes.append(solve(*a)) or outcomes[-1])
    network = feeder(362, some_traits(362), most_nodes=14)
    result = check(network, radiality="count", max_switchings=4, solver=BY_HIGHS)
    assert outcomes[0].bound <= result.loss_kw * (1 + 1e-6)


@seeded(5)
def test_constant_impedance(solver_alone, seed):
    check(feeder(seed, some_traits(seed)), "constant_impedance")


@seeded(3)
@pytest.mark.parametrize("loads", ["constant_current", {"name": "zi", "z_p": 0.3, "z_q": 0.8}])
def test_constant_current_is_approximated_and_says_so(loads, seed):
    network = feeder(seed, {"capacitors", "sources"})
    result = reconfigure(network, load_model=loads, solver=HIGHS)
    best = min(flow.loss_kw for flow in flows_within_limits(grid_for(network, loads)))
    assert not result.bound_is_ac
    assert result.loss_kw == pytest.approx(best, rel=1e-3)
    assert result.constant_power_loss_kw != pytest.approx(result.loss_kw, rel=1e-5)


@seeded(3)
@pytest.mark.parametrize("limit", ["v_min", "v_max", "max_loading"])
def test_a_limit_that_just_excludes_the_free_optimum(solver_alone, limit, seed):
    network = feeder(seed, {"generation", "capacitors"} if limit == "v_max" else {"capacitors"})
    network["max_a"][:] = np.random.default_rng(seed).uniform(100, 300, network.sizes["branch"])
    limits = {"v_min": 0.5, "v_max": 1.5, "max_loading": 10}
    free = min(flows_within_limits(grid_for(network, limits=limits)), key=lambda f: f.loss_kw)
    limits[limit] = {
        "v_min": free.magnitude.min() + 1e-4,
        "v_max": free.magnitude.max() - 1e-4,
        "max_loading": free.loading.max() - 1e-3,
    }[limit]
    result = check(network, limits=limits)
    assert result.status == "infeasible" or result.loss_kw > free.loss_kw


def test_an_infeasible_case_names_the_limit_in_the_way():
    result = check(feeder(1), limits={"v_min": 0.999})
    worst = result.violations[0]
    assert result.status == "infeasible"
    assert "closed" not in result
    assert (worst["limit"], worst["allowed"]) == ("v_min", 0.999)
    assert worst["value"] < 0.999


def ring(p_kw):
    """A ring c-d-e that two links can feed. They lose power while closed, so an island pays."""
    nodes = {"node": [*"sabcde"], "is_source": [1, 0, 0, 0, 0, 0], "base_kv": 10}
    ends = ["sa", "sb", "ab", "ac", "bd", "cd", "de", "ec"]
    branches = {
        "branch": ends,
        "from_node": [pair[0] for pair in ends],
        "to_node": [pair[1] for pair in ends],
        "r_ohm": np.linspace(0.4, 0.8, 8),
        "x_ohm": 0.3,
        "closed": [1, 1, 0, 1, 0, 1, 1, 0],
        "to_shunt_kva": [0, 0, 0, 5, 5, 0, 0, 0],
    }
    return make_network("ring", nodes | {"p_kw": [0, 400, 300, *p_kw]}, branches)


@pytest.mark.parametrize(
    ("radiality", "reduce"), [*((name, True) for name in RADIALITIES), ("parent", False)]
)
@pytest.mark.parametrize("p_kw", [(0, 0, 0), (100, 100, -201)], ids=["unloaded", "self-fed"])
def test_an_island_is_never_the_answer(p_kw, radiality, reduce):
    result = check(ring(p_kw), radiality=radiality, reduce=reduce)
    assert result.supplied.all()
    if not any(p_kw):
        assert (result.non_radial_cuts > 0) == (radiality in ("count", "parent"))


def linear_losses(network, load_model):
    grid = grid_for(network, load_model)
    losses = (LinearFlow(grid).loss_kw(flow.closed) for flow in flows_within_limits(grid))
    return [loss for loss in losses if np.isfinite(loss)]


@seeded(1)
@pytest.mark.parametrize("radiality", RADIALITIES)
def test_lpf_and_miqcp_have_the_same_optimum(solver_alone, radiality, seed):
    network = feeder(seed, some_traits(seed) - {"ideal_switches", "odd_impedances"}, most_nodes=6)
    loads = ["constant_power", "zi"][seed % 2]
    for model, solver in (("lpf", HIGHS), ("miqcp", "gurobi"), ("miqcp", "scip")):
        result = reconfigure(
            network, model=model, radiality=radiality, load_model=loads, solver=solver
        )
        assert_proves(result, linear_losses(network, loads))
        assert result.status == "infeasible" or not result.bound_is_ac


@pytest.mark.parametrize(
    ("model", "added"), [("distflow", ["parent"]), ("lpf", ["parent"]), ("miqcp", [])]
)
def test_rows_that_a_model_adds_are_on_record(model, added):
    result = reconfigure(read_network(9), model=model, radiality="count", solver={"time_limit": 0})
    assert result.added_radiality_rows == added


@seeded(8)
def test_lpf_with_any_traits(solver_alone, seed):
    network = feeder(seed, some_traits(seed))
    result = reconfigure(network, model="lpf", solver=HIGHS)
    assert_proves(result, linear_losses(network, "constant_power"))
