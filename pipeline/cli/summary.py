"""What the terminal says about a run that has ended."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from pipeline.cli.folders import short
from pipeline.cli.terminal import say, warn
from pipeline.comparison.groups import formulation_name
from pipeline.tracking.record import Record

MOST_IDS, MOST_KEPT = 30, 10
MOST_VIOLATIONS, MOST_STEPS = 5, 6
FAULTS = {
    "v_min": "voltage too low, {min_voltage_pu:.4f} pu",
    "v_max": "voltage too high",
    "max_loading": "overload, {max_loading:.1%}",
    "no_power_flow": "no power flow",
    "phase_shift": "phase shift, so it opens first; nodes {nodes} are briefly without supply",
}
COLOURS = {"optimal": "green", "feasible": "yellow"}


def print_summary(record: Record) -> None:
    if result := record.result:
        say(
            f"Case {result['case']}: radiality {formulation_name(result)}, "
            f"model {result['model']}, loads {result['load_model']}, solver {result['solver']}"
        )
        say(_verdict(result), f"bold {COLOURS.get(record.status, 'red')}")
        for label, line in chain(_lines(result), _flagged(record.flagged_steps)):
            say(f"  {label:<11}{line}")
        say(f"  {'Files':<11}{short(record.folder)}")
    if record.error:
        warn(f"Error: {record.error}", "red")
    for warning in record.warnings:
        warn(warning)


def job_line(record: Record) -> str:
    """A job of a sweep, in one line."""
    result, line = record.result, f"{record.name}: {record.status}"
    if not result:
        return f"{line}. {record.error}"
    if record.has_answer:
        line += f", {result['loss_kw']:.2f} kW"
    if result["unserved_kw"]:
        least = f" (at least {result['unserved_bound_kw']:.1f})" * (record.status == "feasible")
        line += f", {result['unserved_kw']:.1f} kW unserved{least}"
    elif record.status == "feasible":
        line += f", gap {_gap(result)}" + " in the model" * (result["model"] == "three_phase")
    if result["widened_limits"]:
        line += ", limits widened"
    return f"{line}, {record.seconds:.1f} s"


def _verdict(result: dict[str, Any]) -> str:
    cause = "interrupted" if result["interrupted"] else "stopped"
    took = f"{result['seconds']['total']:.1f} s"
    if result["widened_limits"]:
        took += " under widened limits"
    if result["proof"] == "enumeration":
        took += ", by going through every radial state"
    if result.get("model_gap_closed"):
        return f"feasible: the best state by the loss model, in {took}; not proved the best"
    return {
        "optimal": f"optimal: proved in {took}",
        "feasible": f"feasible: {cause} after {took} with a checked answer, not proved the best",
        "infeasible": f"infeasible: no radial state keeps the limits, proved in {took}",
        "no_solution": f"no_solution: {cause} after {took} with no state that keeps the limits",
    }[result["status"]]


def _lines(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if result["loss_kw"] is not None:
        yield from _answer(result)
    violations = result["violations"]
    if violations and result["loss_kw"] is None:
        yield "Nearest", f"the least bad state found breaks {len(violations)} limit(s):"
    yield from _limits(violations)
    if widened := result["widened_limits"]:
        yield "Widened", f"{len(widened)} limit(s), to fit the least bad state:"
        yield from _limits(widened)
    if kept := result["kept_branches"]:
        loops = f", with {result['kept_loops']} closed loop(s)" * bool(result["kept_loops"])
        yield "Kept", f"{_listed(kept, MOST_KEPT)}{loops}"
    if result["solver_failure"]:
        yield "Unproved", result["solver_failure"]
    for note in result["notes"]:
        is_warning = note.startswith("Warning: ")
        yield "Warning" if is_warning else "Note", note.removeprefix("Warning: ")


def _limits(items: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    for broken in items[:MOST_VIOLATIONS]:
        place = "node" if "node" in broken else "branch"
        figures = f"{broken['value']:.4f} against {broken['limit']} {broken['allowed']:g}"
        now = f", now {broken['widened_to']:.4f}" if "widened_to" in broken else ""
        when = f" in scenario {broken['scenario']}" if "scenario" in broken else ""
        when += f", beyond it for {broken['hours']:g} h" if "hours" in broken else ""
        yield "", f"{place} {broken[place]}: {figures}{when}{now}"
    if len(items) > MOST_VIOLATIONS:
        yield "", f"and {len(items) - MOST_VIOLATIONS} more, in result.json"


def _answer(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Loss", _change(result["initial_loss_kw"], result["loss_kw"], "kW", 2)
    if (energy := result.get("energy_loss_mwh")) is not None:
        yield "Energy", _change(result["initial_energy_loss_mwh"], energy, "MWh", 3)
    if (controlled := result.get("controlled_loss_kw")) is not None:
        yield "", f"{controlled:.2f} kW with the controls acting"
    if result["bound_kw"] is not None:
        scope = "" if result["bound_is_ac"] else f" on an objective of {result['objective_kw']:.2f}"
        if result["model"] == "three_phase" and not result["proof"]:
            scope = " in the loss model only"
        yield "Bound", f"{result['bound_kw']:.2f} kW{scope}, gap {_gap(result)}"
    yield (
        "Voltage",
        f"lowest {result['min_voltage_pu']:.4f}, highest {result['max_voltage_pu']:.4f} pu",
    )
    if (unbalance := result.get("max_unbalance")) is not None:
        yield "Unbalance", f"highest {unbalance:.2%}"
    if result["max_loading"] is not None:
        yield "Loading", f"highest {result['max_loading']:.1%}"
    if dark := result.get("unsupplied_nodes"):
        yield "Unserved", f"{result['unserved_kw']:.1f} kW at nodes {_listed(dark)}"
    if result["unserved_bound_kw"]:
        yield "", f"no state leaves less than {result['unserved_bound_kw']:.1f} kW unserved"
    yield "Open", _listed(result["to_open"])
    yield "Close", _listed(result["to_close"])


def _flagged(steps: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """The first in full, as are all that cut off supply; then the numbers of the rest."""
    brief = [step for step in steps[MOST_STEPS:] if not step["briefly_unsupplied"]]
    for step in (step for step in steps if step not in brief):
        faults = [FAULTS[name] for name in step["violations"].split()]
        figures = step | {"nodes": _listed(step["briefly_unsupplied"].split(", "))}
        said = "; ".join(fault.format_map(figures) for fault in faults)
        yield "Plan", f"step {step['step']}, {step['action']} {step['branch']}: {said}"
    for name in FAULTS:
        if numbers := [str(step["step"]) for step in brief if name in step["violations"].split()]:
            yield "Plan", f"{name} also at steps {', '.join(numbers)}"


def _change(before: float | None, after: float, unit: str, digits: int) -> str:
    now = f"{after:.{digits}f} {unit}"
    if not before:
        return now
    return f"{before:.{digits}f} {unit} before, {now} after ({after / before - 1:+.1%})"


def _gap(result: dict[str, Any]) -> str:
    return "unknown" if result["mip_gap"] is None else f"{result['mip_gap']:.2%}"


def _listed(ids: Sequence[str], most: int = MOST_IDS) -> str:
    more = f" and {len(ids) - most} more" if len(ids) > most else ""
    return ", ".join(ids[:most]) + more if ids else "nothing"
