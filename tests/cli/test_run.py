import errno
import json
import re
import shlex
import socket
from pathlib import Path

import pytest

from pipeline.cli import auditing, folders
from pipeline.cli.composer import Composer
from pipeline.cli.main import main
from pipeline.readers.cases import find_case

pytestmark = pytest.mark.usefixtures("scratch")


def run(*arguments):
    quiet = ["tracking.enabled=false", "report=false", "hydra.run.dir=my run", "solver=highs"]
    return main(["--config-dir", "own", "case=14", *quiet, *arguments])


def result():
    return json.loads(Path("my run/result.json").read_text())


def test_the_command_solves_and_logs(python, store):
    done = python("-m", "pipeline", "case=33", f"tracking.experiment={store.experiment}")
    assert done.returncode == 0, done.stderr
    assert "202.68 kW before, 139.55 kW after" in done.stdout
    [saved] = [json.loads(path.read_text()) for path in Path().glob("outputs/*/*/result.json")]
    seconds = saved["seconds"]
    assert seconds["total"] >= seconds["read"] + seconds["build"] + seconds["solve"]

    [logged] = store.client.search_runs([store.experiment_id])
    run_id, data = logged.info.run_id, logged.data
    assert logged.info.status == "FINISHED"
    assert data.params["solver.mip_gap"] == "0.0001"
    assert data.metrics["seconds.solve"] == seconds["solve"]
    assert data.metrics["peak_memory_mb"] > 50
    assert data.tags["solver"] == saved["solver"] != "auto"
    assert {"case_hash", "version.linopy"} <= set(data.tags)
    assert store.client.get_metric_history(run_id, "progress.bound_kw")
    files = {file.path for file in store.client.list_artifacts(run_id)}
    assert {"result.json", "report.html", "switching.csv", "network"} <= files


def test_a_server_that_is_down_loses_nothing(python, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        done = python("-m", "pipeline", "case=14", "report=false", "hydra.run.dir=my run")
    assert (done.returncode, result()["status"]) == (0, "optimal")
    assert done.stderr.count("Not logged to MLflow") == 1
    assert "Traceback" not in done.stderr


def test_no_answer_tells_the_broken_limits_and_leaves_no_stale_plan(capsys):
    assert run() == 0
    assert run("limits.v_min=0.99") == 1
    assert (result()["status"], result()["loss_kw"]) == ("infeasible", None)
    assert "against v_min 0.99" in capsys.readouterr().out
    assert not Path("my run/switching.csv").exists()


def test_rows_that_the_model_adds_are_shown(capsys):
    run("radiality=count")
    assert "count + parent rows" in capsys.readouterr().out


def test_unserved_load_is_shown(capsys):
    assert run("case=33", "outage=[1]") == 0
    assert "3715.0 kW at nodes 2, 3" in capsys.readouterr().out


def test_a_failing_later_step_loses_nothing(monkeypatch, capsys):
    def fail(*_):
        raise OSError("disk full")

    monkeypatch.setattr("pipeline.run.write_back", fail)
    assert (run(), result()["status"]) == (0, "optimal")
    assert "not written: disk full" in capsys.readouterr().err
    assert Path("my run/switching.csv").exists()


def test_a_formulation_of_the_users_own():
    assert run("radiality=mine", "radiality.word=bye") == 0
    assert (result()["radiality"], Path("word.txt").read_text()) == ("mine", "bye")


@pytest.mark.parametrize(
    ("typed", "code", "told"),
    [
        ("radiality=broken", 3, "[bold]a bug[/]"),
        ("radiality=absent", 2, "cannot be loaded"),
        ("case=84", 2, "PIPELINE_CASE_PATH"),
        ("case=file", 2, "case.path=PATH"),
        ("case.path=own", 2, "case=file"),
        ("locked=[[red]", 2, "[red"),
    ],
)
def test_a_failure_is_one_line_and_an_exit_code(capsys, typed, code, told):
    assert run(typed) == code
    [line] = capsys.readouterr().err.splitlines()
    assert told in line
    assert Path("my run/error.txt").exists() == (code == 3)


def test_the_case_hash_follows_the_data_and_not_its_place(scratch):
    def case_hash(*arguments):
        run(*arguments)
        return json.loads(Path("my run/run.json").read_text())["network"]["hash"]

    for path in find_case("14").glob("*.csv"):
        (scratch / "own" / path.name).write_bytes(path.read_bytes())
    assert case_hash() == case_hash("case=file", "case.path=own") != case_hash("case=9")


def test_runs_in_one_second_get_folders_of_their_own():
    configs = [Composer().compose([]) for _ in range(3)]
    for composed in configs:
        composed.hydra.run.dir = "outputs/noon"
    names = [folders.claim(composed, "run").name for composed in configs]
    assert names == ["noon", "noon-2", "noon-3"]


def test_the_solver_options_of_the_manual_run():
    manual = (Path(__file__).parents[2] / "docs" / "runs.md").read_text(encoding="utf-8")
    [row] = [line for line in manual.splitlines() if line.startswith("| `solver.options`")]
    examples = re.findall(r"`([^`]*solver.options[^`]*=[^`]*)`", row)
    assert len(examples) == 3
    for example in examples:
        assert run("solver=auto", *shlex.split(example)) == 0, example


@pytest.fixture
def full_disk(monkeypatch):
    """Files whose names hold one of these words get half of their bytes."""
    words, write = [], Path.write_bytes

    def cut_off(path, data):
        if not any(word in path.name for word in words):
            return write(path, data)
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", cut_off)
    return words


@pytest.mark.parametrize(("words", "code"), [([".csv", ".html"], 0), (["."], 3)])
def test_a_full_disk_leaves_no_cut_off_file_and_still_tells_the_answer(
    full_disk, capsys, words, code
):
    full_disk += words
    assert run("report=true") == code
    out, err = capsys.readouterr()
    assert "468.33 kW after" in out and "No space left" in err
    left = {path.name for path in Path("my run").rglob("*.*") if ".hydra" not in path.parts}
    assert left == ({"result.json", "run.json"} if code == 0 else set())


def test_audit(capsys):
    assert auditing.main(["case=9", "radiality=parent", "hydra.run.dir=audit"]) == 0
    assert json.loads(Path("audit/audit.json").read_text())["message"] in capsys.readouterr().out
