"""One run: read, solve, record."""

import time
from collections.abc import Callable
from pathlib import Path

from pipeline.files import plain, write_json
from pipeline.readers import write_back
from pipeline.report.tables import write_tables
from pipeline.solve.interrupts import Stop
from pipeline.solve.standing import Progress
from pipeline.study.api import reconfigure
from pipeline.study.inputs import formulation_of, network_of
from pipeline.tracking import facts
from pipeline.tracking.record import Record

PASSED_ON = [
    "load_model",
    "solver",
    "limits",
    "substations",
    "reduce",
    "enumerate_states",
    "max_switchings",
    "switching_cost",
    "locked",
    "outage",
    "scenarios",
    "scenario_minutes",
    "scenario_unit",
]


def run(record: Record, on_progress: Callable[[Progress], object], stop: Stop) -> None:
    """Solve `record.config`, write the files into `record.folder`, and fill in the record."""
    config, folder = record.config, Path(record.folder)
    started = time.perf_counter()
    network = network_of(config)
    read_seconds = time.perf_counter() - started
    record.network = facts.of_network(network, config["scenarios"])

    result = reconfigure(
        network,
        radiality=formulation_of(config),
        model=config["model"]["name"],
        on_progress=on_progress,
        stop=stop,
        **{key: config[key] for key in PASSED_ON},
    )
    result.attrs["radiality"] = config["radiality"]["name"]
    result.attrs["seconds"] |= {"read": read_seconds, "total": time.perf_counter() - started}
    result.attrs["peak_memory_mb"] = facts.peak_memory_mb()
    record.result = plain(result.attrs)  # first, so that a full disk still leaves the summary
    write_json(record.result, folder / "result.json")
    record.history, record.open_lines = facts.history(result), facts.open_lines(result)
    record.save()

    plan = None
    if "closed" in result:
        with record.attempt("The switched network was not written"):
            write_back(network, result.closed.values, folder, result.outage)
    with record.attempt("The tables were not written"):
        plan = write_tables(result, folder)
    if plan is not None:
        record.flagged_steps = plain(plan[plan.violations != ""].to_dict("records"))
    if config["report"]:
        with record.attempt("report.html was not written"):
            from pipeline.report.page import write_page

            write_page(result, plan, folder)
