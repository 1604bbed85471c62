"""From what users type to Hydra's grammar.

Hydra refuses `case=119`, reads the id 007 as 7, and stumbles over many a path.
"""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from pipeline.errors import PipelineError

GROUPS = ("case", "radiality", "model", "load_model", "solver", "experiment")
TEXTS = ("case.name", "case.path", "scenarios", "tracking.experiment")
FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
ID_LISTS = ("locked", "outage")
OPTIONS = "solver.options"
EVERY_OUTAGE = "outage=*"

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
ITEM = re.compile(rf"\s*({QUOTED}|\[(?:{QUOTED}|[^\]])*\]|[^,]*?)\s*(?:,|$)")
FUNCTION = re.compile(r"(range|choice|glob|sort|shuffle)\(.*\)")


class Setting(NamedTuple):
    """One value of one key."""

    label: str  # for people
    override: str  # for Hydra


Grid = dict[str, list[Setting]]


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
        elif settings := _settings(written, key, value):
            grid[key] = settings
        else:
            raise PipelineError(f"{argument} is an empty range.")
    if "case.path" in grid and "case" not in grid:
        grid = parse(["case=file"]) | grid
    return grid


def quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def ids_setting(key: str, ids: list[str]) -> Setting:
    quoted = ",".join(quote(_literal(name)) for name in ids)
    return Setting(f"{key}=[{','.join(ids)}]", f"{key}=[{quoted}]")


def _settings(written: str, key: str, value: str) -> list[Setting]:
    if f"{key}={value}" == EVERY_OUTAGE:
        return [Setting(EVERY_OUTAGE, "outage=[]")]
    if key in ID_LISTS:
        return [ids_setting(key, _ids(item)) for item in _choices(key, value)]
    if key in FOLDERS:
        return [Setting(f"{key}={value}", f"{written}={quote(_unquoted(value))}")]
    if key in GROUPS or key in TEXTS:
        written = "+experiment" if key == "experiment" else written
        is_path = key in TEXTS and os.path.exists(value)  # noqa: PTH110 - it never raises
        texts = [_literal(value)] if is_path else map(_unquoted, _choices(key, value))
        return [
            Setting(f"{key}={text}", f"{written}={text if text == 'null' else quote(text)}")
            for text in texts
        ]
    if key == OPTIONS:
        value = re.sub(r"""(["'])([\w/.]+)\1\s*:""", r"\2:", value)  # JSON's quoted keys
        return [Setting(f"{key}={item}", f"++{key}={item}") for item in _values(key, value)]
    if key.startswith(f"{OPTIONS}."):
        # As a mapping, since SCIP's names hold slashes, which a key cannot.
        name = key.removeprefix(f"{OPTIONS}.")
        items = _values(key, value)
        return [Setting(f"{key}={item}", f"++{OPTIONS}={{{name}:{item}}}") for item in items]
    return [Setting(f"{key}={item}", f"{written}={item}") for item in _values(key, value)]


def _values(key: str, value: str) -> list[str]:
    """The values of a sweep as Hydra reads it, or the one value."""
    try:
        parsed = OverridesParser.create().parse_override(f"key={value}")
        return list(parsed.sweep_string_iterator()) if parsed.is_sweep_override() else [value]
    except HydraException:
        raise PipelineError(
            f"Cannot read {key}={value}. Write one value, a list a,b,c or range(start,stop), "
            f"and quote text with odd characters: \"{key}='text'\"."
        ) from None


def _choices(key: str, value: str) -> list[str]:
    """Like `_values`, but each stays as it was typed."""
    return _values(key, value) if FUNCTION.fullmatch(value) else _split(value) or [""]


def _split(text: str) -> list[str]:
    return [item for item in ITEM.findall(text) if item]


def _ids(item: str) -> list[str]:
    if item.startswith("[") and item.endswith("]"):
        return [_unquoted(name) for name in _split(item[1:-1])]
    return [] if item in ("", "null") else [_unquoted(item)]


def _unquoted(text: str) -> str:
    return re.sub(r"""\\(['"])""", r"\1", text[1:-1]) if re.fullmatch(QUOTED, text) else text


def _literal(text: str) -> str:
    """Keep OmegaConf from reading `${...}` as a reference."""
    return text.replace("${", r"\${")
