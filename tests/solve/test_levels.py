"""Clusters of load levels give a true bound, and every level keeps the limits."""

from dataclasses import replace

import numpy as np
import pytest
from feeders import (
    HIGHS,
    assert_proves,
    feeder,
    flows_within_limits,
    grid_for,
    operated,
    seeded,
    some_traits,
)

from pipeline import reconfigure
from pipeline.network.clusters import Clustering, averaged
from pipeline.network.tree import Tree
from pipeline.solve import levels


def with_levels(network, seed, count):
    """Each node follows its own mix of two profiles."""
    rng, size = np.random.default_rng([seed, 5]), network.sizes["node"]
    load, gen = rng.uniform(0.1, 1.3, (2, count, 2)) @ rng.dirichlet([0.5, 0.5], size).T
    return network.assign(
        hours=("scenario", rng.uniform(1, 9, count)),
        load_scale=(("scenario", "node"), load),
        gen_scale=(("scenario", "node"), gen),
    ).assign_coords(scenario=[f"level {at}" for at in range(count)])


def solve(network, **more):
    return reconfigure(network, solver=HIGHS, enumerate_states=False, **more)


def check(network, limits=None):
    result = solve(network, limits=limits)
    flows = flows_within_limits(
        grid_for(network.assign(switchable=result.switchable), limits=limits)
    )
    assert_proves(result, [flow.loss_kw for flow in flows])
    assert result.bound_is_ac
    assert not flows or result.loss_kw == pytest.approx(result.objective_kw, 1e-6)
    return result


@seeded(5)
@pytest.mark.parametrize("local_search", [True, False])
def test_rounds_of_clusters_against_brute_force(request, local_search, seed):
    if not local_search:
        request.getfixturevalue("solver_alone")
    check(with_levels(feeder(seed, some_traits(seed)), seed, 40))


@seeded(8)
def test_one_mean_for_all_levels_is_a_true_bound(solver_alone, monkeypatch, seed):
    monkeypatch.setattr(levels, "ROUNDS", [(1, 1)] * 2)
    network = operated(seed) if seed % 3 == 0 else feeder(seed, some_traits(seed) | {"generation"})
    check(with_levels(network, seed, 6))


def test_a_mean_of_nothing_still_allows_for_the_currents_of_its_levels():
    grid = grid_for(feeder(1))
    to_and_fro = replace(grid.at([0, 0]), power=grid.power * [[1], [-1]])
    mean = averaged(to_and_fro, np.array([0, 0]))
    assert not mean.power.any()
    np.testing.assert_allclose(mean.most_drawn[0], to_and_fro.most_drawn.max(0))


@seeded(4)
def test_one_short_level_that_breaks_a_limit_decides(seed):
    network = with_levels(feeder(seed, {"capacitors"}), seed, 60)
    network["hours"][17], network["load_scale"][17] = 0.01, 1.6
    flows = flows_within_limits(grid_for(network, limits={"v_min": 0.5}))
    free = min(flows, key=lambda flow: flow.loss_kw)
    result = check(network, {"v_min": free.magnitude.min() + 1e-4})
    assert result.status == "infeasible" or result.loss_kw > free.loss_kw


@pytest.mark.parametrize(("count", "is_ac"), [(8, True), (200, False)])
def test_many_voltage_dependent_levels_give_no_ac_bound_and_say_so(count, is_ac):
    network = with_levels(feeder(2), 2, count)
    result = solve(network, load_model="constant_impedance")
    flows = flows_within_limits(grid_for(network, "constant_impedance"))
    assert result.loss_kw == pytest.approx(min(flow.loss_kw for flow in flows), 1e-3)
    assert result.bound_is_ac == is_ac
    assert any("clusters" in note for note in result.notes) != is_ac


def test_clusters_stop_at_the_error_asked_for_and_leave_levels_alone():
    grid = grid_for(with_levels(feeder(3), 3, 300))
    tree, counts = Tree(grid, grid.closed), []
    for share in (0.02, 0.002):
        cluster = Clustering(tree).clusters(share * tree.flow.loss_kw, 300, np.array([7]))
        missed = 1 - tree.on(averaged(grid, cluster)).flow.loss_kw / tree.flow.loss_kw
        assert share / 3 < missed < 1.5 * share
        assert (cluster == cluster[7]).sum() == 1
        counts.append(cluster.max() + 1)
    assert counts[0] < counts[1] < 100
