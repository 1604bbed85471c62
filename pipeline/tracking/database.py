"""The file of an SQLite store: created, upgraded, and kept in step with where it lies."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import mlflow
from filelock import FileLock
from mlflow.exceptions import MlflowException

from pipeline.files import drafting

MOVES = (
    "UPDATE runs SET artifact_uri = :here || '/' || :run || '/artifacts' WHERE run_uuid = :run",
    "UPDATE experiments SET artifact_location = :here WHERE experiment_id = :experiment",
    "UPDATE tags SET value = :new || substr(value, length(:old) + 1) "
    "WHERE run_uuid = :run AND key = 'folder' AND instr(value, :old) = 1",
)


def prepare(database: Path, artifacts: Path) -> None:
    """Any number of processes may call this at once."""
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"):
        if not database.exists():
            # Creating the tables takes seconds, and a store left half made cannot be opened.
            with drafting(database) as draft:
                _open(draft)
        elif artifacts.is_dir():  # else it is a store of the user's own making
            try:
                _open(database)
            except MlflowException as error:
                if "out-of-date database schema" not in str(error):
                    raise
                _upgrade(database)
            _follow_move(database, artifacts)


def _open(database: Path) -> None:
    mlflow.MlflowClient(f"sqlite:///{database}").search_experiments()


def _upgrade(database: Path) -> None:
    """A newer MLflow refuses an older one's tables. The file as it was is kept beside it."""
    from mlflow.db import commands

    with drafting(database) as draft:
        shutil.copy(database, draft)
        commands.main(["upgrade", f"sqlite:///{draft}"], standalone_mode=False)
        with drafting(Path(f"{database}.before-{mlflow.__version__}")) as backup:
            shutil.copy(database, backup)


def _follow_move(database: Path, artifacts: Path) -> None:
    """MLflow stores absolute paths, and has no call to change them.

    An old place is known by a run whose files now lie beside the database. All runs of that place
    are pointed here, and so are their experiments and their folders.
    """
    here = artifacts.as_uri()
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        found = connection.execute(
            "SELECT run_uuid, experiment_id, artifact_uri FROM runs "
            "WHERE artifact_uri LIKE 'file:%/mlartifacts/' || run_uuid || '/artifacts' "
            "AND instr(artifact_uri, ?) != 1",
            [f"{here}/"],
        )
        runs = [
            {"run": run, "experiment": experiment, "here": here, "new": str(artifacts.parent)}
            | {"old": str(Path(url2pathname(urlparse(uri).path)).parents[2])}
            for run, experiment, uri in found
        ]
        left = {run["old"] for run in runs if (artifacts / run["run"]).is_dir()}
        for update in MOVES:
            connection.executemany(update, [run for run in runs if run["old"] in left])
