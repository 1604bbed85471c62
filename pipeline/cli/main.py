"""`python -m pipeline`: read the command line, then start a run or a sweep."""

from argparse import Namespace
from itertools import product

from hydra._internal.utils import get_args_parser
from hydra.types import RunMode
from omegaconf import DictConfig

from pipeline.cli.arguments import EVERY_OUTAGE, ID_LISTS, Grid, parse
from pipeline.cli.composer import Composer, SettingError
from pipeline.cli.help import help_text
from pipeline.errors import PipelineError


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

    return run_single(composer, composed)


def read_flags(arguments: list[str]) -> Namespace:
    parser = get_args_parser()
    parser.prog, parser.usage = "python -m pipeline", "%(prog)s [-m] [key=value ...] (see --help)"
    flags = parser.parse_intermixed_args(arguments)
    if flags.config_path or flags.experimental_rerun:
        parser.error("use --config-dir and --config-name to run a config of your own")
    return flags


def require_single(grid: Grid, advice: str) -> None:
    for key, settings in grid.items():
        if len(settings) > 1 or settings[0].label == EVERY_OUTAGE:
            if key in ID_LISTS:
                advice += f" For one list, write {key}=[a,b]."
            elif key in ("case.path", "scenarios"):
                advice += " As one path with a comma in it, it does not exist."
            raise PipelineError(f"{key} has several values. {advice}")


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
    hydra, name = composer.hydra, composer.config_name
    overrides = [settings[0].override for settings in grid.values()]
    if flags.hydra_help:
        hydra.hydra_help(name, get_args_parser(), flags)
    elif flags.cfg:
        hydra.show_cfg(name, overrides, flags.cfg, flags.package, flags.resolve)
    elif flags.info:
        hydra.show_info(flags.info, name, overrides)
    elif flags.shell_completion:
        raise PipelineError("Shell completion is not offered. --help lists every option.")
    else:
        return False
    return True
