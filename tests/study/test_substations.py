"""`substations=keep`, kept loops, held voltages, and the fewest switchings among equals."""

import numpy as np
import pandapower as pp
import pytest
from feeders import HIGHS, assert_proves, flows_within_limits, grid_for, operated, seeded
from pandapower.networks import create_cigre_network_mv

from pipeline import PipelineError, read_network, reconfigure
from pipeline.network.dataset import make_network
from pipeline.readers.pandapower_net import switched
from pipeline.solve.search import Search
from pipeline.study.switching import switching_plan

# Two transformers feed the busbars a and b. Their feeders meet at the tie d–e.
BRANCHES = {
    "T1": ("hv", "a", 0.1, 1.6, True),
    "T2": ("hv", "b", 0.2, 2.0, True),
    "coupler": ("a", "b", 0, 0, True),
    "ac": ("a", "c", 2, 1, True),
    "cd": ("c", "d", 2, 1, True),
    "be": ("b", "e", 1, 1, True),
    "de": ("d", "e", 1, 1, False),
}
LOADS = {"c": 900, "d": 1500, "e": 300}


def station(loads=LOADS, **changes):
    branches = {name: row for name, row in (BRANCHES | changes).items() if row}
    columns = dict(
        zip(
            ("from_node", "to_node", "r_ohm", "x_ohm", "closed"),
            zip(*branches.values(), strict=True),
            strict=True,
        )
    )
    ids = sorted({*columns["from_node"], *columns["to_node"]})
    nodes = {
        "node": ids,
        "is_source": [node == "hv" for node in ids],
        "base_kv": [110 if node.startswith("hv") else 20 for node in ids],
        "p_kw": [loads.get(node, 0) for node in ids],
    }
    return make_network("station", nodes, {"branch": list(branches), **columns})


def changes(network, **settings):
    result = reconfigure(network, solver=HIGHS, **settings)
    assert result.status == "optimal"
    return result.to_open, result.to_close


def test_parallel_transformers_stay_so_and_are_shown():
    result = reconfigure(station(), solver=HIGHS)
    assert (result.to_open, result.to_close) == (["cd"], ["de"])
    assert (result.kept_branches, result.kept_loops) == (["T1", "T2", "coupler"], 1)
    assert switching_plan(result).switch.tolist() == ["de between d and e", "cd between c and d"]


@pytest.mark.parametrize("second", [("hv", "b"), ("b", "hv"), ("hv2", "b")])
def test_the_bound_is_exact_for_unequal_transformers_in_parallel(second):
    scale = 30.25 if second[1] == "hv" else 1  # ohms are those of the to end
    network = station(T2=(*second, 0.9 * scale, 2 * scale, True))
    network["is_source"] |= network.node == "hv2"
    network["v_set_deg"] += 0.2 * (network.node == "hv2")
    network["ratio"][1] = 1.01
    result = reconfigure(network, solver=HIGHS, locked=network.branch.values)
    assert result.root_bound_kw == pytest.approx(result.loss_kw, 1e-4)


def test_free_substations_are_radial_and_the_note_says_why_the_loss_rises():
    result = reconfigure(station({"a": 5000}), solver=HIGHS, substations="free")
    assert len({"T1", "T2", "coupler"} & set(result.to_open)) == 1
    assert result.kept_branches == [] and result.loss_kw > result.initial_loss_kw
    assert any("rises because the initial state is meshed" in note for note in result.notes)
    with pytest.raises(PipelineError, match=r"form a loop.*or use substations=keep"):
        reconfigure(station(), substations="free", locked=["T1", "T2", "coupler"])


def test_the_grid_above_stays_unless_it_is_all_there_is():
    above = {"T2": ("hv2", "b", 0.2, 2, True), "long": ("hv", "hv2", 90, 90, True)}
    network = station({"e": 3000}, coupler=None, short=("hv", "hv2", 1, 1, False), **above)
    assert "short" not in changes(network)[1]
    assert "short" in changes(network.assign(base_kv=0 * network.base_kv + 110))[1]


def test_a_standby_transformer_closes_only_to_restore_supply():
    network = station(T1=("hv", "a", 0.5, 3, True), T2=("hv", "b", 0.1, 1, False))
    assert changes(network) == (["cd"], ["de"])
    assert changes(network, outage="T1") == (["cd"], ["T2", "de"])


def test_a_spare_transformer_between_open_switches_stays_dead():
    bays = {"in": ("hv", "hv3", 0, 0, False), "out": ("f", "a", 0, 0, False)}
    network = station(T2=None, T3=("hv3", "f", 0.1, 1, True), **bays)
    result = reconfigure(network, solver=HIGHS)
    assert (result.to_close, result.unsupplied_nodes, result.unserved_kw) == (
        ["de"],
        ["f", "hv3"],
        0,
    )
    assert changes(network, outage="T1")[1] == ["de", "in", "out"]


@pytest.mark.parametrize("running", ["T1", "T2"])
def test_among_equal_losses_the_fewest_switchings_win(solver_alone, running):
    twins = {name: ("hv", "a", 0.1, 1.6, name == running) for name in ("T1", "T2")}
    empty = {
        "de": ("d", "x", 1, 1, False),
        "xy": ("x", "y", 1, 1, True),
        "ye": ("y", "e", 1, 1, True),
    }
    network = station(
        {"c": 900, "d": 100, "e": 3000}, **twins, **empty, extra=("a", "c", 1, 1, False)
    )
    assert changes(network, substations="free") == (["ac"], ["extra"])


def test_what_cannot_take_a_kept_loop_says_so():
    with pytest.raises(PipelineError, match=r"model=lpf takes no loop.*T1, T2, coupler"):
        reconfigure(station(), model="lpf", locked=["T1", "T2", "coupler"])
    result = reconfigure(station(), model="lpf")
    assert (result.status, result.substations) == ("optimal", "free")
    assert "so this run has substations=free" in result.notes[0]
    network = station(T1=("hv", "a", 0, 0, True), T2=("hv", "b", 0, 0, True))
    network["ratio"][0] = 1.025
    with pytest.raises(PipelineError, match=r"T1, T2, coupler stay closed.*short circuit"):
        reconfigure(network)


@seeded(7)
def test_against_every_state(solver_alone, seed):
    result = reconfigure(network := operated(seed), solver=HIGHS, reduce=seed % 3 > 0)
    grid = grid_for(network.assign(switchable=result.switchable))
    assert_proves(result, [flow.loss_kw for flow in flows_within_limits(grid)])


@seeded(4)
def test_restoration_against_enumeration(request, monkeypatch, seed):
    network = operated(seed, most_nodes=7)
    settings = {"outage": f"b{seed % 4}", "limits": {"v_min": 0.98}, "solver": HIGHS}
    with monkeypatch.context() as patch:
        patch.setattr(Search, "_prove", lambda *_: None)
        patch.setattr("pipeline.solve.enumeration.Enumeration.fits", lambda *_: True)
        counted = reconfigure(network, **settings)
    request.getfixturevalue("solver_alone")
    proved = reconfigure(network, **settings)
    assert (proved.status, proved.proof, counted.proof) == (counted.status, "bound", "enumeration")
    for key in ("unserved_kw", "loss_kw"):
        assert (proved.attrs[key] or 0) == pytest.approx(counted.attrs[key] or 0, 1e-4, 1e-6)


def test_a_coupled_substation_with_a_generator_agrees_with_runpp():
    net = create_cigre_network_mv()
    net.trafo.loc[1, "vk_percent"] = 14
    pp.create_switch(net, 1, 12, "b")
    pp.create_gen(net, 9, 1.0, vm_pu=0.98, min_q_mvar=-0.01, max_q_mvar=0.01)
    result = reconfigure(read_network(net), solver=HIGHS, limits={"max_loading": 2})
    pp.runpp(net := switched(net, result), numba=False, tolerance_mva=1e-10)
    assert (result.status, result.kept_loops) == ("optimal", 1)
    assert result.loss_kw == pytest.approx(
        1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    )
    assert np.nansum(result.holding_kvar) == pytest.approx(1000 * net.res_gen.q_mvar.sum(), 1e-5)
    assert any("more than the generator can give at node 9" in note for note in result.notes)
