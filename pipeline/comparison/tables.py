"""The tables of any comparison, and those of a benchmark, a budget and an N-1 study."""

from collections.abc import Sequence

from pipeline.comparison import speed
from pipeline.comparison.groups import Group, Settings
from pipeline.comparison.table import BLANK, Table, number
from pipeline.tracking.record import flatten

TIMING = (
    "Time is build + solve, the median over the seeds; a run without a proof counts as endless, "
    "and > marks a median that is thus only a lower bound."
)


def summary(groups: Sequence[Group], baseline: Settings) -> Table:
    """Where only the formulations differ, the model and the solver move to the title."""
    shared, *others = {group.method.partition(" / ")[2] for group in groups}
    shared = "" if others else shared
    rows = [
        _heading(group)
        | {
            "Method": group.method.removesuffix(f" / {shared}"),
            "Loss kW": _best(group, "loss_kw"),
            "Energy MWh": _best(group, "energy_loss_mwh", 3),
            "Unserved kW": _best(group, "unserved_kw", 1) if _sheds_load(groups) else BLANK,
            "Gap %": _worst_gap(group),
            "Time s": speed.median_time(group),
            "Spread s": speed.spread(group),
            "Speed-up": speed.speed_up(group, speed.baseline_of(group, groups, baseline)),
            "Search nodes": number(group.median_of("search_nodes"), 0),
            "Root bound kW": number(group.median_of("root_bound_kw")),
        }
        for group in groups
    ]
    note = f"{TIMING} Loss is the best of the seeds, gap the worst. {_against(baseline)}"
    return Table(
        "comparison", f"Comparison on {shared}" if shared else "Comparison", rows, note.strip()
    )


def benchmark(groups: Sequence[Group], baseline: Settings) -> Table:
    rows = [
        _heading(group)
        | {
            "Loss kW": _best(group, "loss_kw"),
            "Gap %": _worst_gap(group),
            "AC bound": _yes(group.best.result["bound_is_ac"]) if group.best else BLANK,
            "Time s": speed.median_time(group),
            "Speed-up": speed.speed_up(group, speed.baseline_of(group, groups, baseline)),
            "First answer s": number(group.median_of("first_answer_seconds")),
            "Read s": number(group.median_of("seconds.read")),
            "Build s": number(group.median_of("seconds.build")),
            "Peak MB": number(group.median_of("peak_memory_mb"), 0),
        }
        for group in groups
    ]
    return Table("benchmark", "Benchmark", rows, f"{TIMING} {_against(baseline)}".strip())


def budget(groups: Sequence[Group]) -> Table:
    rows = []
    for group in sorted(groups, key=lambda one: (one.apart_from("max_switchings"), cap_of(one))):
        result = group.best.result if group.best else {}
        initial = result.get("initial_loss_kw")
        cap = group.settings.get("max_switchings", "none")
        rows.append(
            _context(group, groups, "max_switchings")
            | {
                "Most switchings": cap.replace("none", "any"),
                "Outcome": speed.outcomes(group),
                "Used": _best(group, "switchings", 0),
                "Loss kW": _best(group, "loss_kw"),
                "Saving %": number(1 - result["loss_kw"] / initial if initial else None, 1, 100),
                "Gap %": _worst_gap(group),
                "Open": _ids(result.get("to_open")),
                "Close": _ids(result.get("to_close")),
            }
        )
    title = f"Least loss for a budget of switchings{_shared(groups, 'max_switchings')}"
    return Table("budget", title, rows, "The saving is against the initial state.")


def outages(groups: Sequence[Group]) -> Table:
    rows = []
    for group in groups:
        result = group.best.result if group.best else {}
        rows.append(
            _context(group, groups, "outage")
            | {
                "Outage": group.settings.get("outage") or "none",
                "Outcome": speed.outcomes(group),
                "All served": _yes(result["unserved_kw"] <= 0) if result else BLANK,
                "Unserved kW": _best(group, "unserved_kw", 1),
                "At least kW": _best(group, "unserved_bound_kw", 1),
                "Nodes cut off": str(len(result["unsupplied_nodes"])) if result else BLANK,
                "Loss kW": _best(group, "loss_kw"),
                "Switchings": _best(group, "switchings", 0),
                "Lowest V pu": _best(group, "min_voltage_pu", 4),
            }
        )
    served = sum(row["All served"] == "yes" for row in rows)
    note = f"All load is served in {served} of {len(rows)}."
    return Table("outages", f"Restoration after each outage{_shared(groups, 'outage')}", rows, note)


def runs(groups: Sequence[Group]) -> Table:
    """Every run with all its settings and figures unrounded, for analyses of the user's own."""
    rows = [
        {"problem": group.problem, "method": group.method, "outcome": speed.outcome(record)}
        | group.settings
        | {"solver.seed": str(flatten(record.config).get("solver.seed", BLANK))}
        | {
            key: str(value)
            for key, value in flatten(record.result).items()
            if isinstance(value, int | float)
        }
        | {"error": record.error or BLANK, "folder": record.folder}
        for group in groups
        for record in group.records
    ]
    return Table("runs", "Runs", rows, printed=False)


def failures(groups: Sequence[Group]) -> Table:
    records = [record for group in groups for record in group.records if record.error]
    rows = [{"Job": one.name, "Outcome": one.status, "Error": str(one.error)} for one in records]
    return Table("failures", "Failed jobs", rows)


def cap_of(group: Group) -> float:
    cap = group.settings.get("max_switchings", "")
    return int(cap) if cap.isdecimal() else float("inf")


def _heading(group: Group) -> dict[str, str]:
    return {"Case": group.problem, "Method": group.method, "Outcome": speed.outcomes(group)}


def _context(group: Group, groups: Sequence[Group], key: str) -> dict[str, str]:
    """Case and method get columns only where the title cannot hold them."""
    if _shared(groups, key):
        return {}
    return dict(zip(("Case", "Method"), group.apart_from(key), strict=True))


def _shared(groups: Sequence[Group], key: str) -> str:
    (problem, method), *others = {group.apart_from(key) for group in groups}
    return "" if others else f": case {problem}, {method}"


def _best(group: Group, key: str, digits: int = 2) -> str:
    return number(group.best.result.get(key) if group.best else None, digits)


def _worst_gap(group: Group) -> str:
    gaps = [record.result["mip_gap"] for record in group.timed if record.status != "infeasible"]
    return BLANK if not gaps or None in gaps else number(max(gaps), 2, 100)


def _sheds_load(groups: Sequence[Group]) -> bool:
    return any(group.best and group.best.result["unserved_kw"] for group in groups)


def _against(baseline: Settings) -> str:
    named = " ".join(f"{key}={value}" for key, value in baseline.items())
    return f"The speed-up is against {named}." if baseline else ""


def _ids(ids: list[str] | None) -> str:
    return ", ".join(ids) if ids else BLANK


def _yes(truth: bool) -> str:
    return "yes" if truth else "no"
