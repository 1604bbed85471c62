"""The network and the formulation that a config names."""

from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pipeline.errors import PipelineError
from pipeline.network.dataset import Network
from pipeline.readers import read_network
from pipeline.readers.cases import PUBLISHED, SHIPPED, find_case
from pipeline.tracking.record import Config

# xarray imports dask for its first dataset. That third of a second is no part of reading.
Network({"empty": ("node", [0.0])}, {"node": ["0"]})


def network_of(config: Config) -> Network:
    case = config["case"]
    name, path = case["name"], case["path"]
    if name == "file" and not path:
        raise PipelineError("case=file needs the network's folder or file: add case.path=PATH.")
    if path and (name in SHIPPED or name in PUBLISHED):
        raise PipelineError(f"case={name} has data of its own. Use case=file with case.path.")
    network = read_network(
        Path(path) if path else find_case(name),
        base_kv=case.get("base_kv"),
        base_mva=case.get("base_mva"),
        source_nodes=case.get("source"),
        columns=case.get("columns"),
        switchable=case.get("switchable"),
    )
    return network if name == "file" else network.assign_attrs(name=name)


def formulation_of(config: Config) -> Any:
    """The function at `_target_`. The group's other keys are its keyword arguments."""
    group = config["radiality"]
    target = group.get("_target_")
    try:
        function = resolve_name(str(target))
        if not callable(function):
            raise ValueError("it is not a function")
    except (ImportError, AttributeError, ValueError) as error:
        raise PipelineError(
            f"radiality={group['name']} has _target_ {target}, which cannot be loaded: {error}. "
            "Give module.function, with the module installed, in this folder or in --config-dir."
        ) from None
    keywords = {key: group[key] for key in group if key != "name" and not key.startswith("_")}
    return partial(function, **keywords) if keywords else function
