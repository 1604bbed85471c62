"""Open the MLflow store. Any number of processes may do so at once."""

import logging
import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import PipelineError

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
    # Keeps no connection open: Windows cannot rename a file that is.
    "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",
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

    @property
    def artifacts(self) -> Path | None:
        """Where an SQLite store keeps the files of its runs."""
        return self.database and self.database.resolve().with_name("mlartifacts")


@cache
def _client(store: Store) -> "MlflowClient":
    for key, value in ENVIRONMENT.items():
        os.environ.setdefault(key, value)
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    from mlflow import MlflowClient

    if store.database and store.artifacts:
        from pipeline.tracking.database import prepare

        prepare(store.database, store.artifacts)
    return MlflowClient(store.uri)


@cache
def _experiment_id(store: Store) -> str:
    from_store = store.client.get_experiment_by_name
    if not (found := from_store(store.experiment)):
        try:
            files = store.artifacts.as_uri() if store.artifacts else None
            return store.client.create_experiment(store.experiment, files)
        except Exception:
            if not (found := from_store(store.experiment)):  # else another process was first
                raise
    if found.lifecycle_stage == "deleted":
        raise PipelineError(
            f"The MLflow experiment {store.experiment!r} was deleted. Choose another with "
            "tracking.experiment=NAME, or bring it back: with MLFLOW_TRACKING_URI set to the "
            f"store, run mlflow experiments restore --experiment-id {found.experiment_id}"
        )
    return found.experiment_id
