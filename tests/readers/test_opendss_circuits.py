"""Switches, ratings, windings and controls, against the engine on the user's own script."""

import numpy as np
import pytest
from feeders import HIGHS
from unbalanced import SMALL, read, run

from pipeline import reconfigure
from pipeline.readers import opendss, write_back

MESHED = SMALL.replace("Open Line.bc 1\n", "")
BASES = "\nSet VoltageBases=[12.47 .48 .208]\nCalcVoltageBases"
TIES = {
    "command": "Open Line.bc 2",
    "each conductor": "Open Line.bc 1 1\nOpen Line.bc 1 2\nOpen Line.bc 2 3",
    "disabled": "Line.bc.enabled=no",
    "control": "New SwtControl.k SwitchedObj=Line.bc Action=Open Normal=Open",
    "locked control": "New SwtControl.k SwitchedObj=Line.bc State=Open Normal=Open Lock=yes",
    "recloser": "New Recloser.k MonitoredObj=Line.bc State=Open PhaseTrip=900",
    "fuse": "New Fuse.k MonitoredObj=Line.bc RatedCurrent=900\nOpen Line.bc 1",
    "open source": "Open Line.bc 1\nNew Vsource.v bus1=c basekv=12.47\nOpen Vsource.v 1",
}
STEP_DOWN = "New Transformer.t kvas=[500 500] kvs=[12.47 .48] "
CENTRE_TAP = "New Transformer.t phases=1 windings=3 kvas=[99 99 99] buses=[c.1 d.1.0 d.0.2] "
SECONDARIES = {
    "fed from its second winding": "New Transformer.t buses=[d c] kvs=[.48 12.47]",
    "two in parallel": f"{STEP_DOWN} buses=[c d]\nNew Transformer.u like=t buses=[c d]",
    "tertiary": "New Transformer.t windings=3 buses=[c d e] conns=[y y d] kvs=[12.47 .48 4.16]",
    "autotransformer": "New AutoTrans.t buses=[c d] conns=[s w] kvs=[12.47 4.16]",
    "series reactor": "New Reactor.t bus1=c bus2=d r=.1 x=1",
    "floating star": "New Capacitor.t bus1=c bus2=star.1.1.1 kv=12.47 kvar=300",
    "no base of its own": "New Transformer.t phases=1 buses=[c.3 d.1] kvs=[7.2 .24]",
    "centre tap": f"{CENTRE_TAP} kvs=[7.2 .12 .12]",
    "high leg": f"{CENTRE_TAP} kvs=[7.2 .12 .12]\n"
    "New Transformer.u phases=1 buses=[c.2 d.2.3] kvs=[7.2 .24]",
    "grounded corner": f"{STEP_DOWN} buses=[c d.1.2.0] conns=[delta delta]",
    "delta with a lateral": f"{STEP_DOWN} buses=[c d] conns=[delta delta]\n"
    "New Line.e phases=2 bus1=d.1.2 bus2=e.1.2 c1=900 c0=900",
}


def solve(folder, text, **settings):
    return reconfigure(read(folder, text), solver=HIGHS, **settings)


def loss_kw(*commands):
    return run(*commands, "Set Tolerance=1e-8", "Solve").Losses[0] / 1000


def has_note(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("tie", TIES)
def test_a_tie_closes_however_it_was_opened(tmp_path, tie):
    network = read(tmp_path, MESHED + TIES[tie])
    result = reconfigure(network, solver=HIGHS)
    assert (result.to_open, result.to_close) == (["ac"], ["bc"])
    assert result.initial_loss_kw == pytest.approx(loss_kw(SMALL), rel=1e-5)
    assert result.loss_kw == pytest.approx(loss_kw(MESHED, "Open Line.ac 1"), rel=1e-5)
    [written] = write_back(network, result.closed, tmp_path / "run")
    for last in ("Set ControlMode=Off", "Solve"):
        assert loss_kw(f'Redirect "{written}"', last) == pytest.approx(result.loss_kw)


def test_what_counts_as_a_switch(tmp_path):
    text = SMALL + "New SwtControl.k SwitchedObj=Line.a\nNew Line.ab bus1=a bus2=b enabled=no"
    for switchable, expected in ((None, "a ac bc"), ("lines", "a ab ac b bc")):
        network = read(tmp_path, text, switchable=switchable)
        assert sorted(network.branch.values[network.switchable]) == expected.split()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("New SwtControl.k SwitchedObj=Line.bc Action=Open Lock=yes", "leaves these closed"),
        ("New SwtControl.k SwitchedObj=Line.bc Lock=yes", "name it in `locked`: bc"),
        ("Open Line.bc 1 1", "Open on some phases only, and kept so: bc"),
        ("New Line.z bus1=c bus2=z enabled=no\nNew Load.z bus1=z kw=70", "70.0 kW of load"),
    ],
)
def test_a_surprise_gets_a_note(tmp_path, text, words):
    assert has_note(read(tmp_path, MESHED + text), words)


def test_a_rating_counts_only_where_the_file_sets_it(tmp_path):
    text = f"""{SMALL}
        New LineCode.bare r1=.3
        New LineCode.rated r1=.3 normamps=400
        New Line.bare bus1=c bus2=d linecode=bare
        New Line.coded bus1=c bus2=e linecode=rated
        New Line.own bus1=c bus2=f linecode=bare normamps=70
    """
    ratings = read(tmp_path, text).max_a.to_series().dropna()
    assert ratings.to_dict() == {"coded": 400, "own": 70}
    assert solve(tmp_path, SMALL + "Line.b.normamps=40").to_open == []


@pytest.mark.parametrize("kind", SECONDARIES)
def test_an_unloaded_secondary_stands_near_one_per_unit(tmp_path, kind):
    text = SMALL + SECONDARIES[kind] + BASES
    result = solve(tmp_path, text)
    assert (result.status, result.to_close) == ("optimal", ["bc"])
    assert 0.98 < result.min_voltage_pu < result.max_voltage_pu < 1.01
    assert result.initial_loss_kw == pytest.approx(loss_kw(text))
    assert result.branch_loss_kw.sum() == pytest.approx(result.loss_kw, rel=1e-5)


def test_voltages_are_taken_to_a_neutral_wire(tmp_path):
    text = f"""{SMALL}
        {STEP_DOWN} buses=[c d] conns=[delta wye]
        New Line.e phases=2 bus1=d.1.0 bus2=e.1.4 rmatrix=[.1|0 .1] xmatrix=[.01|0 .01]
        New Load.e bus1=e.1.4 phases=1 kv=.277 kw=15 {BASES}
    """
    result, circuit = solve(tmp_path, text), run(text, "Set Tolerance=1e-8", "Solve")
    circuit.SetActiveBus("e")
    phase, neutral = circuit.ActiveBus.puVoltages.view(complex)
    assert abs(neutral) > 0.01
    assert result.initial_voltage_pu.sel(node="e", phase=1) == pytest.approx(abs(phase - neutral))


def test_controls_are_held_and_a_reversed_gain_is_told(tmp_path):
    """The capacitor is on only while line a carries the load of c."""
    text = f"""{SMALL}
        Edit Load.a kw=700 kvar=2000
        Edit Load.c kw=500 pf=1
        New Capacitor.k bus1=a kv=12.47 kvar=2000
        New CapControl.k capacitor=k element=Line.ac type=current ctratio=1 on=10 off=5
    """
    result = solve(tmp_path, text)
    moved = text, "Open Line.ac 1", "Close Line.bc 1"
    assert result.loss_kw == pytest.approx(loss_kw(*moved, "Set ControlMode=Off"), rel=1e-5)
    assert result.controlled_loss_kw == pytest.approx(loss_kw(*moved), rel=1e-5)
    assert has_note(result, "Warning: the gain is reversed")
    assert solve(tmp_path, text + "Set ControlMode=Off").controlled_loss_kw is None


def test_a_tie_that_swaps_two_phases_is_told(tmp_path):
    result = solve(tmp_path, SMALL.replace("bus1=b bus2=c", "bus1=b.1.3.2 bus2=c"))
    assert has_note(result, "Warning: the answer reverses the rotation of the phases at bus c.")
    assert np.nanmax(result.unbalance) < 1e-6


def test_a_state_that_the_engine_cannot_solve_leaves_no_proof(tmp_path):
    generator = "New Generator.g bus1=c kv=12.47 kw=300 model=3 vpu=.995 maxkvar=900 minkvar=-900"
    result = solve(tmp_path, SMALL + generator + BASES)
    assert (result.status, result.bound_kw, result.bound_is_ac) == ("feasible", None, False)
    assert result.solver_failure == "OpenDSS did not converge on 1 radial state(s)."


def test_a_tolerance_out_of_reach_gives_way_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(opendss, "TOLERANCES", (-1, 1e-4))
    result = solve(tmp_path, SMALL)
    assert result.to_close == ["bc"] and has_note(result, "only to a tolerance of 0.0001")
