"""Write runs and sweeps to MLflow."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.files import remove
from pipeline.tracking.record import Record, flatten, settings_hash
from pipeline.tracking.store import Store

RUN_FILES = ("result.json", "run.json", "error.txt", "report.html", "*.csv", "network*", ".hydra")
RESULT_TAGS = ("case", "radiality", "model", "load_model", "solver")
CLOCK_SLACK = 5  # seconds by which a file of this run may seem older than the run
LONGEST_VALUE = 6000  # that MLflow takes for a param


def start_run(store: Store, record: Record, parent: str | None = None) -> str:
    tags = {
        "kind": "run",
        "folder": record.folder,
        "host": record.host,
        "settings_hash": settings_hash(record.config),
        **flatten(record.versions, "version."),
    }
    if parent:
        tags |= {"mlflow.parentRunId": parent, member_tag(parent): "true"}
    run = store.client.create_run(store.experiment_id, int(record.started * 1e3), tags, record.name)
    return run.info.run_id


def finish_run(store: Store, run_id: str, record: Record) -> None:
    client = store.client
    from mlflow.entities import Metric, Param, RunTag

    config = {key: value for key, value in record.config.items() if key != "jobs"}
    client.log_batch(
        run_id,
        metrics=[Metric(*metric) for metric in _metrics(record)],
        params=[Param(_key(key), _text(value)) for key, value in flatten(config).items()],
        tags=[RunTag(key, _text(value)) for key, value in _tags(record).items()],
    )
    try:
        log_files(store, run_id, _files(record))
    finally:
        stopped = record.failure in ("interrupted", "killed")
        settled = record.has_answer or record.status == "infeasible"
        client.set_terminated(run_id, "FINISHED" if settled else "KILLED" if stopped else "FAILED")


def log_files(store: Store, run_id: str, paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            store.client.log_artifact(run_id, str(path))
        except OSError:
            if store.artifacts:  # a full disk leaves a cut-off copy
                remove(store.artifacts / run_id / "artifacts" / path.name)
            raise


def start_sweep(store: Store, name: str, study: str | None, folder: Path) -> str:
    tags = {"kind": "sweep", "study": study or "", "folder": str(folder)}
    return store.client.create_run(store.experiment_id, tags=tags, run_name=name).info.run_id


def finish_sweep(store: Store, parent: str, status: str) -> None:
    """End the parent run, and any child whose process did not live to do so."""
    query = f"tags.`{member_tag(parent)}` = 'true' and attributes.status = 'RUNNING'"
    for run in store.client.search_runs([store.experiment_id], query):
        store.client.set_tag(run.info.run_id, "status", "killed")
        store.client.set_terminated(run.info.run_id, "KILLED")
    store.client.set_terminated(parent, status)


def adopt(store: Store, parent: str, run_id: str) -> None:
    """Count an earlier run as a job of this sweep too."""
    store.client.set_tag(run_id, member_tag(parent), "true")


def member_tag(parent: str) -> str:
    return f"sweep.{parent}"


def _metrics(record: Record) -> Iterator[tuple[str, float, int, int]]:
    """Key, value, timestamp and step. The steps of `progress.*` are milliseconds of the solve."""
    started = int(record.started * 1e3)
    for key, value in flatten(record.result).items():
        if isinstance(value, int | float) and not key.startswith(("limits.", "load_shares.")):
            yield key, float(value), started, 0
    for seconds, objective, bound in record.history:
        step = round(seconds * 1e3)
        for key, value in (("progress.objective_kw", objective), ("progress.bound_kw", bound)):
            if value is not None:
                yield key, value, started + step, step


def _tags(record: Record) -> dict[str, Any]:
    result = record.result
    tags = {key: result.get(key) for key in (*RESULT_TAGS, "open_branches")} | {
        "status": record.status,
        "finished": record.is_finished,
        "case_hash": record.network.get("hash"),
        "added_radiality_rows": ", ".join(result.get("added_radiality_rows", [])) or None,
        "error": record.error,
    }
    return {key: value for key, value in tags.items() if value is not None}


def _files(record: Record) -> Iterator[Path]:
    """Only this run's own, as the user may have chosen a folder that holds others."""
    for pattern in RUN_FILES:
        for path in Path(record.folder).glob(pattern):
            with suppress(OSError):
                newest = max(item.stat().st_mtime for item in (path, *path.glob("*")))
                if newest > record.started - CLOCK_SLACK:
                    yield path


def _key(key: str) -> str:
    return re.sub(r"[^\w./ -]", "_", key)


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text[:LONGEST_VALUE]
