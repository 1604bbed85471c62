"""What a record keeps of a network, of a result and of the process."""

import hashlib
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.files import plain
from pipeline.network.dataset import Network, branch_ends

# These change no answer, so they do not make it another case.
LABELS = {"node_name", "branch_name", "opens_at", "closes_at"}


def of_network(network: Network, scenarios: str | None) -> dict[str, Any]:
    at_source = network.is_source.values[branch_ends(network)].any(0)
    return {
        "name": network.attrs["name"],
        "hash": case_hash(network, scenarios),
        "branches": network.sizes["branch"],
        "feeders": int((at_source & network.closed.values).sum()),
        "load_kw": float(network.p_kw.sum()),
        "load_kvar": float(network.q_kvar.sum()),
    }


def case_hash(network: Network, scenarios: str | None) -> str:
    """A digest of the data, whatever its file is called, and of the table of scenarios."""
    digest = hashlib.sha256()
    names = set(map(str, network.variables)) - LABELS
    if network.attrs.get("source_format") == "pandapower_net":
        names -= {"element"}  # the ids tell it
    for name in sorted(names):
        digest.update(repr((name, network[name].values.tolist())).encode())
    if scenarios:
        if network.attrs.get("names_profiles"):  # a net's profiles, and who follows which
            digest.update(network.attrs["source_data"])
        with suppress(OSError, ValueError):  # the table's reader has the better message
            digest.update(Path(scenarios).expanduser().read_bytes())
    return digest.hexdigest()[:16]


def history(result: xr.Dataset) -> list[list[Any]]:
    names = ("event_seconds", "event_objective_kw", "event_bound_kw")
    return plain(np.column_stack([result[name].values for name in names]))


def open_lines(result: xr.Dataset) -> list[str]:
    """The open branches by their end nodes, as the literature lists them."""
    if "closed" not in result:
        return []
    is_open = ~result.closed.values
    ends = zip(result.from_node.values[is_open], result.to_node.values[is_open], strict=True)
    return [f"{start}-{end}" for start, end in ends]


def peak_memory_mb() -> float | None:
    """The most that this process has held. Every job of a sweep is a process of its own."""
    if sys.platform == "win32":
        return None
    # On Linux, getrusage would count the process that started this one as well.
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(peak[1]) / 1024
    import resource

    unit = 1024**2 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
