"""What a circuit may not hold, since the graph of phases would then tell a wrong story."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.arrays import Complexes, Floats, Mask
from pipeline.network.checks import listing
from pipeline.network.three_phase.engine import Engine
from pipeline.readers.opendss.buses import Buses
from pipeline.readers.opendss.elements import Element, is_phase, members, properties

UNSUPPORTED = (
    "isource",
    "vccs",
    "fault",
    "upfc",
    "vsconverter",
    "gicsource",
    "gicline",
    "gictransformer",
)
LIVE_PU = 0.5


def of_circuit(engine: Engine) -> Iterator[str]:
    for kind in UNSUPPORTED:
        if names := [element.Name for element in members(engine, kind)]:
            yield f"{listing(names)}: this class is not supported. Disable or replace it."
    for kind in ("storage", "pvsystem"):
        for name, stated in properties(engine, kind).items():
            if str(stated.get("ControlMode")).upper() == "GFM" and stated.get("Enabled", True):
                yield f"{name} forms a grid, but only a Vsource counts as supply. Make it GFL."
    if engine.circuit.Settings.CktModel:
        yield "CktModel=Positive is not supported. Give the model with its three phases."


def of_elements(engine: Engine, elements: Sequence[Element]) -> Iterator[str]:
    for source in members(engine, "vsource"):
        if is_phase(source.NodeOrder[source.NumConductors :]).any():
            yield f"{source.Name} lies between two phases or buses. Connect its bus2 to ground."
    for element in elements:
        on_one_bus = element.kind == "line" and len(set(element.buses)) == 1
        if on_one_bus and element.on_phase.all(0).any():
            yield f"{element.name} has both ends on bus {element.buses[0]}. Give it two buses."


def of_supply(
    buses: Buses, volts: Complexes, base_kv: Floats, is_fed: Mask, on_line: Mask
) -> Iterator[str]:
    """The graph and the engine must agree on where there is voltage."""
    base_kv = np.where(np.isnan(base_kv), np.nanmin(base_kv), base_kv)
    is_live = abs(volts) > LIVE_PU * 1000 * base_kv[buses.of_node]
    on_phase = is_phase(buses.number)
    is_linked = np.isin(np.arange(len(volts)), buses.node[is_fed])

    def nodes(where: Mask) -> str:
        pairs = zip(buses.names[buses.of_node[where]], buses.number[where], strict=True)
        return listing(f"{bus}.{number}" for bus, number in pairs)

    if (odd := is_live & ~on_phase & (buses.has_power | on_line)).any():
        yield f"Node {nodes(odd)} is live, but only nodes 1, 2 and 3 count as phases. Renumber it."
    if (stray := is_live & on_phase & ~is_linked & buses.has_power).any():
        yield (
            f"Node {nodes(stray)} has voltage, but no conductor joins it to a source. "
            "Check the phases of the lines and transformers that lead to it."
        )
