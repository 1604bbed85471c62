"""The command line: our flags, and Hydra's overrides with their text quoted.

Hydra's own parser reads every override. Unquoted, it would refuse `case=119`, read the id 007 as
7, and stumble over many a path.
"""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any, NamedTuple

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString, Transformer
from hydra.errors import HydraException

from pipeline.errors import PipelineError

GROUPS = ("case", "radiality", "model", "load_model", "solver", "experiment")
TEXTS = ("case.name", "case.path", "scenarios", "tracking.experiment")
FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
ID_LISTS = ("locked", "outage", "case.source")
COLUMNS = "case.columns"
OPTIONS = "solver.options"
EVERY_OUTAGE = "outage=*"

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
FUNCTION = re.compile(r"(range|choice|glob|sort|shuffle)\(.*\)")
INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


class Setting(NamedTuple):
    """One value of one key."""

    label: str  # for people
    override: str  # for Hydra
    is_globbed: bool = False


Grid = dict[str, list[Setting]]


def flag_parser() -> ArgumentParser:
    """Hydra's flags. Its own parser of them is private, and fails on Python 3.14."""
    parser = ArgumentParser("python -m pipeline", "%(prog)s [-m] [key=value ...]", add_help=False)
    add = parser.add_argument
    add("overrides", nargs="*", help="settings, as key=value")
    add("--help", "-h", action="store_true", help="the settings")
    add("--hydra-help", action="store_true", help="this page")
    add("--version", action="version", version=f"Hydra {hydra.__version__}")
    add("--run", "-r", action="store_true", help="one run, which is the default")
    add("--multirun", "-m", action="store_true", help="a sweep")
    add("--config-dir", "-cd", help="a folder with options of your own")
    add("--config-name", "-cn", help="a config of your own in that folder")
    add("--cfg", "-c", choices=("job", "hydra", "all"), help="print the config and stop")
    add("--resolve", action="store_true", help="with --cfg, fill in the references")
    add("--package", "-p", help="with --cfg, print only this part")
    add("--info", "-i", nargs="?", const="all", choices=INFO, help="how the config is composed")
    return parser


def read_flags(arguments: list[str]) -> Namespace:
    return flag_parser().parse_intermixed_args(arguments)


def parse(arguments: Iterable[str]) -> Grid:
    """The values given for each key. A sweep runs their product."""
    grid: Grid = {}
    for argument in arguments:
        written, equals, value = argument.partition("=")
        key = written.lstrip("+~")
        if written.startswith("~"):
            grid[key] = [Setting(argument, argument)]
        elif not equals:
            raise PipelineError(f"{argument!r} is not a setting. Write key=value, or see --help.")
        elif key in ("hydra.launcher", "hydra.sweeper") and not value.startswith("{"):
            raise PipelineError(f"{key} is a group. Write {argument.replace('.', '/', 1)}.")
        elif settings := _settings("+experiment" if key == "experiment" else written, value):
            grid[key] = settings
        else:
            raise PipelineError(f"{argument} has no value in it.")
    if "case.path" in grid and "case" not in grid:
        grid = parse(["case=file"]) | grid
    return grid


def require_single(grid: Grid, advice: str) -> list[Setting]:
    for key, settings in grid.items():
        if len(settings) > 1 or settings[0].label == EVERY_OUTAGE:
            if key in ID_LISTS:
                advice += f" For one list, write {key}=[a,b]."
            elif key in ("case.path", "scenarios"):
                advice += " As one path with a comma in it, it does not exist."
            raise PipelineError(f"{key} has several values. {advice}")
    return [settings[0] for settings in grid.values()]


def in_order(names: Iterable[str]) -> list[str]:
    """Cases that are numbers go by size."""
    return sorted(names, key=lambda name: name.zfill(9) if name.isdigit() else name)


def quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def literal(text: str) -> str:
    """Keep OmegaConf from reading `${...}` as a reference."""
    return text.replace("${", r"\${")


def ids_setting(key: str, ids: list[str]) -> Setting:
    quoted = ",".join(quote(literal(name)) for name in ids)
    return Setting(f"{key}=[{','.join(ids)}]", f"{key}=[{quoted}]")


def _settings(written: str, value: str) -> list[Setting]:
    key = written.lstrip("+")
    if f"{key}={value}" == EVERY_OUTAGE:
        return [Setting(EVERY_OUTAGE, "outage=[]")]
    if key in ID_LISTS:
        lists = [item if isinstance(item, list) else [item] for item in _texts(key, value)]
        return [ids_setting(key, [] if ids in ([""], ["null"]) else ids) for ids in lists]
    if key.startswith(f"{COLUMNS}."):
        return [Setting(f"{key}={text}", f"++{key}={quote(text)}") for text in _texts(key, value)]
    if key in (*GROUPS, *TEXTS, *FOLDERS):
        if key in TEXTS and os.path.exists(value):  # noqa: PTH110 - it never raises
            value = quote(literal(value))
        elif key in FOLDERS and not re.fullmatch(QUOTED, value):
            value = quote(value)
        texts, is_glob = _texts(key, value), value.startswith("glob(")
        return [
            Setting(
                f"{key}={text}", f"{written}={text if text == 'null' else quote(text)}", is_glob
            )
            for text in (in_order(texts) if is_glob else texts)
        ]
    template = f"{written}=%s"
    if key in (OPTIONS, COLUMNS):
        value = re.sub(r"""(["'])([\w/.]+)\1\s*:""", r"\2:", value)  # JSON's quoted keys
        template = f"++{key}=%s"
    elif key.startswith(f"{OPTIONS}."):  # as a mapping: SCIP's names hold slashes, and no key can
        template = f"++{OPTIONS}={{{key.removeprefix(f'{OPTIONS}.')}:%s}}"
    items = _values(key, value, Transformer.str)
    return [Setting(f"{key}={item}", template.replace("%s", item)) for item in items]


def _texts(key: str, value: str) -> list:
    """Like `_values`, but each word stays as it was typed. Only ids come in lists."""
    has_lists = key in ID_LISTS and re.search(r"(^|,)\s*\[", value)
    opening, closing = (r"\[?", r"(?:\](?=\s*(?:$|,\s*\[)))?") if has_lists else ("", "")
    word = rf"((?:^|,)\s*{opening})\s*(?:({QUOTED})|([^,]*?))\s*({closing}\s*)(?=,|$)"
    if not FUNCTION.fullmatch(value):
        value = re.sub(word, lambda hit: hit[1] + (hit[2] or quote(hit[3])) + hit[4], value)

    def text(item: object) -> str | list:
        if isinstance(item, list):
            return list(filter(None, map(text, item)))
        return item.text if isinstance(item, QuotedString) else str(item)

    texts = _values(key, value, text)
    return [item for item in texts if item != ""] or texts[:1]


def _values(key: str, value: str, convert: Any) -> list:
    """The values of a sweep, or the one value."""
    loader = GlobalHydra.instance().config_loader()
    name = key if key in GROUPS or key.startswith("hydra/") else "key"
    try:
        [parsed] = OverridesParser.create(loader).parse_overrides([f"{name}={value}"])
        if parsed.is_sweep_override():
            return list(parsed.sweep_iterator(convert))
    except HydraException:
        raise PipelineError(
            f"Cannot read {key}={value}. Write one value, a list a,b,c or range(start,stop), "
            f"and quote text with odd characters: \"{key}='text'\"."
        ) from None
    return [value if convert is Transformer.str else convert(parsed.value())]
