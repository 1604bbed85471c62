"""The record of one run, whether it gave an answer or not. It is saved as run.json."""

import hashlib
import json
import platform
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pipeline.errors import PipelineError
from pipeline.files import write_json, write_whole

Config = dict[str, Any]

RECORD_FILE = "run.json"
# Keys that have no bearing on the answer or on its timing.
HOUSEKEEPING = ("report", "tracking", "resume", "jobs")
# Keys that the first release lacks. At these values they are left out, so that its runs match.
LATER_DEFAULTS: dict[str, Any] = {
    "case.base_kv": None,
    "case.base_mva": None,
    "case.source": [],
    "case.switchable": None,
    "substations": "keep",
    "limits.widen": False,
    "enumerate_states": True,
    "scenario_minutes": None,
    "scenario_unit": None,
    "solver.branching": "auto",
}
LIBRARIES = [
    "reconfiguration-pipeline",
    "linopy",
    "highspy",
    "gurobipy",
    "pyscipopt",
    "numpy",
    "scipy",
    "xarray",
    "networkx",
    "hydra-core",
    "mlflow",
    "dss-python",
]


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


@dataclass
class Record:
    config: Config
    folder: str
    name: str
    sweep: str | None = None
    started: float = field(default_factory=time.time)
    host: str = field(default_factory=platform.node)
    versions: dict[str, str] = field(default_factory=versions)
    network: dict[str, Any] = field(default_factory=dict)
    result: dict[str, Any] = field(default_factory=dict)
    history: list[list[Any]] = field(default_factory=list)  # seconds, objective, bound
    open_lines: list[str] = field(default_factory=list)
    flagged_steps: list[dict[str, Any]] = field(default_factory=list)  # of the switching plan
    failure: str | None = None  # refused, crashed, interrupted or killed
    error: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def status(self) -> str:
        return self.result.get("status") or self.failure or "running"

    @property
    def has_answer(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def is_finished(self) -> bool:
        """Whether the run came to its own end, so that a second one would add nothing."""
        cut_short = (self.failure, *map(self.result.get, ("interrupted", "solver_failure")))
        return bool(self.result) and not any(cut_short)

    @property
    def seconds(self) -> float:
        """The time that comparisons use."""
        return self.result["seconds"]["build"] + self.result["seconds"]["solve"]

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Record a failure of the run."""
        try:
            yield
        except PipelineError as error:
            self.failure, self.error = "refused", str(error)
        except KeyboardInterrupt:
            self.failure, self.error = "interrupted", "Interrupted."
        except Exception as error:
            self.failure, self.error = "crashed", f"{type(error).__name__}: {one_line(error)}"
            with suppress(OSError):
                trace = Path(self.folder, "error.txt")
                write_whole(traceback.format_exc(), trace)
                self.error += f" (the traceback is in {trace})"

    @contextmanager
    def attempt(self, otherwise: str) -> Iterator[None]:
        """A step that may fail at no cost to the answer."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if (warning := f"{otherwise}: {one_line(error)}") not in self.warnings:
                self.warnings.append(warning)

    def save(self) -> None:
        with self.attempt(f"{RECORD_FILE} was not written"):
            write_json(asdict(self), Path(self.folder, RECORD_FILE))

    @classmethod
    def load(cls, path: Path) -> "Record":
        saved = json.loads(path.read_text(encoding="utf-8"))
        return cls(**{key.name: saved[key.name] for key in fields(cls) if key.name in saved})


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        is_group = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if is_group else {f"{prefix}{key}": value}
    return flat


def settings_of(config: Config) -> dict[str, Any]:
    return flatten({key: value for key, value in config.items() if key not in HOUSEKEEPING})


def settings_hash(config: Config) -> str:
    settings = [item for item in settings_of(config).items() if item not in LATER_DEFAULTS.items()]
    text = json.dumps(dict(settings), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
