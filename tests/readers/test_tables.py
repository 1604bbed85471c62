import csv
import io
import tempfile
from contextlib import suppress
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import PipelineError
from pipeline.network.checks import MAX_SIZE, check_network
from pipeline.readers import read_network, read_table, write_back

EXAMPLE = Path(__file__).parents[2] / "examples" / "feeder"
CLEAN = read_network(EXAMPLE)
ANSWER = [True, True, False, True, True, True]
PARTS = ("nodes", "branches")
seeded = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def example_text(part):
    return (EXAMPLE / f"{part}.csv").read_text()


def example_rows(part):
    """The example's cells, with its numbers as numbers."""

    def typed(cell):
        with suppress(ValueError):
            return float(cell)
        return cell

    return [list(map(typed, row)) for row in csv.reader(example_text(part).splitlines())]


def edited_pair(folder, *replacements):
    for part in PARTS:
        text = example_text(part)
        for old, new in replacements:
            text = text.replace(old, new)
        (folder / f"{part}.csv").write_text(text, encoding="utf-8")
    return folder


def example_book():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for part in PARTS:
        sheet = book.create_sheet(f"My {part}")
        for row in [["Feeder 7"], [], *example_rows(part)]:
            sheet.append(row)
    return book


@seeded
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    heading=st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]),
    words=st.sampled_from([("0", "1"), ("no", "yes"), ("FALSE", "TRUE"), ("Open", "Closed")]),
    title=st.sampled_from([[], [["Netz Süd; Stand 1.2.2024, node list"], []]]),
    order=st.permutations(range(10)),
)
def test_any_way_of_saving_reads_the_same_and_is_written_back_the_same_way(
    encoding, separator, decimal, newline, quoting, heading, words, title, order
):
    ids = {"Mill": "Süd 3", "School": "007", "Farm": "7", "Village": "NA"}

    def saved(part, closed):
        header, *rows = example_rows(part)
        for row, state in zip(rows, closed, strict=True):
            if part == "branches":
                row[header.index("closed")] = words[int(state)]
            row[:] = [
                ids.get(cell, cell) if isinstance(cell, str) else str(cell).replace(".", decimal)
                for cell in row
            ]
        table = [[*map(heading, header), "remark"], *([*row, 'a "b",\nc; d'] for row in rows)]
        table = [[row[at] for at in order if at < len(row)] for row in table]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator, lineterminator="\r\n", quoting=quoting)
        writer.writerows([*title, *table[:3], [""] * 4, *table[3:]])
        return text.getvalue().replace("\r\n", newline).encode(encoding)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in PARTS:
            (folder / f"{part}.csv").write_bytes(saved(part, CLEAN.closed.values))
        network = read_network(folder)
        written = [path.read_bytes() for path in write_back(network, ANSWER, folder)]

    assert network.node.values.tolist() == ["Substation", "Süd 3", "007", "Harbour", "7", "NA"]
    named = ["node", "from_node", "to_node"]
    assert network.drop_vars(named).equals(CLEAN.drop_vars(named))
    assert written == [saved(part, ANSWER) for part in PARTS]


@settings(seeded, max_examples=80)
@given(
    part=st.sampled_from(PARTS),
    at=st.integers(0, 280),
    length=st.integers(0, 30),
    noise=st.binary(max_size=4) | st.text(',;"\n\r-.e019 ', max_size=6).map(str.encode),
)
def test_a_damaged_file_gives_a_sound_network_or_a_message(part, at, length, noise):
    data = example_text(part).encode()
    with tempfile.TemporaryDirectory() as name:
        folder = edited_pair(Path(name))
        (folder / f"{part}.csv").write_bytes(data[:at] + noise + data[at + length :])
        try:
            network = read_network(folder)
        except PipelineError as error:
            assert ".csv" in str(error)
        else:
            check_network(network)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234.5", "1 234"], [1234.5, 1234]),
        (["1.234,5", "−1,5E-3"], [1234.5, -0.0015]),
    ],
)
def test_the_other_cells_settle_what_a_mark_means(tmp_path, cells, expected):
    (tmp_path / "t.csv").write_text("\n".join(["Hours;b", *(f"{c};" for c in cells)]), "utf-8")
    table = read_table(tmp_path / "t.csv", ["hours", "b"])
    assert table.numbers("hours").tolist() == expected
    assert table.faults == []
    assert bool(table.notes) == (cells == ["1.234", "0,5"])


@pytest.mark.parametrize("text", ["a;b\n1.234;2", "a;b\n1,234;2", 'a,b\n"1,234",2'])
def test_a_mark_that_nothing_settles_is_a_fault(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv", ["a", "b"])
    table.numbers("a")
    (fault,) = table.faults
    assert "t.csv row 2" in fault and "decimals or thousands" in fault


def test_all_faults_come_in_one_message_with_file_and_row(tmp_path):
    edited_pair(
        tmp_path,
        ("node,kind", "A title\n\nnode,kind"),
        ("Mill,load,11,850", "Mill,load,11,NaN"),
        ("School,load,11", "School,load,0"),
        ("Village,load", "Island,load,11,1,1,0,,0,0\nVillage,load"),
        ("L2,Mill,School,0.62", "L1,Mill,School,-0.62"),
        ("L4,Harbour", "L4,Harbor"),
        ("0.33,1", "0.33,maybe"),
    )
    with pytest.raises(PipelineError) as caught:
        read_network(tmp_path)
    expected = [
        "nodes.csv row 5: p_kw is 'NaN'",
        "branches.csv row 6: closed is 'maybe'",
        "branches.csv row 3, branch 'L1': duplicate id",
        "branches.csv row 5, branch 'L4': from_node 'Harbor' is an unknown node",
        "branches.csv row 3, branch 'L1': r_ohm is -0.62",
        "nodes.csv row 6, node 'School': base_kv is 0",
        "nodes.csv row 9, node 'Island': no path",
    ]
    for fault, start in zip(caught.value.args, expected, strict=True):
        assert fault.startswith(start)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("p_kw", "Last", "nodes.csv row 1: no column p_kw"),
        ("p_kw", "p_mw", "units are probably wrong"),
        (",x,y", ",vm_pu,y", "two columns mean v_set_pu"),
        ("320.5", "320,5", "nodes.csv row 4: more cells than the header"),
        ("320.5", "", "nodes.csv row 4: p_kw is empty"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, old, new, expected):
    with pytest.raises(PipelineError, match=expected):
        read_network(edited_pair(tmp_path, (old, new)))


def test_notes_name_unread_columns_and_a_lack_of_ties(tmp_path):
    edited_pair(tmp_path, ("max_a", "length_km"), ("0.38,0,1", "0.38,0,0"))
    unread, no_ties = read_network(tmp_path).notes
    assert "length_km" in unread and "no ties" in no_ties


def test_size_limit(tmp_path):
    edited_pair(tmp_path, ("Mill,load", "n,load,11,0,0\n" * MAX_SIZE + "Mill,load"))
    with pytest.raises(PipelineError, match=r"nodes\.csv, which is the size limit"):
        read_network(tmp_path)


def test_writing_back_beside_the_input_spares_it(tmp_path):
    (folder := tmp_path / "network").mkdir()
    written = write_back(read_network(edited_pair(folder)), ANSWER, tmp_path)
    assert read_network(folder).equals(CLEAN)
    assert read_network(written[0]).closed.values.tolist() == ANSWER


def test_an_edited_dataset_is_written_back_by_id(tmp_path):
    written = write_back(CLEAN.sel(branch=["L4", "L3"]), [True, False], tmp_path)
    assert read_network(written[0]).closed.values.tolist() == ANSWER
    with pytest.raises(PipelineError, match="no branch new"):
        write_back(CLEAN.isel(branch=[0]).assign_coords(branch=["new"]), [True], tmp_path)


@pytest.mark.parametrize("words", [(0, 1), (False, True), ("open", "closed")])
def test_a_workbook_comes_back_with_only_its_switch_cells_changed(tmp_path, words):
    book = example_book()
    sheet = book["My branches"]
    for (cell,) in sheet["F4:F9"]:
        cell.value = words[int(cell.value)]
    sheet["A4"], sheet["A4"].data_type = "=1+1", "s"
    book.save(tmp_path / "grid.xlsx")

    network = read_network(tmp_path / "grid.xlsx")
    assert network.drop_vars("branch").equals(CLEAN.drop_vars("branch"))
    (path,) = write_back(network, ANSWER, tmp_path)

    sheet = openpyxl.load_workbook(path)["My branches"]
    assert [repr(cell.value) for (cell,) in sheet["F4:F9"]] == [repr(words[s]) for s in ANSWER]
    assert (sheet["A4"].value, sheet["A4"].data_type) == ("=1+1", "s")
    with ZipFile(tmp_path / "grid.xlsx") as before, ZipFile(path) as after:
        assert sum(before.read(name) != after.read(name) for name in before.namelist()) == 1


def test_a_switch_state_from_a_formula_is_read_and_replaced(tmp_path):
    book = example_book()
    book["My branches"]["F6"] = "=2-1"
    book.save(saved := io.BytesIO())
    with ZipFile(saved) as fresh, ZipFile(tmp_path / "grid.xlsx", "w") as calculated:
        for name in fresh.namelist():
            xml = fresh.read(name).replace(b"<v></v>", b"<v>1</v>").replace(b"<v />", b"<v>1</v>")
            calculated.writestr(name, xml)
    network = read_network(tmp_path / "grid.xlsx")
    assert network.equals(CLEAN)
    (path,) = write_back(network, ANSWER, tmp_path)
    np.testing.assert_array_equal(read_network(path).closed, ANSWER)


def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path):
    book = example_book()
    book["My branches"]["H5"] = "=2*100"
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(PipelineError, match=r"sheet 'My branches' row 5: max_a is '=2\*100'"):
        read_network(tmp_path / "grid.xlsx")


def test_a_file_that_is_no_workbook(tmp_path):
    (tmp_path / "grid.xlsx").write_text("node,kind")
    with pytest.raises(PipelineError, match="not a readable workbook"):
        read_network(tmp_path / "grid.xlsx")
