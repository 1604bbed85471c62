"""Open the MLflow store. Any number of processes may do so at once."""

import logging
import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient

DEFAULT_URI = "sqlite:///outputs/mlflow.db"
DEFAULT_EXPERIMENT = "reconfiguration"
# The user's own values win. By its defaults, MLflow would wait minutes for a server that is down.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "5",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}


@dataclass(frozen=True)
class Store:
    experiment: str = DEFAULT_EXPERIMENT
    uri: str = field(default_factory=lambda: os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT_URI)

    @property
    def database(self) -> Path | None:
        """The file of an SQLite store."""
        path = self.uri.removeprefix("sqlite:///")
        return None if path == self.uri else Path(path.partition("?")[0])

    @property
    def client(self) -> "MlflowClient":
        return _client(self)

    @property
    def experiment_id(self) -> str:
        return _experiment_id(self)

    def lock(self) -> AbstractContextManager[Any]:
        from filelock import FileLock

        if self.database is None:
            return nullcontext()
        self.database.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(f"{self.database}.lock")


@cache
def _client(store: Store) -> "MlflowClient":
    for key, value in ENVIRONMENT.items():
        os.environ.setdefault(key, value)
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    from mlflow import MlflowClient

    if store.database and not store.database.exists():
        with store.lock():
            if not store.database.exists():
                # Creating the tables takes seconds, and a store left half made cannot be opened.
                draft = Path(f"{store.database}.{os.getpid()}.part")
                MlflowClient(f"sqlite:///{draft}").search_experiments()
                draft.replace(store.database)
    return MlflowClient(store.uri)


@cache
def _experiment_id(store: Store) -> str:
    from_store = store.client.get_experiment_by_name
    if found := from_store(store.experiment):
        return found.experiment_id
    files = (store.database.resolve().parent / "mlartifacts").as_uri() if store.database else None
    try:
        return store.client.create_experiment(store.experiment, files)
    except Exception:
        if found := from_store(store.experiment):  # another process was first
            return found.experiment_id
        raise
