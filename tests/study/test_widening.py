"""Grids that no state brings within their limits."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from feeders import (
    HIGHS,
    assert_proves,
    feeder,
    flows_within_limits,
    grid_for,
    operated,
    radial_states,
    seeded,
    some_traits,
)
from hypothesis import assume

from pipeline import read_network, reconfigure
from pipeline.cli.main import main
from pipeline.models.problem import Problem
from pipeline.network.powerflow import power_flow
from pipeline.solve.exchange import spanning_tree
from pipeline.solve.proof import Proof
from pipeline.solve.unmendable import unmendable
from pipeline.study.result import grid_of

TIGHT = {"v_min": 0.99, "v_max": 1.015, "max_loading": 0.4}


def overloaded(case=33, branch="1", amperes=190):
    network = read_network(case)
    network.max_a.loc[branch] = amperes
    return network


@seeded(6)
def test_only_what_the_least_bad_state_breaks_gives_way(seed):
    network = feeder(seed, some_traits(seed) | {"ratings"}, most_nodes=8)
    strict = grid_for(network, limits=TIGHT)
    flows = (power_flow(strict, closed) for closed in radial_states(strict))
    least_bad = min(flows, key=lambda flow: flow.violation)
    assume(least_bad.violation)
    result = reconfigure(network, limits=TIGHT | {"widen": True}, substations="free", solver=HIGHS)
    wide = grid_of(result)
    for limit, margin in (("v_min", 0.003), ("v_max", 0.003), ("max_loading", 0.01)):
        excess = least_bad.excess[limit]
        given = abs(getattr(wide, limit) - getattr(strict, limit))
        np.testing.assert_allclose(given, excess + margin * (excess > 0), atol=1e-7)
        assert sum(one["limit"] == limit for one in result.widened_limits) == (excess > 0).sum()
    assert_proves(result, [flow.loss_kw for flow in flows_within_limits(wide)])


def test_limits_that_a_state_keeps_stay_as_they_are():
    result = reconfigure(read_network(14), limits={"v_min": 0.97, "widen": True}, solver=HIGHS)
    assert (result.status, result.widened_limits) == ("optimal", [])


def test_an_outage_sheds_load_under_the_limits_that_the_intact_grid_needs():
    result = reconfigure(overloaded(14, "9", 10), limits={"widen": True}, outage="3", solver=HIGHS)
    assert [one["branch"] for one in result.widened_limits] == ["9"]
    assert (result.status, result.unserved_kw) == ("optimal", 0)


def test_the_summary_and_the_page_name_the_setting_and_then_what_gave_way(scratch, capsys):
    settings = ["case=14", "limits.v_min=0.98", "tracking.enabled=false", "hydra.run.dir=run"]
    assert main(settings) == 1
    assert "add limits.widen=true" in " ".join(capsys.readouterr().out.split())
    assert main([*settings, "limits.widen=true"]) == 0
    worst = json.loads(Path("run/result.json").read_text())["widened_limits"][0]
    assert f"0.98, now {worst['widened_to']:.4f}" in capsys.readouterr().out
    assert f"widened to {worst['widened_to']:.4f} pu" in Path("run/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("limits", "place"),
    [
        ({}, "max_loading at branch 1"),
        ({"v_max": 0.999, "max_loading": 9}, "v_max at node 1"),
        ({"v_min": 0.998, "max_loading": 9}, "v_min at node"),
    ],
)
def test_what_no_switching_mends_needs_no_solver(monkeypatch, limits, place):
    monkeypatch.delattr(Proof, "run")
    monkeypatch.setattr("pipeline.solve.search.SOON_SECONDS", 0.01)
    result = reconfigure(overloaded(), limits=limits, enumerate_states=False)
    assert result.status == "infeasible" and result.violations
    assert any(note.startswith(f"No switching can mend {place}") for note in result.notes)


def test_generation_that_overloads_a_spur_cannot_be_mended():
    network = overloaded(119, "110", 100)
    network.gen_kw.loc["111"] = 3500
    grid = grid_for(network, limits={"v_min": 0.8})
    [at] = unmendable(spanning_tree(Problem(grid), grid.closed))["max_loading"]
    assert network.branch[at] == "110"


@seeded(40)
def test_limits_that_one_state_only_just_keeps_are_never_called_unmendable(seed):
    network = operated(seed) if seed % 3 == 0 else feeder(seed, some_traits(seed), most_nodes=14)
    grid = grid_for(network, {"name": "zi", "z_p": 0.3, "i_p": 0.3 * (seed % 2)})
    tree = spanning_tree(Problem(grid), np.random.default_rng(seed).random(len(grid.closed)))
    assume(flow := tree.settled().flow)
    voltage, rating = flow.magnitude[0], abs(flow.terminal[0]) + 1e-9
    room = np.random.default_rng(seed).choice([0, 0.1], (2, len(voltage)))
    grid = replace(grid, v_min=voltage - room[0], v_max=voltage + room[1], rating=rating)
    assert unmendable(spanning_tree(Problem(grid), grid.closed)) == {}
