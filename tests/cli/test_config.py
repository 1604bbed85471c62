from pathlib import Path

import pytest

import pipeline
from pipeline.cli.arguments import parse
from pipeline.cli.composer import CONF, Composer, plain_config
from pipeline.cli.main import main
from pipeline.cli.sweep.grid import list_jobs
from pipeline.cli.sweep.launchers import share_of
from pipeline.errors import PipelineError
from pipeline.readers.cases import PUBLISHED, SHIPPED
from pipeline.study import options
from pipeline.study.inputs import formulation_of

pytestmark = pytest.mark.usefixtures("scratch")


def composed_of(*arguments):
    return Composer().compose(settings[0] for settings in parse(arguments).values())


def config_of(*arguments):
    return plain_config(composed_of(*arguments))


def jobs_of(*arguments):
    return list_jobs(Composer(), composed_of(*arguments), parse(arguments))


@pytest.fixture
def every_case(scratch, monkeypatch):
    for name in PUBLISHED:
        (scratch / name).mkdir()
    monkeypatch.setenv("PIPELINE_CASE_PATH", str(scratch))


@pytest.mark.parametrize(
    ("group", "names"),
    [
        ("case", [*SHIPPED, *PUBLISHED, "file"]),
        ("radiality", options.RADIALITIES),
        ("model", options.MODELS),
        ("load_model", options.LOAD_MODELS),
        ("solver", options.SOLVERS),
    ],
)
def test_every_option_composes_to_settings_that_the_api_takes(group, names):
    assert set(Composer().options(group)) == set(names)
    for name in names:
        config = config_of(f"{group}={name}")
        assert config[group]["name"] == name
        assert formulation_of(config) is options.radiality_of(config["radiality"]["name"])
        assert options.solver_of(config["solver"]).time_limit == 300
        loads = config["load_model"]
        assert options.load_model_of(loads) == options.load_model_of(loads["name"])


def test_the_rest_of_a_zi_load_is_constant_current():
    loads = options.load_model_of(config_of("load_model=zi", "load_model.z_p=-1")["load_model"])
    assert (loads.z_p, loads.i_p, loads.z_q, loads.i_q) == (-1, 2, 0.5, 0.5)


@pytest.mark.parametrize(
    ("typed", "ids"),
    [
        ("[28]", ["28"]),
        ("28", ["28"]),
        ("[]", []),
        ("null", []),
        ("[a[1],line:2]", ["a[1]", "line:2"]),
        ("[007,Süd 3]", ["007", "Süd 3"]),
        (
            "[1e3, 'a,b', \"it's\", 1.50, null, ${x}]",
            ["1e3", "a,b", "it's", "1.50", "null", "${x}"],
        ),
    ],
)
def test_ids_stay_as_typed(typed, ids):
    assert config_of(f"locked={typed}")["locked"] == ids


@pytest.mark.parametrize("name", ["my feeder", "a,b (1)", "it's=[ü]", "${HOME}", "007"])
def test_odd_paths_stay_as_typed(scratch, name):
    (scratch / name).mkdir()
    assert config_of(f"case.path={name}")["case"].items() >= {("name", "file"), ("path", name)}


@pytest.mark.parametrize(
    "typed",
    [
        "solver.options.limits/gap=0.1",
        "+solver.options.limits/gap=0.1",
        "++solver.options.limits/gap=0.1",
        "solver.options={limits/gap:0.1}",
        '+solver.options={"limits/gap": 0.1}',
    ],
)
def test_solver_options(typed):
    assert config_of(typed, "solver=scip")["solver"]["options"] == {"limits/gap": 0.1}


@pytest.mark.parametrize(
    ("typed", "told"),
    [
        ("case=34", "9, 14, 33, 69"),
        ("radiality=dul", "count, dual, flow"),
        ("+experiment=papr", "paper"),
        ("hydra/launcher=jblib", "joblib"),
        ("hydra.launcher=joblib", "Write hydra/launcher=joblib"),
        ("solver.timelimit=3", "solver.time_limit"),
        ("outages=[3]", "outage, scenarios"),
        ("solver.seed=x", "Integer"),
        ("load_model.z_p=1", "load_model=zi"),
        ("case=14,33", "-m"),
        ("33", "key=value"),
        ("solver.seed=(", "Cannot read"),
    ],
)
def test_a_mistake_is_told_with_its_remedy(scratch, typed, told):
    with pytest.raises(PipelineError, match=told):
        main([typed])
    assert not (scratch / "outputs").exists()


def test_help_names_every_key_and_a_users_own_options(capsys):
    assert main(["--help", "--config-dir", "own"]) == 0
    shown = capsys.readouterr().out
    assert [key for key in [*config_of(), "mine", "10476"] if key not in shown] == []


def test_help_loads_no_heavy_library(python):
    imports = python("-X", "importtime", "-m", "pipeline", "--help").stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "hydra" in loaded
    assert not loaded & {"mlflow", "linopy", "pandas", "matplotlib"}


@pytest.mark.usefixtures("every_case")
def test_every_experiment_lists_jobs_that_compose():
    sizes = {"paper": 36, "radiality": 75, "benchmark": 12, "budget": 9, "outages": 32}
    sizes |= {"printed": 18}
    assert set(sizes) == {path.stem for path in (CONF / "experiment").iterdir()}
    for name, size in sizes.items():
        jobs = list(jobs_of(f"+experiment={name}").values())
        assert len(jobs) == size
        one_for_each_case = {job.get("case"): job for job in jobs}
        for job in one_for_each_case.values():
            assert Composer().compose(job.values()).report is False


@pytest.mark.usefixtures("every_case")
def test_the_command_line_narrows_an_experiment():
    assert len(jobs_of("+experiment=paper", "case=14,33", "solver.seed=0")) == 4
    assert list(jobs_of("+experiment=benchmark", "case=14,33,880")) == [
        "case=14 model=distflow solver=highs solver.time_limit=120",
        "case=33 model=distflow solver=highs solver.time_limit=120",
        "case=33 model=miqcp solver=scip solver.time_limit=120",
        "case=880 model=distflow solver=highs solver.time_limit=60",
    ]
    assert len(jobs_of("+experiment=benchmark", "model=distflow", "solver.time_limit=60")) == 10


@pytest.mark.usefixtures("every_case")
def test_an_experiment_skips_its_files_until_they_are_there(capsys):
    assert len(jobs_of("+experiment=benchmark", "case=33", "model=distflow")) == 1
    assert capsys.readouterr().err.count("there is no outputs/benchmark/year.csv") == 1
    Path("outputs/benchmark").mkdir(parents=True)
    Path("outputs/benchmark/year.csv").touch()
    assert len(jobs_of("+experiment=benchmark", "case=33", "model=distflow")) == 2


def test_an_experiment_skips_a_case_without_data(capsys):
    jobs = jobs_of("+experiment=paper", "case=33,84", "solver.seed=0")
    assert list(jobs) == ["radiality=parent", "radiality=dual"]
    assert capsys.readouterr().err.count("Case 84 is not shipped") == 1


def test_a_glob_over_cases_takes_those_that_have_data():
    assert list(jobs_of("case=glob(*)")) == [f"case={name}" for name in SHIPPED]
    assert list(jobs_of("radiality=glob(*flow)")) == ["radiality=flow", "radiality=multiflow"]


def test_hydras_private_modules_are_not_imported():
    sources = Path(pipeline.__file__).parent.rglob("*.py")
    assert [path for path in sources if "hydra._internal" in path.read_text("utf-8")] == []


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        ("--cfg job --package solver", "mip_gap: 0.0001"),
        ("--info defaults", "radiality/dual"),
        ("--hydra-help", "--config-name"),
    ],
)
def test_hydras_flags_that_print(capsys, flags, shown):
    assert main(["case=119", *flags.split()]) == 0
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize("typed", ["1,2", "[1],[2]", "range(1,3)"])
def test_a_sweep_over_outages(typed):
    assert list(jobs_of(f"outage={typed}")) == ["outage=[1]", "outage=[2]"]


@pytest.mark.parametrize(("workers", "jobs", "threads"), [(2, 9, 4), (8, 2, 4), (16, 99, 1)])
def test_parallel_jobs_share_the_cores(monkeypatch, workers, jobs, threads):
    monkeypatch.setattr("pipeline.cli.sweep.launchers.cpu_count", lambda: 8)
    composed = composed_of("hydra/launcher=joblib", f"hydra.launcher.n_jobs={workers}")
    assert share_of(composed.hydra.launcher, jobs).threads == threads
