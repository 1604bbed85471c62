"""What the engine says about the elements of a compiled circuit."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Complexes, Floats, Ints, Mask
from pipeline.network.three_phase.engine import Engine
from pipeline.network.three_phase.wiring import PHASES

TRANSFORMERS = ("transformer", "autotrans")
CONTROLS = (
    *("regcontrol", "capcontrol", "invcontrol", "expcontrol", "espvlcontrol"),
    *("storagecontroller", "gendispatcher", "relay", "recloser", "fuse", "swtcontrol"),
)
CONTROLS_OFF = -1  # as the engine numbers its control modes
RATING_KEYS = {"kVA", "kVAs", "NormHkVA", "NormAmps"}


@dataclass(frozen=True)
class Element:
    """A power-delivery element. Arrays are (terminal, conductor)."""

    name: str  # with its class, in lower case
    phases: int
    buses: list[str]
    numbers: Ints  # of the nodes, as in bus.1.2.0
    nodes: Ints  # in the engine's array of voltages
    currents: Ints  # in its array of currents
    admittance: Complexes  # (terminal, conductor, terminal, conductor)
    amperes: float  # its rating; NaN where the file sets none
    winding_kv: Floats  # of a transformer, to ground
    to_neutral: Mask  # its windings that lie between a phase and ground or a neutral

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @cached_property
    def on_phase(self) -> Mask:
        return is_phase(self.numbers)


def is_phase(numbers: Ints) -> Mask:
    return (min(PHASES) <= numbers) & (numbers <= max(PHASES))


def properties(engine: Engine, kind: str) -> dict[str, dict[str, Any]]:
    """For each object of a class, by its whole name, the properties that the file sets."""
    engine.dss.SetActiveClass(kind)
    objects = json.loads(engine.dss.ActiveClass.ToJSON() or "[]", strict=False)
    return {f"{kind}.{one['Name']}".lower(): one for one in objects}


def members(engine: Engine, kind: str) -> Iterator[Any]:
    """Each enabled element of a class, as the engine's active element."""
    engine.dss.SetActiveClass(kind)
    for name in engine.dss.ActiveClass.AllNames if engine.dss.ActiveClass.Count else []:
        engine.circuit.SetActiveElement(f"{kind}.{name}")
        if engine.circuit.ActiveCktElement.Enabled:
            yield engine.circuit.ActiveCktElement


def has_controls(engine: Engine) -> bool:
    """Whether the file has any, and lets them act."""
    is_on = engine.circuit.Solution.ControlMode != CONTROLS_OFF
    return is_on and any(True for kind in CONTROLS for _ in members(engine, kind))


def bus_names(element: Any) -> list[str]:
    return [name.partition(".")[0].lower() for name in element.BusNames]


def open_conductors(element: Any) -> Mask:
    is_open = np.zeros((element.NumTerminals, element.NumConductors), dtype=bool)
    for terminal, row in enumerate(is_open, 1):
        if element.IsOpen(terminal, 0):
            row[:] = [element.IsOpen(terminal, 1 + at) for at in range(len(row))]
    return is_open


def delivery_elements(engine: Engine) -> tuple[list[Element], int]:
    """The enabled ones, and the length of the engine's array of currents."""
    circuit, delivery = engine.circuit, engine.circuit.PDElements
    if not delivery.Count:
        return [], 0
    stated = properties(engine, "xfmrcode")
    for kind in (*TRANSFORMERS, "reactor", "capacitor"):
        stated |= properties(engine, kind)
    sizes = delivery.AllNumConductors * delivery.AllNumTerminals
    elements = []
    for name, first in zip(map(str.lower, delivery.AllNames), sizes.cumsum() - sizes, strict=True):
        circuit.SetActiveElement(name)
        active = circuit.ActiveCktElement
        if not active.Enabled:
            continue
        shape, phases = (active.NumTerminals, active.NumConductors), active.NumPhases
        numbers, own = active.NodeOrder.reshape(shape), stated.get(name)
        code = stated.get(f"xfmrcode.{own.get('XfmrCode')}".lower(), {}) if own else {}
        is_rated = active.NormalAmps > 0 and (own is None or RATING_KEYS & {*own, *code})
        winding_kv, to_neutral = _windings(active, numbers, name.startswith(TRANSFORMERS))
        element = Element(
            name=name,
            phases=phases,
            buses=bus_names(active),
            numbers=numbers,
            nodes=active.NodeRef.reshape(shape),
            currents=first + np.arange(numbers.size).reshape(shape),
            admittance=active.Yprim.view(complex).reshape(shape * 2),
            amperes=active.NormalAmps if is_rated else np.nan,
            winding_kv=winding_kv,
            to_neutral=to_neutral,
        )
        elements.append(element)
    return elements, int(sizes.sum())


def _windings(active: Any, numbers: Ints, is_transformer: bool) -> tuple[Floats, Mask]:
    """A winding's kV is between lines, unless it has one phase and lies on one."""
    if not is_transformer:
        return np.ones(len(numbers)), np.zeros(len(numbers), dtype=bool)
    kv, connections = (
        np.array(active.Properties(key).Val.strip("[] ").replace(",", " ").split())
        for key in ("kVs", "Conns")
    )
    is_single, on_one = active.NumPhases == 1, is_phase(numbers).sum(1) == 1
    to_neutral = on_one if is_single else connections != "delta"
    return kv.astype(float) / np.where(is_single & on_one, 1, np.sqrt(3)), to_neutral
