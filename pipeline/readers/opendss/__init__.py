"""OpenDSS models. The engine compiles the script, and the network carries it as its judge."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipeline.errors import PipelineError
from pipeline.files import write_whole
from pipeline.network.checks import InputFaults
from pipeline.network.dataset import Network
from pipeline.network.three_phase.circuit import Circuit
from pipeline.network.three_phase.engine import HOLD_CONTROLS, EngineError
from pipeline.readers.given import Given
from pipeline.readers.opendss.network import NoPowerFlow, Reading
from pipeline.readers.opendss.script import Script, quoted

SUFFIX = ".dss"
SWITCHABLE = ("switches", "lines")
TOLERANCES = 1e-8, 1e-6, 1e-5, 1e-4  # the first that converges counts; the last is OpenDSS's own


class Source(NamedTuple):
    master: Path
    files: set[Path]  # every script that it reads
    settling: list[str]
    circuit: Circuit


def read(path: Path, given: Given) -> Network:
    given.refuse_any(path.name, "base_kv", "base_mva", "source", "columns")
    switchable = given.switchable or "switches"
    if switchable not in SWITCHABLE:
        choices = ", ".join(SWITCHABLE)
        raise PipelineError(f"Unknown case.switchable {switchable!r}. Choose from: {choices}.")
    for tolerance in TOLERANCES:
        with suppress(NoPowerFlow):
            return _read(path, switchable == "lines", tolerance)
    raise PipelineError(
        f"{path.name}: OpenDSS finds no power flow. Look for too much load, a generator with "
        "model=3, a wye load behind an ungrounded winding, or a dead bus without a voltage base."
    )


def _read(path: Path, every_line: bool, tolerance: float) -> Network:
    script, master = Script(path), path.resolve()
    name = master.parent.name if path.stem.lower() == "master" else path.stem
    try:
        network = Reading(script, name, every_line, tolerance).network()
    except InputFaults as faults:
        raise InputFaults(*(f"{path.name}: {fault}" for fault in faults.args)) from None
    except PipelineError as error:
        speaker = "OpenDSS says: " * isinstance(error, EngineError)
        raise PipelineError(f"{path.name}, after its last line: {speaker}{error}") from None
    if tolerance > TOLERANCES[0]:
        network.attrs["notes"].append(
            f"The power flow converges only to a tolerance of {tolerance:g}. Losses are less "
            "exact, and states that lie close may be ranked wrongly."
        )
    source = Source(master, script.files, script.settling(tolerance), network.circuit.item())
    return network.assign_attrs(source_data=source)


def write(source: Source, closed: pd.Series, target: Path, outage: Collection[str]) -> list[Path]:
    """A script that loads the user's model and sets the switches. An outage is an open branch."""
    while target.resolve() in source.files:
        target = target.with_stem(f"{target.stem}_switched")
    lines = [
        "! Your model, with the switches of the answer. A further Solve lets the controls act.",
        f"! To hold them as the search did, put {HOLD_CONTROLS} before it.",
        "Clear",
        f"Redirect {quoted(str(source.master))}",
        *source.settling,
        *source.circuit.switching(closed.to_numpy()),
    ]
    write_whole("\n".join(lines) + "\n", target)
    return [target]
