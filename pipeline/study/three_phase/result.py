"""A result by phase, which claims no more than was proved on the engine's loss."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from pipeline.network.checks import listing
from pipeline.network.powerflow import power_flow
from pipeline.network.three_phase.grid import PhaseFlow, PhaseGrid
from pipeline.network.three_phase.wiring import PHASES
from pipeline.solve.three_phase.search import EngineStanding
from pipeline.study.answer import Answer
from pipeline.study.result import Result, grid_of
from pipeline.study.three_phase.controls import CONTROL_KEYS, with_controls


class EngineAnswer(Answer):
    @property
    def proof(self) -> str | None:
        """A bound of the loss model proves nothing."""
        return super().proof if all(stage.is_ac for stage in self.stages) else None


def by_phase(result: Result, answer: Answer) -> Result:
    grid = cast(PhaseGrid, grid_of(result))
    states = {"initial_": grid.closed, "": result.closed.values if answer.is_found else None}
    flows = {
        prefix: None if closed is None else cast(PhaseFlow | None, power_flow(grid, closed))
        for prefix, closed in states.items()
    }
    attrs = result.attrs | {
        "constant_power_loss_kw": None,
        "kept_loops": grid.kept_loops,
        "model_gap_closed": not answer.proof and all(stage.is_proved for stage in answer.stages),
        **dict.fromkeys(CONTROL_KEYS),
    }
    notes = [*result.attrs["notes"], *_notes(result, answer)]
    result = result.assign_coords(phase=list(PHASES))
    for prefix, flow in flows.items():
        result = result.assign(_states(flow, prefix)) if flow else result
        greatest = np.fmax.reduce(flow.unbalance) if flow else np.nan
        attrs[f"{prefix}max_unbalance"] = None if np.isnan(greatest) else float(greatest)
    if flow := flows[""]:
        if flow.lost_phases.any():
            raise RuntimeError("the answer leaves a phase without supply")
        figures, warnings = with_controls(result, flow)
        attrs |= figures
        notes += [*warnings, *_on_rotation(result, flows["initial_"], flow)]
    result.attrs = attrs | {"notes": notes}
    return result


def _states(flow: PhaseFlow, prefix: str) -> dict[str, Any]:
    """NaN where a bus or a branch does not have the phase."""
    grid, has_phase = flow.grid, flow.grid.circuit.probes.at_ends >= 0
    amperes = np.where(has_phase[:, 1], abs(flow.terminal[:, 1]) * grid.base_a[1], np.nan)
    is_rated = (has_phase & np.isfinite(grid.rating)).any(1)
    columns = {
        "voltage_pu": (("phase", "node"), abs(flow.phasors)),
        "unbalance": ("node", flow.unbalance),
        "current_a": (("phase", "branch"), amperes),
        "loading": (("phase", "branch"), np.where(is_rated, flow.loading, np.nan)),
    }
    return {prefix + name: column for name, column in columns.items()}


def _notes(result: Result, answer: Answer) -> Iterator[str]:
    last = cast(EngineStanding, answer.stages[-1])
    if len(spurs := last.overloaded_spurs) and not answer.is_found:
        yield (
            "The search gave up, as these branches feed the same buses in every state and are far "
            f"beyond their ratings: {listing(result.branch.values[spurs])}."
        )


def _on_rotation(result: Result, before: PhaseFlow | None, after: PhaseFlow) -> Iterator[str]:
    if before is None:
        return
    is_reversed = np.subtract(*before.sequences) * np.subtract(*after.sequences) < 0
    if is_reversed.any():
        yield (
            "Warning: the answer reverses the rotation of the phases at bus "
            f"{listing(result.node.values[is_reversed])}. Lock the tie that swaps them."
        )
