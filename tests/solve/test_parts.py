"""Parts that no tie joins, and regions that ties do join, against brute force."""

import threading

import numpy as np
import pytest
import xarray as xr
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

from pipeline import read_network, reconfigure
from pipeline.network.parts import parts_of
from pipeline.radiality.parent import parent
from pipeline.solve import proof, regions, search
from pipeline.solve.standing import Standing


def side_by_side(*networks):
    def renamed(network, prefix):
        ids = {key: [f"{prefix}.{id_}" for id_ in network[key].values] for key in network.dims}
        ends = {key: f"{prefix}." + network[key].astype(object) for key in ("from_node", "to_node")}
        return network.assign(ends).assign_coords(ids)

    each = [renamed(network, at) for at, network in enumerate(networks)]
    tables = [
        xr.concat([network.drop_dims(other) for network in each], dim)
        for dim, other in (("node", "branch"), ("branch", "node"))
    ]
    return xr.merge(tables).assign_attrs(networks[0].attrs)


def least_loss(network):
    return min((flow.loss_kw for flow in flows_within_limits(grid_for(network))), default=np.inf)


@seeded(5)
@pytest.mark.parametrize("threads", [1, 2])
def test_the_parts_add_up(solver_alone, monkeypatch, threads, seed):
    monkeypatch.setattr(search, "LEAST_LOOPS", 1)
    networks = [feeder(seed + at, some_traits(seed + at), most_nodes=8) for at in range(3)]
    whole = side_by_side(*networks)
    assert len(parts_of(grid_for(whole), 1)) >= 3
    result = reconfigure(whole, solver=HIGHS | {"threads": threads}, substations="free")
    total = sum(map(least_loss, networks))
    assert_proves(result, [total] * int(total < np.inf))
    assert total == np.inf or result.loss_kw == pytest.approx(result.objective_kw)


@seeded(20)
def test_each_part_has_the_power_flow_that_it_has_in_the_whole(seed):
    grid = grid_for(operated(seed, most_nodes=14) if seed % 2 else feeder(seed, some_traits(seed)))
    parts = parts_of(grid, 1)
    whole, flows = flows_within_limits(grid), [flows_within_limits(part.grid) for part in parts]
    assert len(whole) == np.prod([len(some) for some in flows])
    if whole:
        apart = sum(min(flow.loss_kw for flow in some) for some in flows)
        assert apart == pytest.approx(min(flow.loss_kw for flow in whole))


def test_parts_are_searched_at_the_same_time_and_reported_from_the_callers_thread():
    both, reporters = threading.Barrier(2, timeout=120), set()

    def meeting(model, graph, arcs):
        both.wait()
        parent(model, graph, arcs)

    result = reconfigure(
        side_by_side(read_network(33), read_network(33)),
        radiality=meeting,
        solver=HIGHS | {"threads": 2},
        on_progress=lambda _: reporters.add(threading.current_thread()),
    )
    assert (result.status, round(result.loss_kw / 2, 2)) == ("optimal", 139.55)
    assert reporters == {threading.current_thread()}


def test_a_cap_on_switchings_ties_the_parts_together():
    result = reconfigure(side_by_side(read_network(33), read_network(33)), max_switchings=2)
    assert (result.status, result.switchings) == ("optimal", 2)


def test_one_part_without_a_state_is_named_in_the_whole():
    whole = side_by_side(read_network(33), read_network(33))
    whole["max_a"].loc["1.1"] = 10
    result = reconfigure(whole, solver=HIGHS)
    assert result.status == "infeasible"
    assert "No switching can mend max_loading at branch 1.1." in result.notes
    assert result.violations[0]["branch"] == "1.1"


@pytest.fixture
def by_regions(solver_alone, monkeypatch):
    """The bound of each pass. The initial state is the incumbent, and regions come at once."""
    bounds, one_pass, begin = [], regions.Regions._pass, Standing.__init__

    def begin_with_the_initial_state(self, problem, *rest):
        begin(self, problem, *rest)
        self.judge(problem.grid.closed)

    monkeypatch.setattr(Standing, "__init__", begin_with_the_initial_state)
    monkeypatch.setattr(proof, "LOOPS_FOR_REGIONS", 0)
    monkeypatch.setattr(proof, "SECONDS_BEFORE_REGIONS", 0)
    monkeypatch.setattr(
        regions.Regions, "_pass", lambda *a: bounds.append(one_pass(*a)) or bounds[-1]
    )
    return bounds


@seeded(8)
def test_no_pass_over_regions_bounds_too_high(by_regions, monkeypatch, seed):
    by_regions.clear()
    monkeypatch.setattr(regions, "JUNCTIONS", 1 + seed % 3)
    network = feeder(seed, some_traits(seed) - {"meshed", "ratings", "node_limits"}, most_nodes=12)
    result = reconfigure(network, solver=HIGHS, substations="free", reduce=bool(seed % 2))
    least = least_loss(network)
    assert_proves(result, [least] * int(least < np.inf))
    assert max(by_regions, default=0) <= least * (1 + 1e-6)


def test_regions_close_much_of_the_gap_of_33(by_regions, monkeypatch):
    monkeypatch.setattr(regions, "JUNCTIONS", 5)
    result = reconfigure(read_network(33), solver=HIGHS)
    assert (result.status, round(result.loss_kw, 2)) == ("optimal", 139.55)
    assert result.root_bound_kw + 1 < max(by_regions) <= result.loss_kw
