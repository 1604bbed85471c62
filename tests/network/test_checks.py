import pickle

import numpy as np
import pytest

from pipeline.errors import PipelineError
from pipeline.network.checks import MAX_SIZE, check_network, check_structure
from pipeline.network.dataset import make_network
from pipeline.readers import read_network


def ring(nodes=None, branches=None):
    """s - a - b - c - s, open between c and s."""
    return make_network(
        "ring",
        {"node": list("sabc"), "is_source": [1, 0, 0, 0], "base_kv": 11, "p_kw": 100}
        | (nodes or {}),
        {
            "branch": list("1234"),
            "from_node": list("sabc"),
            "to_node": list("abcs"),
            "r_ohm": 0.5,
            "x_ohm": 0.4,
            "closed": [1, 1, 1, 0],
        }
        | (branches or {}),
    )


def faults_of(network, check=check_network):
    try:
        check(network)
    except PipelineError as error:
        return list(error.args)
    return []


@pytest.mark.parametrize(
    ("nodes", "branches"),
    [
        ({}, {"closed": True}),
        ({}, {"closed": False}),
        ({}, {"x_ohm": -0.4}),
        ({}, {"r_ohm": 0, "x_ohm": 0}),
        ({}, {"from_node": list("sabs"), "to_node": list("abca"), "closed": True}),
        ({}, {"switchable": False}),
        ({"is_source": [1, 0, 1, 0]}, {}),
        ({"p_kw": -100}, {}),
    ],
)
def test_unusual_networks_are_valid(nodes, branches):
    assert faults_of(ring(nodes, branches)) == []


@pytest.mark.parametrize(
    ("nodes", "branches", "expected"),
    [
        ({"is_source": False}, {}, "no source"),
        ({"base_kv": [11, 0, 11, 11]}, {}, "node 'a': base_kv is 0"),
        ({"base_kv": [11, 11000, 11, 11]}, {}, "Give kV, not V"),
        ({"p_kw": [0, 1, np.nan, 1]}, {}, "node 'b': p_kw is nan"),
        ({"p_kw": 1e6}, {}, "units are probably wrong"),
        ({"v_min_pu": [0, 1, 0, 0], "v_max_pu": 0.99}, {}, "node 'a': v_min_pu is 1, above"),
        ({}, {"branch": list("1233")}, "branch '3': duplicate id"),
        ({}, {"to_node": list("abcz")}, "to_node 'z' is an unknown node"),
        ({}, {"to_node": list("abcc")}, "both ends are node 'c'"),
        ({}, {"r_ohm": [1, -1, 1, 1]}, "branch '2': r_ohm is -1, a negative resistance"),
        ({}, {"x_ohm": [1, np.inf, 1, 1]}, "branch '2': x_ohm is inf"),
        ({}, {"max_a": [1, 0, 1, 1]}, "branch '2': max_a is 0"),
    ],
)
def test_one_mistake_gives_one_fault(nodes, branches, expected):
    (fault,) = faults_of(ring(nodes, branches))
    assert expected in fault


@pytest.mark.parametrize(
    ("nodes", "closed", "expected"),
    [
        ({}, True, "1, 2, 3, 4 are closed and not switchable, and form a loop"),
        ({"is_source": [1, 0, 1, 0]}, [1, 1, 1, 0], "a path between the sources s, b"),
        ({"is_source": [1, 1, 0, 0]}, [1, 1, 1, 0], "a path between the sources s, a"),
        ({}, [1, 0, 1, 0], "node 'b': no path of closed or switchable branches"),
    ],
)
def test_structure_that_no_switching_mends(nodes, closed, expected):
    (fault,) = faults_of(ring(nodes, {"closed": closed, "switchable": False}), check_structure)
    assert expected in fault


@pytest.mark.parametrize("case", [14, 33, 119, 533])
def test_an_overload_is_not_a_slip_of_units(case):
    network = read_network(case)

    def scaled(by):
        return network.assign(p_kw=network.p_kw * by, q_kvar=network.q_kvar * by)

    assert faults_of(scaled(20)) == []
    assert "units are probably wrong" in faults_of(scaled(1000))[0]


def test_long_lists_are_capped():
    network = read_network(119)
    faults = faults_of(network.assign(r_ohm=-network.r_ohm))
    assert faults[10:] == ["... and 122 more of that kind."]


def test_a_dataset_edited_out_of_shape_is_named():
    network = ring().drop_vars("r_ohm").assign(closed=("branch", [1, 1, 1, 0]), p_kw=5.0)
    assert [fault.split("`")[1] for fault in faults_of(network)] == ["p_kw", "r_ohm", "closed"]


def test_size_limit():
    (fault,) = faults_of(ring().isel(node=np.zeros(MAX_SIZE + 1, dtype=int)))
    assert "size limit" in fault


def test_faults_survive_the_trip_from_a_worker_process():
    with pytest.raises(PipelineError) as caught:
        check_network(ring({"base_kv": 0}))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
