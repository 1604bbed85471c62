"""What a user should know about how a model was read."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.arrays import Floats, Mask
from pipeline.network.checks import listing
from pipeline.readers.opendss.branches import Branch
from pipeline.readers.opendss.buses import Buses
from pipeline.readers.opendss.neutrals import Neutrals
from pipeline.readers.opendss.switches import Switches


def on_switches(switches: Switches, branches: Sequence[Branch]) -> Iterator[str]:
    if not switches.names:
        yield "No line has Switch=yes or a switch control. case.switchable=lines frees them all."
    kinds = {
        "Open on some phases only, and kept so": lambda branch: branch.is_partly_open,
        "Only lines are switches, so these keep their state in spite of a switch control": (
            lambda branch: branch.element.name in switches.controls.keys() - switches.names
        ),
        "A switch control's Lock does not bind the search. To keep a switch as it is, name it in "
        "`locked`": lambda branch: branch.element.name in switches.with_lock,
        "OpenDSS leaves these closed although their switch control says open, as Lock or "
        "ControlMode stops it. Use State=Open": (
            lambda branch: branch.is_closed and branch.element.name in switches.told_to_open
        ),
    }
    for what, applies in kinds.items():
        if ids := [branch.id for branch in branches if applies(branch)]:
            yield f"{what}: {listing(ids)}."


def on_supply(buses: Buses, is_fed: Mask) -> Iterator[str]:
    had_supply = is_fed.any(0)
    if not had_supply.all():
        kw = buses.load_kva.real[~had_supply].sum()
        load = f", and their {kw:.1f} kW of load is not counted as unserved" * bool(kw)
        names = listing(buses.names[~had_supply])
        yield f"Without supply in the file, so they need none{load}: bus {names}."
    dead = buses.has_power[buses.node] & (buses.node > 0) & ~is_fed & had_supply
    if dead.any():
        names = listing(f"{buses.names[bus]}.{1 + phase}" for phase, bus in np.argwhere(dead))
        yield f"Load or generation lies on a phase that has no supply in the file: {names}."


def on_voltages(buses: Buses, neutrals: Neutrals, base_kv: Floats, is_live: Mask) -> Iterator[str]:
    kinds = {
        "The file gives no voltage base that fits, so that of the source or the feeding winding "
        "counts": base_kv != buses.stated_kv,
        "With no neutral, voltages are taken to the centre of the phases": neutrals.is_three_wire,
        "Voltages are taken to the neutral wire": (neutrals.node > 0) & ~neutrals.is_three_wire,
    }
    for what, where in kinds.items():
        if (where & is_live).any():
            yield f"{what} at bus {listing(buses.names[where & is_live])}."
