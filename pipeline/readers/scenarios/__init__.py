"""`scenarios`: the load levels that one configuration must serve.

They come from a long table of levels, from a wide table with a row for each step of a time series,
or from the profiles that a SimBench net carries.
"""

from os import PathLike
from pathlib import Path

from pipeline.errors import PipelineError
from pipeline.network.dataset import Network
from pipeline.readers.scenarios.headings import Headings
from pipeline.readers.scenarios.levels import read_levels
from pipeline.readers.scenarios.parts import parts_of
from pipeline.readers.scenarios.profiles import read_profiles
from pipeline.readers.scenarios.series import read_series
from pipeline.readers.scenarios.wide import WideTable
from pipeline.readers.sheets import open_sheets


def with_scenarios(
    network: Network,
    source: str | PathLike[str],
    minutes: float | None = None,
    unit: str | None = None,
) -> Network:
    """The network with a dimension `scenario`, and the variables that `Grid.of` reads over it.

    A time series is averaged to steps of `minutes`. `unit` is that of columns which state none.
    """
    network = network.drop_dims("scenario", errors="ignore")
    parts = parts_of(network)
    if source == "profiles" and not Path("profiles").is_file():
        _refuse_unused("scenarios=profiles", scenario_unit=unit)
        levels = read_profiles(network, parts, minutes)
    else:
        headings = Headings(network, parts)
        sheets = open_sheets(Path(source).expanduser(), headings.score)
        if table := WideTable.among(sheets, headings):
            levels = read_series(network, parts, table, minutes, unit and unit.casefold())
        else:
            levels = read_levels(network, sheets)
            _refuse_unused("a table of levels", scenario_minutes=minutes, scenario_unit=unit)
    notes = [*network.attrs.get("notes", []), *levels.attrs["notes"]]
    return network.assign(levels.data_vars).assign_attrs(notes=notes)


def _refuse_unused(source: str, **settings: object) -> None:
    for key, value in settings.items():
        if value is not None:
            raise PipelineError(f"{key} does not apply to {source}. Leave it out.")
