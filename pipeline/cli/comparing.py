"""Print a comparison and write its files. Also the command line of `pipeline.compare`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from pipeline.cli import folders
from pipeline.cli.tables import print_table
from pipeline.cli.terminal import say, warn
from pipeline.errors import PipelineError
from pipeline.tracking import log, search
from pipeline.tracking.record import Record, one_line
from pipeline.tracking.store import Store


def main(arguments: list[str]) -> int:
    flags, store = _read_flags(arguments), Store()
    if store.database and not store.database.exists():
        raise PipelineError(
            f"There is no MLflow store at {store.database}. Run a sweep in this folder first, "
            "or set MLFLOW_TRACKING_URI."
        )
    try:
        chosen = search.select(store, flags.sweep, flags.experiment, flags.filter)
        found = [search.record_of(store, run) for run in chosen.runs]
    except PipelineError:
        raise
    except Exception as error:
        raise PipelineError(f"MLflow could not be searched: {one_line(error)}") from None
    records = [record for record in found if record]
    if unread := len(found) - len(records):
        warn(f"Left out {unread} run(s) with no run.json: still running, lost, or files deleted.")
    if not any(record.result for record in records):
        raise PipelineError(f"No run with a result is in: {chosen.title}.")

    tags = chosen.sweep.data.tags if chosen.sweep else {}
    folder = flags.output or _default_folder(None if flags.filter else tags.get("folder"))
    files = show_comparison(records, chosen.title, tags.get("study"), folder, flags.baseline)
    if chosen.sweep and not flags.filter:
        try:
            log.log_files(store, chosen.sweep.info.run_id, files)
        except Exception as error:
            warn(f"Not logged to MLflow: {one_line(error)}")
    return 0


def show_comparison(
    records: Sequence[Record],
    title: str,
    study: str | None,
    folder: Path,
    baseline: Sequence[str] = (),
) -> list[Path]:
    from pipeline.comparison.study import compare, write_files

    comparison = compare(records, title, study, baseline)
    for table in comparison.tables:
        if table.printed:
            print_table(table)
    try:
        files = write_files(comparison, folder)
    except OSError as error:
        raise PipelineError(f"Cannot write into {folder}: {error.strerror}.") from None
    say(f"\nPlots, CSV and LaTeX: {folders.short(files[0])} and beside it")
    return files


def _default_folder(of_sweep: str | None) -> Path:
    if of_sweep and Path(of_sweep).is_dir():
        return Path(of_sweep)
    return Path("outputs", datetime.now().strftime("%Y-%m-%d/%H-%M-%S-%f-comparison"))


def _read_flags(arguments: list[str]) -> Namespace:
    parser = ArgumentParser(
        prog="python -m pipeline.compare",
        description="Compare runs from MLflow, by default those of the last sweep: "
        "a table in the terminal, as CSV and as LaTeX, and one HTML page with plots.",
    )
    add = parser.add_argument
    add("--sweep", metavar="ID", help="a sweep's parent run; the start of its id will do")
    add(
        "--experiment",
        metavar="NAME",
        help="all runs of an MLflow experiment, or the last sweep run with +experiment=NAME",
    )
    add("--filter", metavar="QUERY", help="an MLflow filter, such as \"tags.case = '33'\"")
    add(
        "--baseline",
        metavar="KEY=VALUE",
        nargs="+",
        default=[],
        help="what speed-ups are measured against, such as radiality=flow (default: parent)",
    )
    add("--output", metavar="DIR", type=Path, help="default: the sweep's own folder")
    return parser.parse_args(arguments)
