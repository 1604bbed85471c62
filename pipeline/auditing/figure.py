"""The audit's figure: the counterexample, if there is one, and the dual graph over the network."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from pipeline.arrays import Complexes, Mask
from pipeline.auditing.dual_lines import DualLines
from pipeline.auditing.plane import Plane
from pipeline.files import drafting
from pipeline.network.graph import ROOT, Graph
from pipeline.network.planar import dual_graph, planar_part
from pipeline.report.layout import schematic

MAX_DUAL_BRANCHES = 300  # the faces of a larger network are too small to see
MAX_LABELS = 300
INK, FAINT, RED = "#1f2933", "#9aa5b1", "#d1342f"
AMBER, BLUE, PURPLE = "#fcd9a0", "#2474c6", "#a23bb5"
# Ids are not formulas, and the same audit gives the same file.
STYLE: Any = {"font.size": 10, "text.parse_math": False, "svg.hashsalt": "audit"}


def draw_audit(
    graph: Graph, labels: Sequence[str], closed: Mask | None, message: str, path: Path
) -> None:
    """`labels` name the graph's nodes, and `closed` is the counterexample."""
    points, lines, planar, dual = _lay_out(graph)
    all_fed = np.ones(graph.size, dtype=bool)
    panels = 1 + (dual is not None and closed is not None)
    side = float(np.clip(1.5 * np.sqrt(graph.size), 5.5, 17))
    with matplotlib.rc_context(STYLE):
        figure = Figure((side * panels, 0.85 * side))
        whole = {"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0}
        axes = figure.subplots(
            1, panels, squeeze=False, sharex=True, sharey=True, gridspec_kw=whole
        )[0]
        if closed is not None:
            _draw_state(axes[0], graph, lines, closed)
            _draw_nodes(axes[0], points, labels, graph.fed(closed))
        if dual:
            _draw_dual(axes[-1], lines, planar, dual)
            _draw_nodes(axes[-1], points, labels, all_fed)
        elif closed is None:
            axes[0].set_title("The network, which is too large to show its dual graph")
            _draw_lines(axes[0], lines, "branch", color=INK, linewidth=0.8)
            _draw_nodes(axes[0], points, labels, all_fed)
        for panel in axes:
            panel.set(aspect="equal")
            panel.set_axis_off()
            _add_legend(panel)
        caption = textwrap.fill(message, int(11 * side * panels))
        above: Any = {"xycoords": axes[0], "xytext": (0, 32), "textcoords": "offset points"}
        axes[0].annotate(caption, (panels / 2, 1), ha="center", size=11, color=INK, **above)
        with drafting(path) as draft:
            figure.savefig(
                draft, format="svg", metadata={"Date": None}, bbox_inches="tight", pad_inches=0.2
            )


def _lay_out(graph: Graph) -> tuple[Complexes, Complexes, Mask, DualLines | None]:
    """The nodes' points, the branches' lines, which of them are planar, and the dual of those."""
    straight = np.array([[1, 0.5, 0], [0, 0.5, 1]])
    everything = np.ones(graph.ends.shape[1], dtype=bool)
    if len(everything) > MAX_DUAL_BRANCHES:
        points = schematic(graph, np.array([ROOT]), everything)
        return points, points[graph.ends.T] @ straight, everything, None
    planar = planar_part(graph)
    part = Graph(graph.size, graph.ends[:, planar])
    plane = Plane.of(part)
    lines = plane.points[graph.ends.T] @ straight
    lines[planar] = plane.lines
    return plane.points[: graph.size], lines, planar, DualLines.of(plane.lines, dual_graph(part))


def _draw_state(axes: Axes, graph: Graph, lines: Complexes, closed: Mask) -> None:
    axes.set_title("Counterexample", fontweight="bold", color=INK)
    _draw_lines(axes, lines[closed], "closed", color=INK, linewidth=1.6)
    _draw_lines(axes, lines[~closed], "open", color=FAINT, linewidth=1.2, linestyle=(0, (3, 3)))
    _draw_lines(axes, lines[graph.loop(closed)], "loop", color=RED, linewidth=3)


def _draw_dual(axes: Axes, lines: Complexes, planar: Mask, dual: DualLines) -> None:
    axes.set_title("Network and dual graph", fontweight="bold", color=INK)
    width = 1.1 if len(lines) < 50 else 0.6
    _draw_lines(axes, lines[planar], "branch", color=INK, linewidth=1.6)
    _draw_lines(axes, dual.curves, "dual branch", color=BLUE, linewidth=width, zorder=1)
    left_over = "left over from the planar part"
    _draw_lines(axes, lines[~planar], left_over, color=PURPLE, linewidth=2, linestyle=(0, (4, 2)))
    _draw_points(axes, dual.nodes[1:], "face", s=70, color=BLUE, marker="D", edgecolor="white")
    _draw_points(
        axes, dual.nodes[:1], "root face", s=330, color=BLUE, marker="*", edgecolor="white"
    )


def _draw_nodes(axes: Axes, points: Complexes, labels: Sequence[str], fed: Mask) -> None:
    size = len(points)
    diameter = float(np.clip(80 / np.sqrt(size), 13, 21)) if size <= MAX_LABELS else 2.0
    look = {"s": diameter**2, "edgecolor": INK, "linewidth": diameter / 18}
    _draw_points(axes, points[fed][1:], None, color="white", **look)
    look["s"] = max(diameter, 6) ** 2
    _draw_points(axes, points[~fed], "island", color=AMBER, **look)
    _draw_points(axes, points[:1], "root", color=INK, marker="s", **look)
    if size > MAX_LABELS:
        return
    for node, (point, label) in enumerate(zip(points, labels, strict=True)):
        text = label if len(label) <= 8 else f"…{label[-7:]}"
        font = diameter * min(0.5, 1.35 / len(text))
        colour = "white" if node == ROOT else INK
        axes.text(
            point.real, point.imag, text, size=font, c=colour, ha="center", va="center_baseline"
        )


def _add_legend(axes: Axes) -> None:
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes(handle.get_sizes() ** 0.5 * 7)


def _draw_lines(axes: Axes, lines: Iterable[Complexes], label: str, **look: Any) -> None:
    if paths := [np.column_stack([line.real, line.imag]) for line in lines]:
        axes.add_collection(LineCollection(paths, label=label, **look))


def _draw_points(axes: Axes, points: Complexes, label: str | None, **look: Any) -> None:
    if len(points):
        axes.scatter(points.real, points.imag, label=label, zorder=3, **look)
