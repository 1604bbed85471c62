"""Columns and formulas that would change the answer are read, or refused by name."""

import re
from pathlib import Path
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest

from pipeline import PipelineError, read_network, reconfigure
from pipeline.readers import write_back

FEEDER = Path(__file__).parents[2] / "examples" / "feeder"
CLEAN = read_network(FEEDER)


def tables():
    return {part: pd.read_csv(FEEDER / f"{part}.csv") for part in ("nodes", "branches")}


def read_with(folder, part, heading, values, without=()):
    pair = tables()
    pair[part] = pair[part].assign(**{heading: values}).drop(columns=list(without))
    for name, table in pair.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return read_network(folder)


@pytest.mark.parametrize(
    ("part", "ours", "theirs"),
    [
        ("nodes", "gen_kw", "gen_mw"),
        ("nodes", "gen_kw", "Gen (MW)"),
        ("branches", "max_a", "max_i_ka"),
    ],
)
@pytest.mark.parametrize("beside", [False, True])
def test_another_unit_is_converted(tmp_path, part, ours, theirs, beside):
    without = [] if beside else [ours]
    assert read_with(tmp_path, part, theirs, tables()[part][ours] / 1000, without).equals(CLEAN)


@pytest.mark.parametrize(
    ("part", "heading"),
    [
        *[
            ("nodes", one)
            for one in ("pv_kw", "gen_mw", "Qgen", "Capacitor", "Vmin (kV)", "scaling")
        ],
        *[
            ("branches", one)
            for one in ("Rating (MVA)", "rateA", "Imax", "tap", "c_nf", "is_switch")
        ],
    ],
)
def test_a_look_alike_is_refused_unless_it_is_marked(tmp_path, part, heading):
    values = [0, 2, 0, 5, 0, 3]
    with pytest.raises(PipelineError, match=f"{part}.csv: the column '{re.escape(heading)}' would"):
        read_with(tmp_path, part, heading, values)
    assert read_with(tmp_path, part, f"# {heading}", values).equals(CLEAN)


@pytest.mark.parametrize(
    ("part", "heading", "value"),
    [
        *[("nodes", one, 7) for one in ("customers", "power_factor", "gen_id", "capacity_year")],
        *[("branches", one, 7) for one in ("length_km", "failure_rate", "switch_no", "x_r_ratio")],
        ("nodes", "pv_kw", 0),
        ("branches", "tap", 1),
        ("branches", "switch", "Mill north"),
    ],
)
def test_a_harmless_column_still_passes(tmp_path, part, heading, value):
    assert read_with(tmp_path, part, heading, value).equals(CLEAN)


@pytest.mark.parametrize(
    "table",
    [
        "hours,load_factor,gen_scale\n4000,0.4,0\n4760,0.7,1",
        "hours,Load (%),Gen (%)\n4000,40,0\n4760,70,100",
        "hours,Load (%),Gen (%)\n4000,0.4,0\n4760,0.7,1",
    ],
)
def test_load_levels_under_other_headings(tmp_path, table):
    (tmp_path / "levels.csv").write_text(table)
    result = reconfigure(CLEAN, scenarios=tmp_path / "levels.csv")
    assert result.energy_loss_mwh == pytest.approx(82.873, abs=5e-4)


@pytest.mark.parametrize("heading", ["pv_scale", "Load (MW)", "q_scale"])
def test_other_factors_of_load_levels_are_refused(tmp_path, heading):
    (tmp_path / "levels.csv").write_text(f"hours,load_scale,{heading}\n1,0.4,0\n2,0.7,0.9")
    with pytest.raises(PipelineError, match=f"the column '{re.escape(heading)}'"):
        reconfigure(CLEAN, scenarios=tmp_path / "levels.csv")


def save_book(path, formulas, saved, is_calculated):
    """The example as a workbook in which each formula has this saved value."""
    with pd.ExcelWriter(draft := path.with_stem("draft"), engine="openpyxl") as writer:
        for name, table in tables().items():
            table.to_excel(writer, sheet_name=name, index=False)
        for (sheet, address), formula in formulas.items():
            writer.book[sheet][address] = formula
        writer.book.calculation.fullCalcOnLoad = not is_calculated
    with ZipFile(draft) as fresh, ZipFile(path, "w") as book:
        for name in fresh.namelist():
            book.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % saved, fresh.read(name)))
    return path


def test_a_zero_counts_only_if_it_was_calculated(tmp_path):
    formulas, path = {("nodes", "F3"): "=5-5"}, tmp_path / "grid.xlsx"
    assert read_network(save_book(path, formulas, 0, is_calculated=True)).equals(CLEAN)
    with pytest.raises(PipelineError, match=r"row 3: gen_kw is '=5-5'. This formula has no saved"):
        read_network(save_book(path, formulas, 0, is_calculated=False))


def test_only_the_values_that_depend_on_a_moved_switch_are_dropped(tmp_path):
    formulas = {
        ("branches", "J2"): "=SUM(F:F)",
        ("branches", "J3"): "=F2*2",
        ("nodes", "K2"): "=branches!$J$2+1",
        ("nodes", "K3"): "=SUM(D2:D7)",
        ("nodes", "K4"): "=my_name",
    }
    formulas |= {("branches", "J1"): "sums", ("nodes", "K1"): "sums"}
    network = read_network(save_book(tmp_path / "grid.xlsx", formulas, 5, is_calculated=True))
    [path] = write_back(network, [1, 1, 0, 1, 1, 1], tmp_path)
    values, written = (openpyxl.load_workbook(path, data_only=only) for only in (True, False))
    assert [values[sheet][at].value for sheet, at in formulas][:5] == [None, 5, None, 5, None]
    assert [written[sheet][at].value for sheet, at in formulas] == list(formulas.values())
    assert written.calculation.fullCalcOnLoad
