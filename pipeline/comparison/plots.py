"""The plots of a comparison. Each gives None where the runs leave it nothing to show."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from pipeline.comparison.groups import Group, by_problem, is_proved
from pipeline.comparison.tables import cap_of
from pipeline.tracking.record import Record

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
DASHES = ("-", "--", ":", "-.")
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a name may hold a dollar sign
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a94a0",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
}
WIDTH = 10.0
MOST_PROBLEMS = 12
LEAST_GAP = 1e-5  # where a closed gap is drawn on a log scale


class Plot(NamedTuple):
    name: str
    title: str
    note: str
    figure: Figure


def times(groups: Sequence[Group]) -> Plot | None:
    note = "One mark a seed, and a bar at the median. A triangle is a run stopped without a proof."
    figure = _marks(groups, lambda record: record.seconds, "build + solve, s")
    return Plot("times", "Time to a proof", note, figure) if figure else None


def search_nodes(groups: Sequence[Group]) -> Plot | None:
    figure = _marks(groups, lambda record: max(record.result["search_nodes"], 1), "search nodes")
    return (
        Plot("nodes", "Search nodes", "A proof without branching counts as 1.", figure)
        if figure
        else None
    )


def root_gaps(groups: Sequence[Group]) -> Plot | None:
    def root_gap(record: Record) -> float | None:
        objective, bound = record.result["objective_kw"], record.result["root_bound_kw"]
        return None if not objective or bound is None else 100 * max(1 - bound / objective, 0)

    figure = _marks(groups, root_gap, "root bound under the answer, %", log=False)
    return (
        Plot("root", "Root relaxation", "Less is a tighter formulation.", figure)
        if figure
        else None
    )


def gaps(groups: Sequence[Group]) -> Plot | None:
    problems = by_problem(group for group in groups if group.best)
    if not 0 < len(problems) <= MOST_PROBLEMS:
        return None
    columns = min(len(problems), 3)
    rows = math.ceil(len(problems) / columns)
    figure, styles = _figure(2.6 * rows + 0.6), _styles(groups)
    for position, (problem, rivals) in enumerate(problems.items(), 1):
        axes = figure.add_subplot(rows, columns, position)
        for group in rivals:
            for record in group.timed:
                seconds, gap = _gap_history(record)
                axes.step(seconds, gap, where="post", lw=1.3, alpha=0.8, **styles[group.series])
        axes.set(title=f"case {problem}", xlabel="s", ylabel="gap, %", yscale="log")
        axes.set(xlim=(0, None), ylim=(50 * LEAST_GAP, 150))
        _plain_ticks(axes.yaxis, dense=False)
    _legend(figure, styles)
    return Plot("gaps", "Gap over time", "One line a seed.", figure)


def profile(groups: Sequence[Group]) -> Plot | None:
    """Dolan and Moré's performance profile, over the problems that every method ran."""
    styles = _styles(groups)
    shared = [
        {group.series: group.median_seconds for group in rivals if group.timed}
        for rivals in by_problem(groups).values()
    ]
    seconds = np.array(
        [[row[name] for name in styles] for row in shared if len(row) == len(styles)]
    )
    if len(styles) < 2 or not np.isfinite(seconds).any():
        return None
    fastest = seconds.min(1, keepdims=True)
    ratios = seconds / np.where(np.isfinite(fastest), fastest, 1)
    end = 1.15 * ratios[np.isfinite(ratios)].max()
    figure = _figure(3.6)
    axes = figure.add_subplot()
    for own, style in zip(ratios.T, styles.values(), strict=True):
        factors = np.array([1, *np.sort(own[np.isfinite(own)]), end])
        axes.step(factors, 100 * (own <= factors[:, None]).mean(1), where="post", lw=2, **style)
    axes.set(xlabel="times the fastest method's median", ylabel="problems proved, %")
    axes.set(xscale="log" if end > 5 else "linear", xlim=(1, end), ylim=(-3, 103))
    if end > 5:
        _plain_ticks(axes.xaxis)
    _legend(figure, styles)
    note = (
        f"The share of the {len(seconds)} problem(s) run by every method that a method proves "
        "within a factor of the fastest. Higher is better."
    )
    return Plot("profile", "Performance profile", note, figure)


def budget(groups: Sequence[Group]) -> Plot | None:
    curves = defaultdict(list)
    for group in sorted(groups, key=cap_of):
        if group.best:
            curves[group.apart_from("max_switchings")].append((cap_of(group), group.best))
    if not curves:
        return None
    figure = _figure(4)
    axes = figure.add_subplot(xlabel="most switchings", ylabel="least loss, kW")
    styles = {}
    for (problem, method), colour in zip(curves, cycle(COLOURS)):
        styles[f"case {problem}, {method}"] = {"color": colour}
        capped = []
        for cap, record in curves[problem, method]:
            loss = record.result["loss_kw"]
            if math.isinf(cap):
                axes.axhline(loss, color=colour, ls=":", lw=1)
                continue
            capped.append((cap, loss))
            axes.plot(cap, loss, "o" if is_proved(record) else "v", color=colour)
            axes.annotate(f"{loss:.2f}", (cap, loss), (5, 6), textcoords="offset points")
        axes.plot(*zip(*capped, strict=True), color=colour)
    axes.margins(0.06, 0.1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 10]))
    _legend(figure, styles)
    note = "A dot is proved and a triangle is not. The dotted line is the loss without a cap."
    return Plot("budget", "Loss against the budget", note, figure)


def outages(groups: Sequence[Group]) -> Plot | None:
    answers = [(group.settings["outage"], group.best.result) for group in groups if group.best]
    cases = {group.apart_from("outage")[0] for group in groups}
    if not answers or len(cases) > 1 or len(dict(answers)) < len(answers):
        return None
    worst = sorted(answers, key=lambda pair: (-pair[1]["unserved_kw"], -pair[1]["loss_kw"]))[:40]
    figure = _figure(4.6)
    panels = figure.subplots(2, sharex=True)
    keys = {"unserved_kw": "unserved, kW", "loss_kw": "loss, kW"}
    for axes, (key, label), colour in zip(panels, keys.items(), COLOURS[1::-1], strict=True):
        axes.bar(range(len(worst)), [result[key] for _, result in worst], color=colour)
        axes.set(ylabel=label, ylim=(0, None))
        axes.grid(False, axis="x")
    names = [name or "none" for name, _ in worst]
    panels[1].set_xticks(range(len(worst)), names, rotation=90 * (max(map(len, names)) > 3))
    panels[1].set_xlabel("branch out")
    note = f"The worst {len(worst)} of {len(answers)}: by the load left unserved, then by loss."
    return Plot("outages", "Outages, worst first", note, figure)


def _marks(
    groups: Sequence[Group], value: Callable[[Record], float | None], label: str, log: bool = True
) -> Figure | None:
    """A band for each problem, and in it a lane for each method."""
    known = [group for group in groups if any(value(one) is not None for one in group.timed)]
    problems, styles = by_problem(known), _styles(groups)
    if not 0 < len(problems) <= MOST_PROBLEMS:
        return None
    figure = _figure(3.4)
    axes = figure.add_subplot(ylabel=label, xlabel="case", yscale="log" if log else "linear")
    lane = min(0.8 / len(styles), 0.05 * len(problems))
    for band, rivals in enumerate(problems.values()):
        for place, group in enumerate(rivals):
            x = band + lane * (place - (len(rivals) - 1) / 2)
            _lane(axes, x, lane, group, value, styles[group.series]["color"])
    axes.set_xticks(range(len(problems)), [name.replace(" ", "\n") for name in problems])
    axes.set_xticks(np.arange(len(problems) - 1) + 0.5, minor=True)
    axes.set_xlim(-0.5, len(problems) - 0.5)
    axes.tick_params("x", which="both", length=0)
    axes.grid(False, "major", "x")
    axes.grid(True, "minor", "x")
    if log:
        low, high = axes.get_ylim()
        axes.set_ylim(low / 1.5, high * 1.5)
        _plain_ticks(axes.yaxis, dense=high / low < 300)
    else:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    _legend(figure, styles)
    return figure


def _lane(
    axes: Axes,
    x: float,
    width: float,
    group: Group,
    value: Callable[[Record], float | None],
    colour: str,
) -> None:
    marks = [(y, is_proved(one)) for one in group.timed if (y := value(one)) is not None]
    for y, proved in marks:
        face = colour if proved else "white"
        axes.plot(x, y, "o" if proved else "^", color=colour, mfc=face, alpha=0.8, clip_on=False)
    middle = float(np.median([y if proved else np.inf for y, proved in marks]))
    if math.isfinite(middle):
        axes.hlines(middle, x - 0.4 * width, x + 0.4 * width, colour, lw=2)


def _gap_history(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Seconds, and the gap in per cent. It is 100 until there is an answer and a bound."""
    end = [record.seconds, record.result["objective_kw"], record.result["bound_kw"]]
    seconds, objective, bound = np.array([*record.history, end], dtype=float).T
    gap = (objective - bound) / np.maximum(abs(objective), 1e-9)
    return seconds, 100 * np.clip(np.nan_to_num(gap, nan=1), LEAST_GAP, 1)


def _figure(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def _styles(groups: Sequence[Group]) -> dict[str, dict[str, Any]]:
    names = dict.fromkeys(group.series for group in groups if group.timed)
    looks = cycle({"color": colour, "ls": dash} for dash in DASHES for colour in COLOURS)
    return dict(zip(names, looks, strict=False))


def _legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], lw=2.5, **style) for style in styles.values()]
    columns = max(130 // (max(map(len, styles)) + 6), 1)
    figure.legend(handles, list(styles), loc="outside upper center", ncols=columns)


def _plain_ticks(axis: Axis, dense: bool = True) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if dense else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
