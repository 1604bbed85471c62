"""The answer once more, with regulators, capacitors and all other controls acting."""

from typing import Any

import numpy as np

from pipeline.network.checks import listing
from pipeline.network.three_phase.engine import Engine, EngineError
from pipeline.network.three_phase.grid import PhaseFlow
from pipeline.study.result import Result

CONTROL_KEYS = ("controlled_loss_kw", "controlled_min_voltage_pu", "controlled_max_voltage_pu")
TRIPPED_PU = 0.1
ACTING = "with the controls acting"


def with_controls(result: Result, held: PhaseFlow) -> tuple[dict[str, Any], list[str]]:
    """The figures and the warnings, from a new engine that runs what `network.dss` holds."""
    grid, circuit = held.grid, held.grid.circuit
    if not circuit.has_controls:
        return {}, []
    engine = Engine(circuit.settling)
    try:
        engine.run(*circuit.switching(held.closed), "Solve")
        solution = None if engine.controls_hunt else engine.solution()
    except EngineError:
        solution = None
    if solution is None:
        return {}, [f"Warning: OpenDSS finds no steady state of the answer {ACTING}."]

    # This engine numbers its nodes in its own way, as it leaves disabled lines out.
    by_name = dict(zip(engine.node_names(), solution.volts[1:], strict=True))
    volts = np.array([0, *(by_name.get(name, 0) for name in circuit.node_names)])
    size, bus = abs(circuit.phasors(volts))[held.is_live], np.nonzero(held.is_live)[1]
    names = result.node.values[bus]
    figures = dict(zip(CONTROL_KEYS, (solution.loss_kw, size.min(), size.max()), strict=True))

    warnings, before = [], result.attrs["initial_loss_kw"]
    if result.attrs["switchings"] and before and held.loss_kw < before < solution.loss_kw:
        warnings.append(
            f"Warning: the gain is reversed {ACTING}. The answer then loses "
            f"{solution.loss_kw:.3f} kW, against {before:.3f} kW before."
        )
    is_tripped = size < TRIPPED_PU
    is_outside = (size < grid.v_min[bus] - 1e-6) | (size > grid.v_max[bus] + 1e-6)
    for where, fault in (
        (is_tripped, "loses supply"),
        (is_outside & ~is_tripped, "breaks a voltage limit"),
    ):
        if where.any():
            warnings.append(
                f"Warning: {ACTING}, bus {listing(dict.fromkeys(names[where]))} {fault}."
            )
    return {key: float(value) for key, value in figures.items()}, warnings
