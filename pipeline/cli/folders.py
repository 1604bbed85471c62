"""The folder of a run or a sweep."""

from contextlib import suppress
from itertools import count
from pathlib import Path

from omegaconf import DictConfig

from pipeline.cli.arguments import literal, quote
from pipeline.errors import PipelineError

# An earlier run's copy of one of these would pass for this run's.
STALE = (
    "result.json",
    "run.json",
    "error.txt",
    "report.html",
    "switching.csv",
    "node_results.csv",
    "branch_results.csv",
    "scenario_results.csv",
)


def claim(composed: DictConfig, kind: str) -> Path:
    """Create `hydra.<kind>.dir`. Unless the user chose it, no other run has it or will get it."""
    key, overrides = f"hydra.{kind}.dir", composed.hydra.overrides.hydra
    chosen = any(override.lstrip("+").startswith(f"{key}=") for override in overrides)
    folder = wanted = Path(composed.hydra[kind].dir).expanduser().absolute()
    try:
        for number in count(2):
            try:
                folder.mkdir(parents=True, exist_ok=chosen)
                break
            except FileExistsError:
                if chosen or not folder.exists():
                    raise
                folder = wanted.with_name(f"{wanted.name}-{number}")
    except OSError as error:
        raise PipelineError(
            f"Cannot create the folder {folder}: {error.strerror}. Choose another with {key}=PATH."
        ) from None
    composed.hydra[kind].dir = literal(str(folder))
    overrides.append(f"{key}={quote(literal(str(folder)))}")
    return folder


def clear(folder: Path) -> None:
    for name in STALE:
        with suppress(OSError):
            (folder / name).unlink()


def short(path: str | Path) -> str:
    """The path from the current folder, where it lies inside it."""
    path = Path(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
