"""Find the published test feeders by name."""

import os
from pathlib import Path

from pipeline.errors import PipelineError

SHIPPED = ("9", "14", "33", "70", "119", "135", "533")

_REDS = "tests/ of https://github.com/eigenpi/pronerds, for non-commercial use only"
_ZECAO = "https://github.com/Zecao/2020Dijkstra"
# Feeders whose terms do not let us ship them, and where their data is published.
PUBLISHED = {
    "69": _ZECAO,
    "84": f"bus_83_11 in {_REDS}",
    "202": f"bus_201_3 in {_REDS}",
    "417": _ZECAO,
    "880": f"bus_873_7 in {_REDS}",
    "10476": f"bus_10476_84 in {_REDS}",
}


def find_case(name: str) -> Path:
    """The folder of a shipped case, or of one in the directories of `PIPELINE_CASE_PATH`."""
    name = str(name)
    if name in SHIPPED:
        package = Path(__file__).parents[1]
        in_wheel = package / "cases"
        return (in_wheel if in_wheel.is_dir() else package.parent / "cases") / name

    searched = [part for part in os.environ.get("PIPELINE_CASE_PATH", "").split(os.pathsep) if part]
    for directory in searched:
        if name and (folder := Path(directory).expanduser() / name).is_dir():
            return folder
    if name not in PUBLISHED:
        raise PipelineError(
            f"There is no case '{name}'. Choose from {', '.join([*SHIPPED, *PUBLISHED])}, "
            "or give your own network with case=file case.path=PATH."
        )
    raise PipelineError(
        f"Case {name} is not shipped, as its terms do not allow it. Its data is published at: "
        f"{PUBLISHED[name]}. Write it as DIR/{name}/nodes.csv and DIR/{name}/branches.csv, and "
        f"set PIPELINE_CASE_PATH=DIR (now: {os.pathsep.join(searched) or 'not set'})."
    )
