"""People's own tables. Most hold a ring of four nodes that loses 125.8215 kW, at best 47.7788."""

import csv
import io
import re
import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt

from pipeline import PipelineError, read_network
from pipeline.network.grid import Grid
from pipeline.network.powerflow import power_flow
from pipeline.readers import write_back

SHARED = Path(__file__).parents[3] / "shared" / "inputs" / "tables"
GIVEN = {"base_kv": 10, "source_nodes": 1}
BEST = [True, False, True, True]

LOADS = "Bus No.,PL (kW),QL (kVAr)\n1,0,0\n2,1000,400\n3,2000,800\n4,500,200\n"
LINES = "Sl. No.,From Bus,To Bus,R (Ω),X (Ω)\n1,1,2,0.5,0.4\n2,2,3,0.6,0.4\n3,3,4,0.4,0.3\n"
TIE = "4,4,1,0.3,0.2\n"
STATUS = (
    "From,To,R (ohm),X (ohm),Status\n1,2,0.5,0.4,1\n2,3,0.6,0.4,1\n3,4,0.4,0.3,1\n4,1,0.3,0.2,0\n"
)
CARRIED = """Table 2: Data of the system (Base kV = 10)
Branch,Sending,Receiving,Line impedance,,Load at receiving end,
No.,bus,bus,R (ohm),X (ohm),P (kW),Q (kvar)
1,1,2,0.5,0.4,1000,400
2,2,3,0.6,0.4,2000,800
3,3,4,0.4,0.3,500,200
Total,,,,,3500,1400
Tie lines
4,4,1,0.3,0.2,-,-
"""
BUS = """bus_i,type,Pd,Qd,Gs,Bs,area,Vm,Va,baseKV,zone,Vmax,Vmin
1.0,3.0,0,0,0,0,1,1,0,10,1,1.1,0.9
2.0,1.0,1,0.4,0,0,1,1,0,10,1,1.1,0.9
3.0,1.0,2,0.8,0,0,1,1,0,10,1,1.1,0.9
4.0,1.0,0.5,0.2,0,0,1,1,0,10,1,1.1,0.9
"""
BRANCH = """fbus,tbus,r,x,b,rateA,rateB,rateC,ratio,angle,status,angmin,angmax
1,2,0.05,0.04,0,0,0,0,0,0,1,-360,360
2,3,0.06,0.04,0,0,0,0,0,0,1,-360,360
3,4,0.04,0.03,0,0,0,0,0,0,1,-360,360
4,1,0.03,0.02,0,0,0,0,0,0,0,-360,360
"""


def beside(left, right, gap=1):
    lefts, rights = left.splitlines(), right.splitlines()
    width = max(line.count(",") for line in lefts) + 1 + gap
    lefts, rights = lefts + [""] * len(rights), rights + [""] * len(lefts)
    return "\n".join(
        a + "," * (width - a.count(",")) + b for a, b in zip(lefts, rights, strict=True)
    )


def with_column(table, heading, *cells):
    rows = zip(table.splitlines(), [heading, *cells], strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


LAYOUTS = {
    "two tables": {"a": LOADS, "b": STATUS},
    "ties apart": {"load data": LOADS, "line data": LINES, "tie_lines": LINES[:36] + TIE},
    "loads in the branches": {"feeder": CARRIED},
    "side by side": {"all": beside("Lines\n" + STATUS, "Loads\n" + LOADS)},
    "at other heights": {"all": beside(LOADS, "\n\n" + STATUS)},
    "touching": {"all": beside(LOADS, STATUS, gap=0)},
    "no room for a column": {
        "all": beside(LINES + "Tie lines\n" + TIE, LOADS.replace("4,500", "\n4,500"), gap=0)
    },
    "one below another": {"all": f"{LINES}\nTie switches\n{LINES[:36]}{TIE}\nLoad data\n{LOADS}"},
    "a row of units": {
        "a": "Node,P,Q\n-,MW,Mvar\n2,1,0.4\n3,2,0.8\n4,0.5,0.2",
        "b": "From,To,R,X,Length,Type\n,,[Ω/km],[Ω/km],[m]\n1,2,1,0.8,500,Line\n"
        "2,3,0.3,0.2,2000,Line\n3,4,0.4,0.3,1000,Line\n4,1,0.3,0.2,1000,Tie",
    },
    "a column that repeats another": {"a": LOADS, "b": with_column(STATUS, "Tie", 0, 0, 0, 1)},
    "a column of ties": {
        "a": LOADS,
        "b": STATUS.replace("Status", "is_tie").replace(",1\n", ",\n").replace(",0\n", ",1\n"),
    },
}


def typed(cell):
    with suppress(ValueError):
        return float(cell)
    return cell


def saved(folder, tables, form="csv"):
    """The path of tables that are given as comma-separated text."""
    sheets = {title: list(csv.reader(io.StringIO(text))) for title, text in tables.items()}
    if form == "xlsx":
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append([typed(cell) if cell else None for cell in row])
    elif form == "xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for at, row in enumerate(rows):
                for column, cell in enumerate(row):
                    sheet.write(at, column, typed(cell))
    else:
        (folder := folder / "in").mkdir(exist_ok=True)
        for title, text in tables.items():
            if form == "german":
                text = "Netz Süd\n\n" + re.sub(r"(?<=\d)\.", ",", text.replace(",", ";"))
            (folder / f"{title}.csv").write_text(text, "utf-16" if form == "german" else "utf-8")
        return folder
    book.save(path := folder / f"grid.{form}")
    return path


def loss(network):
    grid = Grid.of(network)
    return round(float(power_flow(grid, grid.closed).loss_kw), 4)


@pytest.mark.parametrize(
    ("layout", "form"),
    [
        *((layout, "german") for layout in LAYOUTS),
        *((layout, "xlsx") for layout in ("loads in the branches", "no room for a column")),
        *((layout, "xlsx") for layout in ("a row of units", "a column of ties")),
        ("ties apart", "xls"),
    ],
)
def test_a_layout_is_read_and_takes_the_answer(tmp_path, layout, form):
    network = read_network(saved(tmp_path, LAYOUTS[layout], form), **GIVEN)
    assert network.branch.values.tolist() == ["1", "2", "3", "4"]
    assert loss(network) == 125.8215
    written = write_back(network, BEST, tmp_path)
    assert loss(read_network(written[0], **GIVEN)) == 47.7788


def test_a_missing_column_of_states_is_noted_and_added(tmp_path):
    network = read_network(saved(tmp_path, {"a": LOADS, "b": LINES + TIE}) / "a.csv", **GIVEN)
    assert network.closed.all()
    assert network.notes[0] == "a.csv: read Bus No. as node, PL (kW) as p_kw, QL (kVAr) as q_kvar."
    assert "b.csv has no column of states, so all of its branches start closed." in network.notes
    loads, lines = (path.read_text("utf-8") for path in write_back(network, BEST, tmp_path))
    rows = zip((LINES + TIE).splitlines(), ["closed", 1, 0, 1, 1], strict=True)
    assert (loads, lines) == (LOADS, "".join(f"{row},{state}\n" for row, state in rows))


def test_two_workbooks_in_a_folder_and_text_that_stays_text(tmp_path):
    saved(tmp_path, {"Sheet1": LOADS}, "xlsx").rename(tmp_path / "buses.xlsx")
    saved(tmp_path, {"Sheet1": "=1+1\n" + STATUS}, "xls")
    written = write_back(read_network(tmp_path, **GIVEN), BEST, tmp_path / "run")
    assert loss(read_network(written[0].parent, **GIVEN)) == 47.7788
    title = openpyxl.load_workbook(written[1]).active["A1"]
    assert (title.value, title.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Load (kVA),PF", "500,0.8", (400, 300)),
        ("Real load power [MW],cos φ", "0.4,0.8", (400, 300)),
        ("P (p.u.),Q (p.u.)", "0.04,0.03", (400, 300)),
        ("Active power in W,Reactive power in var", "4e5,3e5", (400, 300)),
        ("P (kW),Q (kvar),S (kVA),P (pu)", "400,300,630,0.04", (400, 300)),
    ],
)
def test_loads_in_any_unit(tmp_path, header, cells, expected):
    loads = f"Bus,{header}\n2,{cells}\n"
    given = GIVEN | {"base_mva": 10 if "p.u." in header else None}
    network = read_network(saved(tmp_path, {"a": loads, "b": STATUS}), **given)
    assert network.sel(node="2")[["p_kw", "q_kvar"]].to_array().values == pytest.approx(expected)
    assert "A load that is not given counts as zero: node 3, 4." in network.notes


@pytest.mark.parametrize(
    ("heading", "value"), [("Imax (kA)", 0.2), ("Ampacity (A)", 200), ("Rating (MVA)", 12**0.5)]
)
def test_ratings_in_any_unit(tmp_path, heading, value):
    lines = STATUS.replace("\n", f",{value}\n").replace(f",{value}", f",{heading}", 1)
    network = read_network(saved(tmp_path, {"a": LOADS, "b": lines}), **GIVEN)
    assert network.max_a.values == pytest.approx(200)


def test_the_refusal_prints_settings_that_work(tmp_path):
    tables = {"a": LOADS.replace("PL (kW)", "Load P"), "b": STATUS.replace(" (ohm)", "")}
    with pytest.raises(PipelineError) as caught:
        read_network(folder := saved(tmp_path, tables))
    firsts = [
        shlex.split(re.search(r"'?case\..*", f)[0])[0].rstrip(".,") for f in caught.value.args
    ]
    assert firsts == [
        "case.columns.p_kw=Load P",
        "case.columns.r_ohm=R",
        "case.columns.x_ohm=X",
        "case.base_kv=KV",
        "case.source=NODE",
    ]
    columns = dict(one.removeprefix("case.columns.").split("=") for one in firsts[:3])
    assert loss(read_network(folder, columns=columns, **GIVEN)) == 125.8215


def test_headings_in_another_language(tmp_path):
    tables = {
        "a": "Station;Wirklast;Blindlast\n2;1;400\n3;2;800\n4;0,5;200",
        "b": STATUS.replace("From,To", "Anfang,Ziel"),
    }
    columns = {"node": "Station", "p_mw": "Wirklast", "q_kvar": "Blindlast"}
    columns |= {"from_node": "Anfang", "to_node": "Ziel"}
    assert loss(read_network(saved(tmp_path, tables), columns=columns, **GIVEN)) == 125.8215


@pytest.mark.parametrize(
    ("tables", "given", "expected"),
    [
        ({"a": LOADS.replace("PL (kW)", "Pd")}, {}, "'Pd' has no unit. Add case.columns.p_kw=Pd"),
        ({"b": STATUS.replace("(ohm)", "(ohm/km)")}, {}, "no column length_km"),
        ({"b": STATUS.replace("(ohm)", "(pu)")}, {}, "per unit. Add case.base_mva=MVA"),
        ({"b": STATUS.replace("3,4", "3,44")}, {}, "to_node '44' is an unknown node"),
        ({"b": STATUS.split("\n", 1)[1]}, {}, "b.csv has no header"),
        ({"b": with_column(STATUS, "B/2", 0, 1, 1, 1)}, {}, "'B/2' would change"),
        ({"b": with_column(STATUS, "Tap", 0.98, 1, 1, 1)}, {}, "case.columns.tap=Tap"),
        ({"b": with_column(STATUS, "Imax", 9, 9, 9, 9)}, {}, "case.columns.max_a=Imax"),
        ({"a": with_column(LOADS, "EV (kW)", 0, 9, 0, 0)}, {}, r"'EV \(kW\)' would change"),
        ({"a": with_column(LOADS, "Status", 1, 0, 1, 1)}, {}, "'Status' would change"),
        ({"a": with_column(LOADS, "Type", 1, 3, 3, 3)}, {"source_nodes": None}, "not MATPOWER's"),
        ({"a": with_column(LOADS, "V (kV)", 10, 9.9, 9.8, 9.7)}, {"base_kv": None}, "not nominal"),
        ({"DG": "Bus,P (kW),Q (kvar)\n3,100,0"}, {}, "Several tables give loads"),
        ({"capacitors": "Bus,Size\n3,100"}, {}, "capacitors.csv may change the answer"),
        ({"c": "Bus,Q (kvar)\n3,100"}, {}, "both tables give q_kvar"),
        ({"c": "Bus,Pg\n3,0"}, {}, "'Pg' has no unit"),
        ({"b": STATUS.replace("4,1,0.3,0.2,0", "4;1;0.3;0.2;0")}, {}, "b.csv row 5"),
        ({"c": STATUS}, {}, "Several tables give branches: b.csv row 1, c.csv row 1"),
        ({"a": "", "b": CARRIED.replace("4,1,0.3,0.2,-", "1,4,0.3,0.2,7")}, {}, "different values"),
        ({}, {"base_mva": 10}, "case.base_mva has no effect"),
        ({}, {"base_kv": -1}, "case.base_kv is -1"),
        ({"a": "Base kV,11\n" + LOADS}, {}, "case.base_kv=10 contradicts a.csv row 1"),
        ({"a": with_column(LOADS, "kV", 11, 11, 11, 11)}, {}, "case.base_kv=10 contradicts a.csv"),
        ({"a": with_column(LOADS, "Type", "PQ", "Slack", "PQ", "PQ")}, {}, "sources are 2"),
        ({}, {"source_nodes": [1, 9]}, "has no node 9"),
        ({}, {"columns": {"p_mw": "PL (kW)"}}, "case.columns.p_mw contradicts"),
        ({}, {"columns": {"gen_kw": "Sonne"}}, "no column 'Sonne'"),
        ({}, {"columns": {"p": "PL"}}, "case.columns.p is not known"),
    ],
)
def test_what_could_be_misread_is_refused_by_name(tmp_path, tables, given, expected):
    with pytest.raises(PipelineError, match=expected):
        read_network(saved(tmp_path, {"a": LOADS, "b": STATUS} | tables), **GIVEN | given)


def test_a_mark_in_a_workbooks_text_is_not_guessed(tmp_path):
    path = saved(tmp_path, {"a": LOADS, "b": STATUS}, "xlsx")
    book = openpyxl.load_workbook(path)
    book["a"]["B3"] = "1.000"
    book.save(path)
    with pytest.raises(PipelineError, match=r"row 3: PL \(kW\) is '1.000'. Its mark may be"):
        read_network(path, **GIVEN)


def test_further_tables_add_to_the_nodes(tmp_path):
    tables = {
        "buses": "ID,Name,Type,Vn (kV)\n1,Grid,slack,10\n2,Mill,PQ,10\n3,,PQ,10\n4,Farm,PQ,10",
        "loads": LOADS,
        "DG": "Bus,Pg (kW),Status\n3,100,1\n3,50,1\n4,70,0",
        "banks": "Bus,Capacitor (Mvar)\n4,0.3",
        "lines": with_column(STATUS, "Name", "North", "", "", "South"),
        "prices": "Month,Euro\nMay,7",
    }
    network = read_network(saved(tmp_path, tables))
    assert network.gen_kw.values == pytest.approx([0, 0, 150, 0])
    assert network.shunt_kvar.values.tolist() == [0, 0, 0, 300]
    assert network.node_name.values.tolist() == ["Grid", "Mill", "", "Farm"]
    assert network.branch_name.values.tolist() == ["North", "", "", "South"]
    assert "Not read: prices.csv." in network.notes


def test_our_own_pair_keeps_its_meaning_beside_usual_headings(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "feeder"
    nodes, branches = ((example / f"{part}.csv").read_text() for part in ("nodes", "branches"))
    for heading in ("Pd", "Type", "Voltage (pu)", "Va", "Status", "from", "to"):
        nodes = with_column(nodes, heading, *[3] * 6)
    for heading in ("P (kW)", "Status", "ID", "bus", "R (pu)", "open"):
        branches = with_column(branches, heading, *[1] * 6)
    branches = with_column(branches, "", *["new"] * 6)
    tables = {"nodes": nodes, "branches": branches, "old": STATUS, "gen": "bus,Pg (kW)\nMill,9"}
    network = read_network(saved(tmp_path, tables))
    assert network.equals(read_network(example))
    assert "Not read, as the network is whole without it: gen.csv." in network.notes


def test_a_spare_node_is_set_aside_and_its_rows_stay(tmp_path):
    lines = STATUS + "8,9,1,1,0\n"
    network = read_network(saved(tmp_path, {"a": LOADS + "8,0,0\n9,0,0\n", "b": lines}), **GIVEN)
    assert "Set aside, as no switching can supply them: nodes 8, 9." in network.notes
    written = write_back(network, BEST, tmp_path)[1].read_text()
    assert written == lines.replace("0.6,0.4,1", "0.6,0.4,0").replace("0.2,0", "0.2,1")
    with pytest.raises(PipelineError, match="node '8': no path"):
        read_network(saved(tmp_path, {"a": LOADS + "8,5,0\n9,0,0\n", "b": lines}), **GIVEN)


def test_matpowers_tables_mean_what_its_case_file_means(tmp_path):
    bus = BUS.replace("3.0,1.0,2,0.8,0,0", "3.0,2.0,2,0.8,0.01,0.2") + "5,4,1,1,0,0,1,1,0,10,1,1,1"
    branch = BRANCH.replace("0.04,0,0,0,0,0,0", "0.04,0.01,9,12,0,0.98,30", 1)
    branch += "4,5,1,1,0,0,0,0,0,0,1,-360,360"
    gen = "bus,Pg,Qg,Qmax,Qmin,Vg,mBase,status,Pmax,Pmin\n1,3,1,9,-9,1.02,10,1,9,0\n"
    gen += "3,0.5,0.1,0.4,-0.3,1.01,10,1,9,0\n4,0.25,0.1,0,0,1,10,1,9,0\n2,1,1,0,0,1,10,0,9,0"
    tables = {"bus": bus, "branch": branch, "gen": gen}
    text = "".join(f"mpc.{name} = [\n%{rows}\n];\n" for name, rows in tables.items())
    (tmp_path / "case.m").write_text(f"mpc.baseMVA = 10;\n{text}")
    ours, theirs = (
        read_network(saved(tmp_path, tables), base_mva=10),
        read_network(tmp_path / "case.m"),
    )
    assert set(ours) == set(theirs) >= {"holds_voltage", "element"}
    for key in theirs.variables:
        compare = (
            np.testing.assert_allclose if ours[key].dtype.kind in "fc" else np.testing.assert_equal
        )
        compare(ours[key].values, theirs[key].values)


@pytest.mark.parametrize("kv", ["10", "0"])
def test_matpowers_headings_need_only_the_base_power(tmp_path, kv):
    tables = {"x": BUS.replace(",10,", f",{kv},"), "y": BRANCH}
    network = read_network(saved(tmp_path, tables), base_mva=10)
    assert loss(network) == 125.8215
    assert any("amperes and ohms are not real" in note for note in network.notes) == (kv == "0")


def test_per_unit_on_100_mva_with_ids_as_floats(tmp_path):
    lines = io.StringIO()
    values = np.loadtxt(STATUS.splitlines()[1:], delimiter=",")
    np.savetxt(lines, values, delimiter=",", header="from,to,r_pu,x_pu,status")
    folder = saved(tmp_path, {"a": LOADS, "b": lines.getvalue()})
    network = read_network(folder, base_mva=100, source_nodes=1)
    assert loss(network) == 125.8215
    written = write_back(network, BEST, tmp_path)
    assert loss(read_network(written[0], base_mva=100, source_nodes=1)) == 47.7788


def test_kilowatts_under_matpowers_headings_get_their_settings(tmp_path):
    tables = {"x": BUS.replace(",2,0.8,", ",2000,800,"), "y": BRANCH}
    with pytest.raises(PipelineError, match=r"For kW and ohms, add case\.columns\.p_kw=Pd"):
        read_network(saved(tmp_path, tables), base_mva=10)


@pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
def test_the_cineldi_reference_system():
    assert loss(read_network(SHARED / "cineldi", base_mva=10)) == pytest.approx(198.516, abs=5e-4)
