"""MATLAB code around a case, .mat files, pandapower's workbooks and pickles, and `case.*` keys."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from test_own_tables import BEST, BRANCH, BUS, LOADS, STATUS, loss, saved

from pipeline import PipelineError, read_network
from pipeline.cli.arguments import parse
from pipeline.cli.composer import Composer, plain_config
from pipeline.cli.main import main
from pipeline.comparison.groups import pool
from pipeline.readers import write_back
from pipeline.tracking.record import Record, settings_hash

GEN = "bus\n1,0,0,99,-99,1,10,1\n"
TABLES = {"bus": BUS, "branch": BRANCH, "gen": GEN}
CASE = "function mpc = ring\nmpc.baseMVA = 10;\n" + "".join(
    f"mpc.{name} = [%{rows}];\n" for name, rows in TABLES.items()
)
PLOTS = """results = runpf(mpc); figure; hold on
for k = 1:size(mpc.branch, 1)
    if mpc.branch(k, 11) == 0, style = 'r--'; else, style = 'k'; end
    plot(results.bus(mpc.branch(k, 1:2), 8)', style, 'Color', '#112233');
end
title('50% load = fine'), grid on
"""


def read_code(folder, code, **given):
    (folder / "ring.m").write_text(code)
    return read_network(folder / "ring.m", **given)


@pytest.mark.parametrize(
    "code",
    [
        "mpc.branch(:, 3:4) = mpc.branch(:, 3:4) * 2; mpc.baseMVA = 20;",
        "mpc.bus(end, 3) = 7; mpc.bus(end:-1:end - 1, 3) = [0.5 2];",
        "mpc.branch(1:end, 11) = 0; mpc.branch([1:2:3 2], end-2) = 1;",
        PLOTS,
        PLOTS + "end\nfunction show(mpc)\nmpc.baseMVA = 1;\nend",
    ],
)
def test_ranges_and_code_after_the_data(tmp_path, code):
    network = read_code(tmp_path, CASE + code)
    assert loss(network) == 125.8215
    assert loss(read_network(write_back(network, BEST, tmp_path)[0])) == 47.7788


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "[mpc, ok] = runpf(mpc);",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "if true mpc.bus(2, 3) = 0; end",
        "k = 1; k = rand(1); mpc.bus(2, 3) = k;",
        "k = 1; while k < 2, k = k + 1; end, mpc.bus(2, 3) = k;",
        "mpc.bus(2, 3) += 1;",
        "mpc.('bus')(2, 3) = 1;",
        "mpc.bus(end + 1, :) = 1;",
        "mpc.bus(1:1e12, 3) = 1;",
        "eval('mpc.bus(2, 3) = 0')",
        "load('other.mat')",
        "if false, return, end",
    ],
)
def test_code_that_may_change_the_case_is_refused(tmp_path, code):
    with pytest.raises(PipelineError, match=f"line {CASE.count(chr(10)) + 1}: cannot work out"):
        read_code(tmp_path, CASE + code)


def test_a_case_without_a_voltage(tmp_path):
    code = CASE + "mpc.bus(:, 10) = 0; mpc.branch(:, 6) = 5;"
    nominal, real = read_code(tmp_path, code), read_code(tmp_path, code, base_kv=10)
    assert loss(nominal) == loss(real) == 125.8215
    assert real.max_a.values == pytest.approx(500 / 3**0.5)
    assert ["amperes and ohms are not real" in str(one.notes) for one in (nominal, real)] == [1, 0]
    with pytest.raises(PipelineError, match="base_kv is 0"):
        read_code(tmp_path, CASE + "mpc.bus(2, 10) = 0;")


def test_held_voltages_transformers_and_names(tmp_path):
    code = CASE.replace(GEN, GEN + "3,0.5,0.1,0.4,-0.3,1.01,10,1\n3,0.25,0,Inf,-0.1,1.01,10,1\n")
    code += "mpc.bus(3:4, 2) = 2; mpc.branch(1, 9) = 1; mpc.bus_name = {'A'; 'B''s  %'; 'C'; 'D'};"
    network = read_code(tmp_path, code)
    assert network.holds_voltage.values.tolist() == [False, False, True, False]
    keys = ["v_set_pu", "gen_kw", "gen_kvar", "gen_min_kvar", "gen_max_kvar"]
    np.testing.assert_allclose(network[keys].sel(node="3").to_array(), [1.01, 750, 0, -400, np.nan])
    assert network.element.values.tolist() == ["transformer", "", "", ""]
    assert network.node_name.values.tolist() == ["A", "B's %", "C", "D"]
    plain = read_code(tmp_path, CASE + "mpc.branch(:, 9) = 1;")
    assert set(plain) == set(read_network(9))


def test_an_island_is_set_aside_and_written_back_as_it_was(tmp_path):
    code = CASE.replace(BUS, BUS + "8,1,1,0,0,0,1,1,0,10,1,1,1\n9,1,0,0,0,0,1,1,0,10,1,1,1\n")
    network = read_code(tmp_path, code.replace(BRANCH, BRANCH + "8,9,1,1,0,0,0,0,0,0,1,0,0\n"))
    assert "nodes 8, 9, with 1000 kW of load" in str(network.notes)
    (path,) = write_back(network, BEST, tmp_path)
    assert "8,9,1,1,0,0,0,0,0,0,1,0,0" in path.read_text()
    assert loss(read_network(path)) == 47.7788


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file(tmp_path, in_struct):
    case = {name: np.loadtxt(rows.splitlines()[1:], delimiter=",") for name, rows in TABLES.items()}
    case |= {"baseMVA": 10, "bus_name": np.array(list("ABCD"), object), "dcline": np.empty((0, 9))}
    savemat(tmp_path / "ring.mat", ({"mpc": case} if in_struct else case) | {"remark": "mine"})
    network = read_network(tmp_path / "ring.mat")
    assert (loss(network), network.node_name.values.tolist()) == (125.8215, list("ABCD"))
    (path,) = write_back(network, BEST, tmp_path)
    assert (loss(read_network(path)), loadmat(path)["remark"].item()) == (47.7788, "mine")


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("ring.mat", {}, "not a readable MAT-file"),
        ("ring.xls", {}, "not a readable workbook"),
        ("ring.p", {}, r"pp\.to_json\(pp\.from_pickle.*ring\.json"),
        ("ring.json", {"base_kv": 10}, "case.base_kv has no effect on ring.json"),
        ("ring.m", {"columns": {"p_kw": "Pd"}}, "case.columns has no effect on ring.m"),
        ("ring.m", {"base_mva": 100}, "case.base_mva=100 contradicts ring.m, which gives 10"),
        ("ring.m", {"base_kv": 11}, "case.base_kv=11 contradicts"),
        ("ring.m", {"source_nodes": "2"}, "contradicts ring.m, whose sources are 1"),
    ],
)
def test_files_and_settings_that_are_refused(tmp_path, name, given, expected):
    (tmp_path / name).write_text(CASE)
    with pytest.raises(PipelineError, match=expected):
        read_network(tmp_path / name, **given)


def test_a_workbook_of_pandapowers(tmp_path):
    pp = pytest.importorskip("pandapower")
    pytest.importorskip("xlsxwriter")
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_ext_grid(net, pp.create_buses(net, 4, 10)[0])
    pp.create_loads(net, [1, 2, 3], [1, 2, 0.5], [0.4, 0.8, 0.2])
    r, x = [0.5, 0.6, 0.4, 0.3], [0.4, 0.4, 0.3, 0.2]
    pp.create_lines_from_parameters(net, range(4), [1, 2, 3, 0], 1, r, x, 0, 1)
    pp.create_switches(net, range(4), range(4), "l", closed=[True, True, True, False])
    pp.to_excel(net, str(tmp_path / "ring.xlsx"))
    network = read_network(tmp_path / "ring.xlsx")
    assert loss(network) == 125.8215
    (path,) = write_back(network, BEST, tmp_path)
    assert pp.from_excel(str(path)).switch.closed.tolist() == BEST


def test_the_settings_on_the_command_line(scratch):
    saved(scratch, {"a": LOADS.replace("PL (kW)", "Wirklast (Süd)"), "b": STATUS})
    typed = "case.path=in case.base_kv=10 case.source=1 'case.columns.p_kw=Wirklast (Süd)'"
    quiet = "tracking.enabled=false report=false solver=highs hydra.run.dir=run"
    assert main(shlex.split(f"{typed} {quiet}")) == 0
    result = json.loads(Path("run/result.json").read_text())
    assert [result["initial_loss_kw"], result["loss_kw"]] == pytest.approx(
        [125.8215, 47.7788], 1e-5
    )
    assert Path("run/network/b.csv").read_text().endswith("0.4,0\n3,4,0.4,0.3,1\n4,1,0.3,0.2,1\n")


def test_a_sweep_over_headings_and_sources():
    composer = Composer()
    grid = parse(["case.columns.p_kw=Winter,007", "case.source=[01,2],[3]"])
    jobs = zip(*grid.values(), strict=True)
    cases = [plain_config(composer.compose(job))["case"] for job in jobs]
    assert [(case["columns"], case["source"]) for case in cases] == [
        ({"p_kw": "Winter"}, ["01", "2"]),
        ({"p_kw": "007"}, ["3"]),
    ]


def test_the_new_keys_at_their_defaults_match_stored_runs():
    stored = Path(__file__).parents[1] / "release" / "stored" / "run-1.json"
    old, new = Record.load(stored), Record.load(stored)
    new.config["case"] = plain_config(Composer().compose([]))["case"] | old.config["case"]
    assert new.config != old.config
    assert settings_hash(new.config) == settings_hash(old.config)
    assert len(pool([old, new])) == 1
