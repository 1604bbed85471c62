"""Read runs and sweeps back from MLflow."""

import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

from pipeline.errors import PipelineError
from pipeline.tracking.log import member_tag
from pipeline.tracking.record import RECORD_FILE, Record
from pipeline.tracking.store import Store

if TYPE_CHECKING:
    from mlflow.entities import Run


class Selection(NamedTuple):
    title: str
    runs: list["Run"]
    sweep: "Run | None" = None


def select(store: Store, sweep: str | None, experiment: str | None, query: str | None) -> Selection:
    """The jobs of a sweep, or the runs of an experiment, or those that pass a filter.

    `experiment` is one of MLflow's, or else the NAME of a sweep run with `+experiment=NAME`.
    """
    ids = {found.name: found.experiment_id for found in store.client.search_experiments()}
    scope = [ids[experiment]] if experiment in ids else list(ids.values())
    study = None if experiment in ids else experiment
    parent, clauses = None, ["tags.kind = 'run'", *([_quote_keys(query)] if query else [])]
    if sweep or study or not (experiment or query):
        # Names are matched here, so that they need no quoting in a filter.
        for run in _search(store, scope, "tags.kind = 'sweep'"):
            if run.info.run_id.startswith(sweep or "") and study in (None, run.data.tags["study"]):
                parent = run
                break
        else:
            raise PipelineError(
                f"Found no sweep{f' or experiment {study or sweep!r}' if study or sweep else ''}. "
                f"Run one with -m, or give --experiment one of: {', '.join(ids)}."
            )
        clauses.append(f"tags.`{member_tag(parent.info.run_id)}` = 'true'")
    title = parent.info.run_name if parent else " ".join(filter(None, (experiment, query)))
    return Selection(title, list(_search(store, scope, " and ".join(clauses)))[::-1], parent)


def finished_runs(store: Store) -> dict[tuple[str, str], "Run"]:
    """The latest finished run for each hash of the settings and hash of the case."""
    runs = list(_search(store, [store.experiment_id], "tags.finished = 'true'"))[::-1]
    return {(run.data.tags["settings_hash"], run.data.tags["case_hash"]): run for run in runs}


def record_of(store: Store, run: "Run") -> Record | None:
    """None for a run that is still going, or whose files are gone."""
    from mlflow.exceptions import MlflowException

    with TemporaryDirectory() as scratch:
        try:
            saved = store.client.download_artifacts(run.info.run_id, RECORD_FILE, scratch)
            return Record.load(Path(saved))
        except (MlflowException, OSError, ValueError):
            return None


def _quote_keys(query: str) -> str:
    """MLflow takes the `case` of `tags.case` for a word of SQL, unless it is quoted."""
    text_or_key = r"""'[^']*'|"[^"]*"|`[^`]*`|\b(tags|params|metrics)\.([\w.]+)"""
    return re.sub(text_or_key, lambda hit: f"{hit[1]}.`{hit[2]}`" if hit[1] else hit[0], query)


def _search(store: Store, experiments: list[str], query: str) -> Iterator["Run"]:
    """The newest first."""
    page = store.client.search_runs(experiments, query)
    yield from page
    while page.token:
        page = store.client.search_runs(experiments, query, page_token=page.token)
        yield from page
