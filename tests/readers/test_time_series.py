"""Wide tables: their times, their headings, and what is refused."""

import numpy as np
import pandas as pd
import pytest

from pipeline import PipelineError, read_network, reconfigure
from pipeline.network.dataset import make_network
from pipeline.network.grid import Grid
from pipeline.readers.scenarios import size, with_scenarios

NODES = {
    "node": ["1", "2", "3", "4", "5"],
    "node_name": ["", "Mill", "", "", ""],
    "is_source": [True, False, False, False, False],
    "base_kv": 10,
    "p_kw": [0, 100, 200, 0, 0],
    "q_kvar": [0, 50, 40, 0, 0],
    "gen_kw": [0, 0, 30, 80, 0],
}
LINES = {"branch": list("abcd"), "from_node": list("1234"), "to_node": list("2345"), "r_ohm": 1}
PLAIN = make_network("line", NODES, LINES)
NAMED = make_network("line", NODES | {"profile": ["", "H0", "H0", "Sun", ""]}, LINES)


@pytest.fixture
def read(tmp_path):
    def read(text, network=PLAIN, **settings):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return with_scenarios(network, tmp_path / "t.csv", **settings)

    return read


def at_times(times, heading="time", separator=","):
    rows = [f"{time}{separator}{1 + at % 3}" for at, time in enumerate(times)]
    return "\n".join([f"{heading}{separator}load_scale", *rows])


def two_rows(headings, cells):
    return f"time,{headings}\n2025-01-01 00:00,{cells}\n2025-01-01 00:30,{cells}"


def notes(network):
    return " ".join(network.attrs["notes"])


HOURS = pd.date_range("2025-01-31 22:00", periods=52, freq="h")


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("timestamp", "%Y-%m-%dT%H:%M:%SZ"),
        ("", "%Y-%m-%d %H:%M:%S-05:00"),
        ("Time (UTC)", "%Y/%m/%d %H:%M+0100"),
        ("Zeitstempel", "%d.%m.%Y %H:%M"),
        ("Date", "%d/%m/%y %H:%M"),
        ("when", "%m/%d/%Y %I:%M %p"),
        ("time", "%d-%b-%Y %H:%M:%S"),
        ("MTU", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M"),
        ("date,time", "%Y-%m-%d,%H:%M-%H:59"),
        ("date,hour", "%Y%m%d,%H"),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H"),
    ],
)
def test_times_as_people_write_them(read, heading, form):
    year = read(at_times(HOURS.strftime(form), heading))
    assert (year.time.values == HOURS).all() and (year.hours == 1).all()
    assert year.scenario[2] == "2025-02-01 00:00"


def test_a_day_of_25_numbered_hours(read):
    year = read(at_times([f"2025-10-26,{hour}" for hour in range(1, 26)], "date,hour"))
    assert year.hours.sum() == 25 and year.scenario[3] == "2025-10-26 02:00 (2)"


def test_a_spreadsheets_days_and_unix_seconds(read):
    seconds = (HOURS - pd.Timestamp(0)).total_seconds()
    for counts in (np.round(25569 + seconds / 86400, 6), seconds):
        assert (read(at_times(counts)).time.values == HOURS).all()


def test_a_workbook_with_a_title_and_a_row_of_units(tmp_path):
    rows = [["Meter data"], ["Date", "Time", 2, 3], [None, None, "kW", "MW"]]
    rows += [[time.date(), time.time(), 50, 0.1] for time in HOURS]
    with pd.ExcelWriter(tmp_path / "t.xlsx", engine="openpyxl") as writer:
        writer.book.create_sheet("About").append(["Exported by", "me"])
        sheet = writer.book.create_sheet("Loads")
        for row in rows:
            sheet.append(row)
    year = with_scenarios(PLAIN, tmp_path / "t.xlsx")
    assert (year.time.values == HOURS).all()
    assert year.level_load_kva[7].values == pytest.approx([0, 50 + 25j, 100 + 20j, 0, 0])


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M%z"])
def test_a_day_on_which_the_clock_changes(read, step, day, hours, form):
    times = pd.date_range(day, f"{day} 23:59", freq=step, tz="Europe/Berlin")
    year = read(at_times(times.strftime(form)), minutes=60)
    assert year.hours.values.tolist() == [1] * hours and year.indexes["scenario"].is_unique
    means = (1 + np.arange(len(times)) % 3).reshape(hours, -1).mean(1)
    assert year.level_load_kva[:, 1].real.values == pytest.approx(100 * means)
    assert "missing" not in notes(year) and ("averaged" in notes(year)) == (step != "h")


@pytest.mark.parametrize(
    ("heading", "times", "hours", "note"),
    [
        ("hour", range(1, 8761), 8760, "8,760 steps of 1 h"),
        ("hours", range(1, 49), 48, "counts the time"),
        ("", range(17520), 8760, "suggest 30 min"),
        ("time (min)", range(0, 120, 15), 2, "8 steps of 15 min"),
        ("time", ["23:00", "23:30", "24:00", "00:30"], 2, "4 steps of 30 min"),
        ("time", HOURS[::-1], 52, "from 2025-01-31 22:00"),
        ("time", HOURS.delete([5, 6, 20]), 49, "3 hours are missing"),
        ("hour", [0, 1, 2, 3, 3.5, 4, 4.5, 5, 5.5], 6, "uneven"),
        ("time", [f"0{day}/02/2025 {at}:00" for day in (1, 2) for at in range(24)], 48, "02-01"),
    ],
)
def test_the_hours_follow_from_the_times(read, heading, times, hours, note):
    year = read(at_times(times, heading))
    assert year.hours.sum() == hours and note in notes(year)


@pytest.mark.parametrize(
    ("headings", "cells", "unit", "kva"),
    [
        ("2,3", "0.5,2", None, [50 + 25j, 370 + 80j, -80, 0]),
        ("load,PV,Mill", "2,0.5,1", None, [100 + 50j, 385 + 80j, -40, 0]),
        ("Bus 2 [MW],node_3_kw", "0.05,100", None, [50 + 25j, 70 + 20j, -80, 0]),
        ("Q2 (kvar),P2 (kW),4", "7,20,0.5", None, [20 + 7j, 170 + 40j, -40, 0]),
        ("P_2,Q_2,gen 4", "20,7,5", "kw", [20 + 7j, 170 + 40j, -5, 0]),
        ("2 (kWh),3 (%)", "10,50", None, [20 + 10j, 70 + 20j, -80, 0]),
        ("5 kW,5 kvar,gen 2 kW", "9,3,60", None, [40 + 50j, 170 + 40j, -80, 9 + 3j]),
        ("Total load (MW),#T", "0.6,12", None, [200 + 100j, 370 + 80j, -80, 0]),
    ],
)
def test_headings_and_units(read, headings, cells, unit, kva):
    grid = Grid.of(read(two_rows(headings, cells), unit=unit))
    assert grid.power[1, 1:] * grid.base_kva == pytest.approx(kva)


def test_nodes_follow_the_profiles_that_they_name(read):
    year = read(two_rows("h0,Sun,remark,2", "0.5,0.25,dry,2"), NAMED)
    grid = Grid.of(year)
    assert grid.power[0, 1:4] * grid.base_kva == pytest.approx([200 + 100j, 70 + 20j, -20])
    assert "30 kW of generation is constant" in notes(year) and "not read: remark" in notes(year)


def test_a_node_table_names_profiles(tmp_path):
    nodes = "node,kind,base_kv,p_kw,q_kvar,gen_kw,Load profile,gen_profile\n1,source,10,0,0,0,,\n"
    (tmp_path / "nodes.csv").write_text(nodes + "2,load,10,100,0,40,7,roof")
    (tmp_path / "branches.csv").write_text("branch,from,to,r_ohm,x_ohm,closed\na,1,2,1,1,1")
    (tmp_path / "year.csv").write_text(two_rows("7,roof", "0.5,0.25"))
    year = with_scenarios(read_network(tmp_path), tmp_path / "year.csv")
    assert (year.level_load_kva[0, 1], year.level_gen_kva[0, 1]) == (50, 10)


def test_decimal_commas_and_a_short_run_of_empty_cells(read):
    year = read("hour;2 (kW)\n1;1.000\n2;\n3;2.000,5\n4;7")
    assert year.level_load_kva[:, 1].real.values == pytest.approx([1000, 1500.25, 2000.5, 7])
    assert "interpolated in time: row 3" in notes(year)
    assert "200 kW of load is constant" in notes(year)


def test_a_level_without_its_factor_is_noted(read):
    levels = read("scenario,hours,load_scale,node\na,1,0.5,\nb,1,n/a,\nb,,,2")
    assert levels.load_scale[:, 1].values.tolist() == [0.5, 1]
    assert "load_scale is taken as 1 in row 3." in notes(levels)


def test_levels_with_their_hours_and_a_column_for_each_node(read):
    year = read("hours,2,3\n100,1,0.5\n300,0.5,1")
    assert Grid.of(year).load_kw[1:3] == pytest.approx([62.5, 175])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (two_rows("2,3", "90,150"), "reaches 150, which is unlike a factor"),
        (two_rows("2,33", "1,1"), "column 33 matches no node"),
        (two_rows("load,gen,heat (kW)", "1,1,5"), "matches no node"),
        (two_rows("load,PV5", "1,1"), "PV5 has nothing to scale"),
        (two_rows("load,gen,Weight", "1,1,5"), "would weigh the rows"),
        (two_rows("2,Mill", "1,1"), "for the same thing"),
        (two_rows("4 (kW)", "10"), "its sign is unclear"),
        (two_rows("gen 4 (kW)", "-10"), "never above zero"),
        (two_rows("H0 (kW),Sun", "10,1"), "each has or their total"),
        (two_rows("load (kW),2", "10,1"), "each has or their total"),
        (two_rows("H0", "1"), "no column is for the profile Sun"),
        (two_rows("2", "high"), "row 2: column 2 is 'high'"),
        (two_rows("node,p_kw", "2,1"), "has a column node"),
        ("hour,2,3\n,kW,A\n1,5,5\n2,5,5", "column 3 A matches no node"),
        ("hour;2;3\n1;0.5;0,8\n2;0.5;1", "column 3 is '0,8'. Other cells have the decimal mark"),
        ("hour;2\n1;1.000\n2;2.000", "decimals or thousands"),
        ("hour,2,3\n1,1,1\n2,,1\n3,,1\n4,,1\n5,1,1", "row 3: column 2 is empty"),
        (at_times(HOURS[[0, 1, 1, 2]]), "row 4: an earlier row has the time"),
        (at_times(["2025-01-01 00:00", "2025-02-30 01:00"]), "row 3: '2025-02-30 01:00' is not"),
        (at_times(["01/01/2025", "01/02/2025", "01/03/2025"]), "its day or its month first"),
        (at_times(["2025-01-01 00:00+01:00", "2025-01-01 01:00"]), "no offset"),
        (at_times([0, 15, 30]), "cannot tell how long"),
    ],
)
def test_what_is_unclear_is_refused(read, text, fault):
    with pytest.raises(PipelineError, match=fault):
        read(text, NAMED)


def test_megawatts_without_a_unit_do_not_pass_for_factors(read):
    network = read_network(33)
    text = two_rows(",".join(network.node.values), ",".join(map(str, network.p_kw.values / 1e3)))
    with pytest.raises(PipelineError, match="go with their nodes' loads"):
        read(text, network)
    assert read(text, network, unit="MW").level_load_kva[0].real.sum() == pytest.approx(3715)


def test_the_size_limit_counts_the_averaged_steps(read, monkeypatch):
    monkeypatch.setattr(size, "MAX_CELLS", 100)
    with pytest.raises(PipelineError, match="52 levels times 5 nodes"):
        read(at_times(HOURS))
    assert read(at_times(HOURS), minutes=1440).hours.values.tolist() == [2, 24, 24, 2]


def test_settings_that_would_do_nothing_are_refused(read):
    with pytest.raises(PipelineError, match="scenario_minutes does not apply"):
        read("hours,load_scale\n1,1", minutes=60)
    with pytest.raises(PipelineError, match="need scenarios"):
        reconfigure(PLAIN, scenario_unit="kw")
    with pytest.raises(PipelineError, match="needs a pandapower net"):
        reconfigure(PLAIN, scenarios="profiles")
