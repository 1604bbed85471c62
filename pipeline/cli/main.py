"""`python -m pipeline`: read the command line, then start a run or a sweep."""

from argparse import Namespace
from itertools import product
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode
from omegaconf import DictConfig

from pipeline.cli.arguments import Grid, flag_parser, parse, read_flags, require_single
from pipeline.cli.composer import Composer, SettingError
from pipeline.cli.help import help_text


def main(arguments: list[str]) -> int:
    flags = read_flags(arguments)
    composer, grid = Composer(flags.config_dir, flags.config_name), parse(flags.overrides)
    if flags.help:
        print(help_text(composer))
        return 0
    composed = _first_config(composer, grid)
    if _inform(composer, flags, grid):
        return 0
    if flags.multirun or composed.jobs or composed.hydra.mode == RunMode.MULTIRUN:
        from pipeline.cli.sweep.driver import Sweep

        return Sweep(composer, composed, grid).run()
    require_single(grid, "Add -m to run them all.")
    from pipeline.cli.single import run_single

    return run_single(composed)


def _first_config(composer: Composer, grid: Grid) -> DictConfig:
    """The config of the first job that has one. It also holds the settings of a whole sweep."""
    errors: list[SettingError] = []
    for settings in product(*grid.values()):
        # Which keys load_model has depends on its option, so those get another try.
        if any(e.setting in settings and "load_model." not in str(e) for e in errors):
            continue
        try:
            return composer.compose(settings)
        except SettingError as error:
            errors.append(error)
    raise errors[0]


def _inform(composer: Composer, flags: Namespace, grid: Grid) -> bool:
    """Serve those of Hydra's flags that only print."""
    hydra: Any = GlobalHydra.instance().hydra
    name, overrides = composer.config_name, [settings[0].override for settings in grid.values()]
    if flags.hydra_help:
        print(flag_parser().format_help())
    elif flags.cfg:
        hydra.show_cfg(name, overrides, flags.cfg, flags.package, flags.resolve)
    elif flags.info:
        hydra.show_info(flags.info, name, overrides)
    return bool(flags.hydra_help or flags.cfg or flags.info)
