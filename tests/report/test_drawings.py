"""Layouts and feeder colours."""

import numpy as np
import pytest

from pipeline import read_network
from pipeline.network.dataset import branch_ends
from pipeline.network.grid import Grid
from pipeline.report import layout
from pipeline.report.feeders import DEAD, TRUNK, Supply
from pipeline.report.layout import crossings, positions


def least_distance(points):
    return (abs(points[:, None] - points) + np.diag(np.full(len(points), np.inf))).min()


def test_crossings_are_counted_and_shared_ends_are_not():
    assert crossings(np.array([0, 1j, 0]), np.array([1 + 1j, 1, -1])) == 1


@pytest.mark.parametrize("stress_up_to", [0, 700])
@pytest.mark.parametrize("case", [14, 33, 70])
def test_a_schematic_keeps_nodes_apart(case, stress_up_to, monkeypatch):
    monkeypatch.setattr(layout, "MAX_STRESS_NODES", stress_up_to)
    network = read_network(case)
    points = positions(network, network.closed.values)
    assert least_distance(points) > 0.01 * points.std()
    assert crossings(*points[branch_ends(network)[:, network.closed]]) <= 3


def test_given_coordinates_are_kept_and_the_missing_ones_filled_in():
    network = read_network(33)
    known = np.arange(33) < 18
    network["x"] = ("node", np.where(known, 100.0 * np.arange(33), np.nan))
    network["y"] = ("node", np.where(known, 50.0, np.nan))
    points = positions(network, network.closed.values)
    assert points[known] == pytest.approx(100 * np.arange(18) + 50j)
    assert least_distance(points) > 1 and abs(points).max() < 5000


def test_longitude_is_shortened_by_the_latitude():
    network = read_network(9)
    degrees = 0.01 * np.arange(9)
    points = positions(network.assign(x=("node", 8 + degrees), y=("node", 60 + degrees)), None)
    assert np.ptp(points.real) / np.ptp(points.imag) == pytest.approx(0.5, abs=0.01)


def feeders_of(network, closed):
    supply = Supply.of(Grid.of(network), closed)
    feeder = supply.feeders(supply.trunk(network.base_kv.values))
    return dict(zip(network.node.values, feeder, strict=True))


def test_a_single_trunk_is_split_into_feeders():
    network = read_network(33)
    feeder = feeders_of(network, (network.closed & (network.branch != "32")).values)
    assert feeder["1"] == feeder["2"] == TRUNK and feeder["33"] == DEAD
    assert feeder["19"] == feeder["22"] and feeder["7"] == feeder["18"]
    assert len({feeder[node] for node in ("2", "18", "22", "25")}) == 4


def test_each_of_several_sources_keeps_its_feeder_whole():
    network = read_network(14)
    assert len(set(feeders_of(network, network.closed.values).values()) - {TRUNK}) == 3
