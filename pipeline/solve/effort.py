"""What the proofs of a run took."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Effort:
    """The sizes are those of the last model, or of the last ones of all parts."""

    build_seconds: float = 0.0
    search_nodes: int = 0
    rounds: int = 0
    non_radial_cuts: int = 0
    variables: int = 0
    constraints: int = 0
    added_radiality_rows: list[str] = field(default_factory=list)

    def add(self, parts: Sequence["Effort"], at_once: int) -> None:
        """`at_once` of the parts were solved side by side."""
        self.build_seconds += sum(part.build_seconds for part in parts) / at_once
        self.search_nodes += sum(part.search_nodes for part in parts)
        self.rounds += sum(part.rounds for part in parts)
        self.non_radial_cuts += sum(part.non_radial_cuts for part in parts)
        self.variables = sum(part.variables for part in parts)
        self.constraints = sum(part.constraints for part in parts)
        self.added_radiality_rows = max((part.added_radiality_rows for part in parts), default=[])
