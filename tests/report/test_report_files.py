"""The CSV files and the page, for each kind of result; the page also in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from unbalanced import EXAMPLE

from pipeline import read_network, reconfigure
from pipeline.network.dataset import make_network
from pipeline.report.page import write_page
from pipeline.report.tables import write_tables
from pipeline.settings import Limits, LoadModel
from pipeline.study.result import describe, with_history

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
MARKUP = '</script><img src=x onerror="document.title=1">&{{7*7}}'


@cache
def solved():
    return reconfigure(read_network(33), solver={"name": "highs", "threads": 1})


def variant(network, closed, v_min=0.9, **attrs):
    """The solved run's record around another network or answer."""
    shown = network.closed.values if closed is None else closed
    result = describe(network, LoadModel(), Limits(v_min), shown, closed is not None)
    result.attrs = solved().attrs | result.attrs | attrs
    return with_history(result, [] if closed is None else [(0.5, 140.0, None, None)])


def renamed(names, **attrs):
    """Case 33 with new ids for its first nodes and for the branches from 7 on."""
    network = read_network(33)
    node = {str(old): new for old, new in enumerate(names, 1)}
    branch = {str(old): new for old, new in enumerate(names, 7)}
    for key, new in (("node", node), ("from_node", node), ("to_node", node), ("branch", branch)):
        network[key] = (network[key].dims, [new.get(old, old) for old in network[key].values])
    return variant(network, solved().closed.values, **attrs)


def with_scenarios():
    scale = (("scenario", "node"), np.outer([0.5, 1.0], np.ones(33)))
    network = read_network(33).assign(hours=("scenario", [20.0, 4.0]), load_scale=scale)
    network = network.assign_coords(scenario=["night", "peak"])
    return variant(network.assign(max_a=network.r_ohm * 0 + 209), solved().closed.values)


def with_time_series():
    scale = (("scenario", "node"), np.outer(np.linspace(0.4, 1, 120), np.ones(33)))
    network = read_network(33).assign(hours=("scenario", np.ones(120)), load_scale=scale)
    time = pd.date_range("2025-01-01", periods=120, freq="h")
    return variant(network.assign_coords(time=("scenario", time)), solved().closed.values)


def with_outage():
    network = read_network(33)
    network["closed"] = network.closed & (network.branch != "28")
    closed = (network.closed | (network.branch == "37")) & ~network.branch.isin(["17", "32"])
    return variant(network, closed.values, outage=["28"])


def twin_cables():
    """Parallel branches, two voltage levels, and coordinates that are of no use."""
    ids = np.arange(3)
    nodes = {"node": ids, "is_source": ids == 0, "base_kv": [110, 20, 20], "p_kw": 500}
    lines = {"branch": np.arange(7), "from_node": [0] + [1] * 6, "to_node": [1] + [2] * 6}
    network = make_network(
        "twin",
        nodes | {"x": [0, 0, np.nan], "y": [0, 0, np.nan]},
        lines | {"r_ohm": 1, "closed": np.arange(7) < 2},
    )
    return variant(network, np.isin(np.arange(7), [0, 6]))


def collapsed():
    network = read_network(33)
    return variant(network.assign(p_kw=network.p_kw * 20), None, status="no_solution")


KINDS = {
    "solved": solved,
    "scenarios": with_scenarios,
    "series": with_time_series,
    "outage": with_outage,
    "meshed": lambda: variant(
        read_network(33).assign(closed=solved().closed | True), solved().closed.values
    ),
    "unchanged": lambda: variant(read_network(33), solved().initially_closed.values, bound_kw=None),
    "infeasible": lambda: variant(read_network(33), None, v_min=0.97, status="infeasible"),
    "parallel": twin_cables,
    "three_phase": lambda: reconfigure(read_network(EXAMPLE)),
    "collapsed": collapsed,
    "approximate": lambda: solved().assign_attrs(bound_is_ac=False),
    "markup": lambda: renamed([MARKUP], case=MARKUP, notes=[MARKUP]),
}


def page_of(result, folder):
    return write_page(result, write_tables(result, folder), folder).read_text(encoding="utf-8")


def table(folder, name):
    return pd.read_csv(folder / name, dtype={"node": str, "branch": str, "from_node": str})


def test_the_tables_agree_with_the_result(tmp_path):
    result = solved()
    plan = write_tables(result, tmp_path)
    nodes, branches = table(tmp_path, "node_results.csv"), table(tmp_path, "branch_results.csv")
    assert nodes.voltage_pu.min() == pytest.approx(result.min_voltage_pu)
    assert branches.branch_loss_kw.sum() == pytest.approx(result.loss_kw)
    assert branches.initial_branch_loss_kw.sum() == pytest.approx(result.initial_loss_kw)
    assert branches.branch[branches.closed == 0].tolist() == result.open_branches
    assert table(tmp_path, "switching.csv").branch.tolist() == plan.branch.tolist()


def test_scenarios_have_a_row_each(tmp_path):
    write_tables(with_scenarios(), tmp_path)
    lowest = table(tmp_path, "node_results.csv").groupby("scenario").voltage_pu.min()
    assert lowest["night"] > lowest["peak"] == pytest.approx(solved().min_voltage_pu)


def test_without_an_answer_there_is_no_plan_and_the_answers_columns_are_empty(tmp_path):
    write_tables(solved(), tmp_path)
    assert write_tables(KINDS["infeasible"](), tmp_path) is None
    nodes = table(tmp_path, "node_results.csv")
    assert nodes.voltage_pu.isna().all() and nodes.initial_voltage_pu.notna().all()
    assert not (tmp_path / "switching.csv").exists()


def test_only_ids_that_a_spreadsheet_would_run_are_quoted(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1"]
    ordinary = ["007", "-5", "a=b", 'Süd, "alt"']
    write_tables(renamed(formulas + ordinary), tmp_path)
    expected = [f"'{name}" for name in formulas] + ordinary
    branches = table(tmp_path, "branch_results.csv")
    assert table(tmp_path, "node_results.csv").node[:9].tolist() == expected
    assert branches.from_node[:9].tolist() == branches.branch[6:15].tolist() == expected
    assert "'=1+1" in table(tmp_path, "switching.csv").branch.tolist()


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("solved", ["Proved optimal", "139.55", "202.68", "loses less than", "no ratings"]),
        ("scenarios", ["2 scenarios", "MWh", "0.9378", "% of rating"]),
        ("outage", ["Out of service: 28.", "without supply: 18, 33.", "serves as much"]),
        ("approximate", ["not on the AC loss"]),
        ("unchanged", ["nothing to switch", "before it proved a bound"]),
        ("infeasible", ["Infeasible", "at node 18: 0.9131 pu, limit 0.9700 pu"]),
        ("collapsed", ["One may still exist", "No state has a power flow"]),
    ],
)
def test_the_page_says_what_was_found_and_how_far_it_is_proved(kind, phrases, tmp_path):
    page = page_of(KINDS[kind](), tmp_path)
    assert [phrase for phrase in phrases if phrase not in page] == []
    assert not re.search(r"https?:|\bnan\b|\bNaN\b|\bNone\b", page)


def test_users_text_is_escaped(tmp_path):
    page = page_of(KINDS["markup"](), tmp_path)
    assert "<img" not in page and page.count("</script>") == 2
    assert MARKUP in html.unescape(page)


@pytest.mark.skipif(BROWSER is None, reason="no chromium on PATH")
def test_every_kind_of_page_draws_and_responds_in_a_browser(tmp_path):
    probe = Path(__file__).with_name("probe.js").read_text()
    results = {kind: make() for kind, make in KINDS.items()}
    for kind, result in results.items():
        page = page_of(result, tmp_path).replace("<head>", f"<head><script>{probe}</script>")
        (tmp_path / f"{kind}.html").write_text(page, encoding="utf-8")
    # One page frames them all and collects their findings, so that the browser starts once.
    frames = [f'<iframe name="{kind}" src="{kind}.html" width="1200"></iframe>' for kind in KINDS]
    collect = "onmessage = (event) => document.querySelector('pre').append(event.data + '\\n')"
    (tmp_path / "all.html").write_text(f"<pre></pre><script>{collect}</script>{''.join(frames)}")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += ["--virtual-time-budget=5000", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if os.name == "posix" and os.geteuid() == 0 else []
    command = [BROWSER, *flags, (tmp_path / "all.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    lines = html.unescape(re.search("<pre>(.*)</pre>", dom, re.S)[1]).splitlines()
    found = {findings["kind"]: findings for findings in map(json.loads, lines)}

    assert found.keys() == results.keys()
    for kind, result in results.items():
        seen = found[kind]
        assert seen["errors"] == [] and seen["requests"] == 0 and not seen["hasNaN"], kind
        assert seen["maps"] == 1 + ("closed" in result)
        assert seen["curves"] == 4 * (kind == "series")
        assert seen["marks"] == (result.switchings or 0)
        assert seen["nodeTip"].startswith(f"Source {result.node.values[0]}")
        assert seen["branchTip"].startswith(f"Branch {result.branch.values[6]}")
        assert seen["zoom"] > 1.2
    assert "Stateclosedopen" in found["solved"]["branchTip"]
