"""A script is data: what reaches the engine, how files are found, and what an error says."""

import sys

import pytest
from unbalanced import SMALL, read, run

from pipeline import PipelineError, read_network

LOAD_KW = 3200
LAST_LINE = SMALL.count("\n") + 1


def notes(network):
    return " ".join(network.notes)


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def test_nothing_is_written_also_through_redirects(scratch):
    (scratch / "model").mkdir()
    (scratch / "model" / "reports.dss").write_text(f"""
        New EnergyMeter.m element=Line.a
        New Monitor.m element=Line.a
        New LoadShape.day npts=2 mult=[1 2] action=dblsave
        ~ act=sngsave
        New Generator.g bus1=c kv=12.47 kw=1 debugtrace=yes
        Generator.g.debug=yes
        Set DataPath="{scratch}" TraceControl=yes Recorder=yes DemandInterval=yes
        Solve
        EnergyMeter.m.action=save
        BatchEdit EnergyMeter..* action=zonedump
        sh voltages
        Plot profile
        EXPORT losses "{scratch}/losses.csv"
        Save circuit dir="{scratch}/saved"
        Dump
    """)
    (scratch / "model" / "master.dss").write_text(SMALL + "Redirect reports.dss")
    before = files_in(scratch)
    network = read_network("model/master.dss")
    assert files_in(scratch) == before
    for skipped in ("show (reports.dss line 12)", "plot", "export", "save", "debugtrace"):
        assert skipped in notes(network)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("DOScmd echo hello", "DOScmd runs a shell command"),
        ("dos echo hello", "DOScmd runs a shell command"),
        ("New Generator.g bus1=c UserModel=mine.dll", "usermodel loads a library"),
        ("New Generator.g bus1=c shaftm=mine.dll", "shaftmodel loads a library"),
        ("New Storage.s bus1=c DynaDLL=mine.dll", "dynadll loads a library"),
        ("New PVSystem.p bus1=c\n~ userm=mine.dll", "usermodel loads a library"),
        ("New Generator.g bus1=c\nGenerator.g.usermodel=mine.dll", "usermodel loads a library"),
        ("New Generator.g bus1=c\nBatchEdit Generator..* usermodel=x", "usermodel loads a library"),
        ("New Generator.g bus1=c H=1 1 mine.dll", "usermodel loads a library"),
        ("Reduce", "the command reduce is refused"),
        ("Frobnicate", "'Frobnicate' is no OpenDSS command"),
        ("New Line.x bus1=a bus2=d linecode=absent", "OpenDSS says: .*absent"),
        ("New Line.x bus1=a bus2=d\n~ colour=red", "OpenDSS says: .*colour"),
        ("New Line.a bus1=a bus2=d", "OpenDSS says: .*Duplicate"),
        ("New Load.x bus1=a kw=@absent", "the variable @absent is not defined"),
        ("Redirect absent.dss", "there is no file absent.dss"),
        ("Redirect master.dss", "master.dss redirects to itself"),
    ],
)
def test_a_refusal_names_the_file_and_line(tmp_path, line, cause):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "more.dss").write_text("! first\ncd ..\n" + line)
    where = f"^parts.more.dss line {3 + line.count(chr(10))}: "
    with pytest.raises(PipelineError, match=where + cause):
        read(tmp_path, SMALL + "Redirect parts/more.dss")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("! nothing", "defines no circuit"),
        (SMALL + "New Isource.i bus1=c amps=9", "Isource.i: this class is not supported"),
        (SMALL + "New Fault.f bus1=c", "Fault.f: this class is not supported"),
        (SMALL + "New Storage.s bus1=c kv=12.47 ControlMode=GFM", "storage.s forms a grid"),
        (SMALL + "Set CktModel=Positive", "CktModel=Positive is not supported"),
        (SMALL + "New Line.x phases=1 bus1=c.1 bus2=c.2", "line.x has both ends on bus c"),
        (SMALL + "New Line.x phases=1 bus1=c.1 bus2=d.5", "Node d.5 is live"),
        (SMALL + "Edit Load.c kw=2e5 vminpu=0 vlowpu=0", "OpenDSS finds no power flow"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(PipelineError, match=f"(?s)master.dss.*{cause}"):
        read(tmp_path, text)


def test_a_model_from_windows_opens(tmp_path):
    circuit, *loads = SMALL.split("New Load")
    (tmp_path / "Sub Folder").mkdir()
    (tmp_path / "Sub Folder" / "LOADS.DSS").write_text(
        "New LoadShape.d npts=2 mult=(file=..\\DAY.csv)\n/* Süd\nNew Load.x bus1=a kw=5\n*/\n"
        + "New Load".join(["", *loads]),
        encoding="cp1252",
        newline="\r\n",
    )
    (tmp_path / "day.csv").write_text("1\n2\n")
    (tmp_path / "xy.dat").write_text("a, 3, 4\n")
    master = tmp_path / "Feeder.DSS"
    lines = 'Redirect "sub folder\\loads.dss"\nSolve\nBusCoords C:\\Users\\me\\XY.dat // places'
    master.write_text(circuit + lines, encoding="utf-16")
    network = read_network(master)
    assert network.p_kw.sum() == LOAD_KW
    assert network.y.sel(node="a") == 4


def test_the_checked_script_builds_the_engines_own_circuit(tmp_path):
    text = f"""var @kw=450 @where=c
        {SMALL}
        new object=Line.d c d  ! values without names
        more length=(1 2 +) r1=.4, x1 = .3
        New "Load.d 1" bus1=@where.1 phases=1 kv=7.2 kw=@kw
        New Load.e like=c bus1=d
        Load.e.kw=[300]
        sel Load.b
        ~ pf=.8
        Set LoadMu=0.5 Tolerance=1e-8
        Solve
    """
    network = read(tmp_path, text)
    assert network.p_kw.sum() == (LOAD_KW + 450 + 300) / 2
    assert network.circuit.item().initial.loss_kw == pytest.approx(run(text).Losses[0] / 1000)


def test_a_time_series_becomes_a_snapshot_with_a_note(tmp_path):
    shape = "New LoadShape.d npts=1 mult=[.2]\nBatchEdit Load..* daily=d\nSolve mode=daily"
    plain, daily = read(tmp_path, SMALL), read(tmp_path, SMALL + shape)
    assert f"line {LAST_LINE + 2}: mode=daily is skipped" in notes(daily)
    assert daily.circuit.item().initial.loss_kw == plain.circuit.item().initial.loss_kw


def test_settings_that_do_not_apply_are_refused(tmp_path):
    with pytest.raises(PipelineError, match=r"case\.base_kv has no effect on master\.dss"):
        read(tmp_path, SMALL, base_kv=11)
    with pytest.raises(PipelineError, match="Choose from: switches, lines"):
        read(tmp_path, SMALL, switchable="all")
    with pytest.raises(PipelineError, match=r"case\.switchable has no effect"):
        read_network(33, switchable="lines")


def test_without_the_engine_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(PipelineError, match=r"pip install .*\[opendss\]"):
        read(tmp_path, SMALL)
