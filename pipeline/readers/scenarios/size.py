"""How many levels fit in memory."""

from pipeline.errors import PipelineError
from pipeline.network.dataset import Network

MAX_CELLS = 12_000_000  # levels × nodes, and the cells of a wide table
MAX_ROWS = 1_000_000  # of any table


def check_cells(levels: int, network: Network, origin: str, remedy: str) -> None:
    if levels * (nodes := network.sizes["node"]) > MAX_CELLS:
        raise PipelineError(
            f"{origin}: {levels:,} levels times {nodes:,} nodes is more than {MAX_CELLS:,}, "
            f"which is the size limit. {remedy}."
        )


def check_rows(rows: int, most: int, origin: str) -> None:
    if rows > most:
        raise PipelineError(
            f"{origin} has more than {most:,} rows, which is the size limit for such a table. "
            "Give a row for each time, at a longer step, and a column for each node or profile."
        )
