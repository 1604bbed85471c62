"""Choose the tables and plots that suit a set of runs, and write them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib import rc_context

from pipeline.comparison import paper, plots, tables
from pipeline.comparison.groups import Group, pool, varying
from pipeline.comparison.page import page, svg
from pipeline.comparison.plots import Plot
from pipeline.comparison.speed import choose_baseline
from pipeline.comparison.table import Table
from pipeline.files import write_whole
from pipeline.tracking.record import Record

BENCHMARK_BASELINE = {"model": "miqcp", "solver": "scip"}
# Where one of these keys varies, the study is about it: its name, its table and its plot.
TOPICS = {
    "max_switchings": ("budget", tables.budget, plots.budget),
    "outage": ("outages", tables.outages, plots.outages),
}
EFFORT_PLOTS = [plots.times, plots.profile, plots.gaps, plots.search_nodes, plots.root_gaps]


@dataclass
class Comparison:
    title: str
    groups: list[Group]
    parts: list[Table | Plot]

    @property
    def tables(self) -> list[Table]:
        return [part for part in self.parts if isinstance(part, Table)]


def compare(
    records: Sequence[Record], title: str, study: str | None = None, against: Sequence[str] = ()
) -> Comparison:
    """`study` is the NAME of `+experiment=NAME`; `against` holds the baseline's settings."""
    every = pool(records)
    groups = [group for group in every if group.timed]
    baseline = choose_baseline(groups, against)
    own: list[Table | Plot | None] = []
    with rc_context(plots.STYLE):
        if study == "paper":
            own += paper.tables(groups)
        if study == "benchmark":
            baseline = baseline if against else BENCHMARK_BASELINE
            own.append(tables.benchmark(groups, baseline))
        effort = EFFORT_PLOTS
        for key, (name, table, plot) in TOPICS.items():
            if study == name or key in varying(groups):
                own += [plot(groups), table(groups)]
                effort = effort if baseline else []  # no two methods met on one problem
        summary = tables.summary(groups, baseline)
        summary.printed = bool(against) or not any(map(_has_content, own))
        parts = [*own, summary, tables.failures(every), *(plot(groups) for plot in effort)]
    return Comparison(title, every, [part for part in parts if part and _has_content(part)])


def write_files(comparison: Comparison, folder: Path) -> list[Path]:
    """The page comes first."""
    texts = {
        "comparison.html": page(comparison.title, _lead(comparison.groups), comparison.parts),
        "runs.csv": tables.runs(comparison.groups).as_csv(),
    }
    for part in comparison.parts:
        if isinstance(part, Table):
            texts |= {f"{part.name}.csv": part.as_csv(), f"{part.name}.tex": part.as_latex()}
        elif part.name in ("budget", "outages"):
            texts[f"{part.name}.svg"] = svg(part)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        write_whole(text, folder / name)
    return [folder / name for name in texts]


def _has_content(part: Table | Plot | None) -> bool:
    return bool(part.rows) if isinstance(part, Table) else part is not None


def _lead(groups: Sequence[Group]) -> str:
    runs = sum(len(group.records) for group in groups)
    return (
        f"{runs} run(s). Only runs that differ in nothing but the seed are pooled. "
        "A method reads radiality / model / solver; rows that a model added to a formulation "
        "follow a plus."
    )
