"""The jobs of a sweep: the product of the command line's values, or an experiment's grids."""

import shlex
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from omegaconf import DictConfig

from pipeline.cli.arguments import EVERY_OUTAGE, GROUPS, Grid, Setting, ids_setting, parse
from pipeline.cli.composer import Composer, plain_config
from pipeline.cli.terminal import warn
from pipeline.errors import PipelineError

Job = dict[str, Setting]


def list_jobs(composer: Composer, composed: DictConfig, given: Grid) -> dict[str, Job]:
    """Each job under its name, which is the settings that not all jobs share."""
    for key, settings in given.items():
        if len(settings) > 1 and (key == "experiment" or _is_hydras(key)):
            raise PipelineError(f"A sweep cannot vary {key}. Give it one value.")
    params = composed.hydra.sweeper.get("params") or {}
    base = parse(f"{key}={value}" for key, value in params.items())
    grids = [base | parse(shlex.split(line)) for line in composed.jobs] or [base]
    grids = narrow(grids, given)
    if composed.jobs or any(case.is_globbed for case in given.get("case", [])):
        grids = _without_missing_cases(grids)
    if composed.jobs:
        grids = [_without_missing_files(grid, given) for grid in grids]
    jobs = [
        job
        for grid in grids
        for settings in product(*grid.values())
        for job in _with_each_outage(composer, dict(zip(grid, settings, strict=True)))
    ]
    if not jobs:
        raise PipelineError("No job is left to run.")
    shared = set.intersection(*(set(job.values()) for job in jobs)) if jobs[1:] else set()
    shared |= {settings[0] for key, settings in given.items() if _is_hydras(key)}
    return {
        " ".join(one.label for one in job.values() if one not in shared) or "defaults": job
        for job in jobs
    }


def narrow(grids: list[Grid], given: Grid) -> list[Grid]:
    """Put the command line's values in place of an experiment's.

    An option of a group picks the grids that name it. One that no grid names goes to all, except
    for a case, which goes to the first: the others are there for cases of their own.
    """

    def takes(grid: Grid, key: str, setting: Setting) -> bool:
        if key not in GROUPS or key not in grid or _names(grid[key], setting):
            return True
        is_named = any(_names(other.get(key, []), setting) for other in grids)
        return not is_named and (key != "case" or grid is grids[0])

    return [
        grid | {key: [one for one in given[key] if takes(grid, key, one)] for key in given}
        for grid in grids
    ]


def _names(settings: list[Setting], setting: Setting) -> bool:
    return any(one.label == setting.label for one in settings)


def _is_hydras(key: str) -> bool:
    return key.startswith(("hydra.", "hydra/"))


def _without_missing_cases(grids: list[Grid]) -> list[Grid]:
    from pipeline.readers.cases import PUBLISHED, find_case

    missing = []
    for case in dict.fromkeys(case for grid in grids for case in grid.get("case", [])):
        if (name := case.label.removeprefix("case=")) in PUBLISHED:
            try:
                find_case(name)
            except PipelineError as error:
                warn(f"Skipped: {error}")
                missing.append(case)
        elif name == "file" and case.is_globbed and not any("case.path" in grid for grid in grids):
            missing.append(case)
    return [
        {key: [one for one in grid[key] if one not in missing] for key in grid} for grid in grids
    ]


def _without_missing_files(grid: Grid, given: Grid) -> Grid:
    """Of those that an experiment names. One on the command line fails its job instead."""

    def is_there(key: str, setting: Setting) -> bool:
        path = setting.label.removeprefix(f"{key}=")
        if not (found := Path(path).expanduser().exists() or Path(path).name == path):
            warn(f"Skipped: there is no {path}.")
        return found

    for key in ("case.path", "scenarios"):
        if key in grid and key not in given and all(grid.values()):
            grid = grid | {key: [one for one in grid[key] if is_there(key, one)]}
    return grid


def _with_each_outage(composer: Composer, job: Job) -> Iterator[Job]:
    if "outage" not in job or job["outage"].label != EVERY_OUTAGE:
        yield job
        return
    from pipeline.study.inputs import network_of
    from pipeline.study.locks import elements

    try:
        composed = composer.compose(job.values())
        network = network_of(plain_config(composed))
    except PipelineError:
        yield job  # it fails again as a job, and so is told and logged like any other
        return
    for branch in dict.fromkeys(filter(None, elements(network)[network.closed.values].tolist())):
        yield job | {"outage": ids_setting("outage", [branch])}
